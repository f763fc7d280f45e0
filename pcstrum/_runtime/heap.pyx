"""A first-fit allocator over regions that it keeps.

The first touch of a page costs as much as thousands of flops, and malloc returns large blocks to the
system at once. Taking the lowest free address reuses the pages already touched. All sizes are
multiples of 64 bytes, and so are all addresses.
"""

from posix.mman cimport munmap

from pcstrum._runtime.platform cimport pcs_lock, pcs_map, pcs_unlock, poison, unpoison

cdef enum:
    MAPPING_HEADER = 64


cdef void* take(Heap* heap, size_t size) noexcept nogil:
    """`size` bytes, or NULL."""
    pcs_lock(&heap.lock)
    cdef void* start = _first_fit(heap, size)
    if start == NULL and (_grow(heap, max(size, heap.growth)) or _grow(heap, size)):
        start = _first_fit(heap, size)
    if start != NULL:
        heap.used += size
    pcs_unlock(&heap.lock)
    return start


cdef void give(Heap* heap, void* start, size_t size) noexcept nogil:
    pcs_lock(&heap.lock)
    heap.used -= size
    _insert(heap, start, size)
    pcs_unlock(&heap.lock)


cdef void recycle(Heap* heap) noexcept nogil:
    """Free every block but keep the pages."""
    cdef Span* mapping = heap.mappings
    heap.free = NULL
    heap.used = 0
    while mapping != NULL:
        _insert(heap, <char*>mapping + MAPPING_HEADER, mapping.size - MAPPING_HEADER)
        mapping = mapping.next


cdef void unmap(Heap* heap) noexcept nogil:
    """Free every block and return the pages to the system."""
    cdef Span* mapping
    while heap.mappings != NULL:
        mapping = heap.mappings
        heap.mappings = mapping.next
        unpoison(mapping, mapping.size)
        munmap(mapping, mapping.size)
    recycle(heap)


cdef void* _first_fit(Heap* heap, size_t size) noexcept nogil:
    cdef Span** link = &heap.free
    cdef Span* rest
    while link[0] != NULL and link[0].size < size:
        link = &link[0].next
    cdef Span* span = link[0]
    if span == NULL:
        return NULL
    if span.size == size:
        link[0] = span.next
    else:
        rest = <Span*>(<char*>span + size)
        unpoison(rest, sizeof(Span))
        rest[0] = Span(span.size - size, span.next)
        link[0] = rest
    return span


cdef void _insert(Heap* heap, void* start, size_t size) noexcept nogil:
    cdef Span* span = <Span*>start
    cdef Span* before = NULL
    cdef Span* after = heap.free
    while after != NULL and after < span:
        before, after = after, after.next
    unpoison(span, sizeof(Span))
    span[0] = Span(size, after)
    if <char*>span + size == <char*>after:
        span[0] = Span(size + after.size, after.next)
    if before == NULL:
        heap.free = span
    elif <char*>before + before.size == <char*>span:
        before[0] = Span(before.size + span.size, span.next)
    else:
        before.next = span


cdef bint _grow(Heap* heap, size_t size) noexcept nogil:
    cdef Span* mapping = <Span*>pcs_map(size + MAPPING_HEADER)
    if mapping == NULL:
        return False
    mapping[0] = Span(size + MAPPING_HEADER, heap.mappings)
    heap.mappings = mapping
    poison(<char*>mapping + MAPPING_HEADER, size)
    _insert(heap, <char*>mapping + MAPPING_HEADER, size)
    return True
