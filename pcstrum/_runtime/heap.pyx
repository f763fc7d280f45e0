"""A first-fit allocator over regions that it keeps.

The first touch of a page costs as much as thousands of flops, and malloc returns large blocks to the
system at once. So the untouched end of the newest region is taken last. All sizes are
multiples of 64 bytes, and so are all addresses.
"""

from libc.errno cimport EFBIG, EINTR
from posix.mman cimport MADV_DONTNEED, MAP_FAILED, MAP_SHARED, PROT_READ, PROT_WRITE, madvise, mmap, munmap
from posix.resource cimport RLIMIT_FSIZE, getrlimit, rlimit
from posix.types cimport off_t

from pcstrum._runtime.platform cimport pcs_lock, pcs_map, pcs_unlock, poison, unpoison


cdef extern from "<fcntl.h>" nogil:
    int posix_fallocate(int file, off_t offset, off_t size)

cdef enum:
    MAPPING_HEADER = 64
    LARGEST_PAGE = 1 << 16
    LEAST_TRIMMED = 1 << 18
    HEADROOM = 1 << 22  # for malloc and the stack: OpenMP and the C library end the process if those fail


cdef void* take(Heap* heap, size_t size) noexcept nogil:
    """`size` bytes, or NULL."""
    pcs_lock(&heap.lock)
    cdef void* start = _first_fit(heap, size)
    if start == NULL:
        start = _take_fresh(heap, size)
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
    heap.free, heap.fresh, heap.fresh_size, heap.used = NULL, NULL, 0, 0
    if mapping != NULL:
        heap.fresh, heap.fresh_size = <char*>mapping + MAPPING_HEADER, mapping.size - MAPPING_HEADER
        mapping = mapping.next
    while mapping != NULL:
        _insert(heap, <char*>mapping + MAPPING_HEADER, mapping.size - MAPPING_HEADER)
        mapping = mapping.next


cdef void trim(Heap* heap) noexcept nogil:
    """Return the pages of the large free blocks to the system."""
    cdef size_t first, end
    pcs_lock(&heap.lock)
    cdef Span* span = heap.free
    while span != NULL:
        first, end = <size_t>span // LARGEST_PAGE + 2, (<size_t>span + span.size) // LARGEST_PAGE
        if span.size >= LEAST_TRIMMED:
            madvise(<void*>(first * LARGEST_PAGE), (end - first) * LARGEST_PAGE, MADV_DONTNEED)
        span = span.next
    pcs_unlock(&heap.lock)


cdef void evict(Heap* heap) noexcept nogil:
    """If the heap is on a file, leave its pages to the file's cache. They come back as they are touched."""
    cdef Span* mapping = heap.mappings if heap.file >= 0 else NULL
    cdef Span* following
    while mapping != NULL:
        following = mapping.next
        madvise(mapping, mapping.size, MADV_DONTNEED)
        mapping = following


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


cdef void* _take_fresh(Heap* heap, size_t size) noexcept nogil:
    """Together with a free block that lies just before the fresh pages."""
    cdef Span** link = &heap.free
    while link[0] != NULL and <char*>link[0] + link[0].size != heap.fresh:
        link = &link[0].next
    if link[0] != NULL:
        heap.fresh, heap.fresh_size = <char*>link[0], heap.fresh_size + link[0].size
        link[0] = link[0].next
    if size > heap.fresh_size and not (_grow(heap, max(size, heap.growth)) or _grow(heap, size)):
        return NULL
    heap.fresh += size
    heap.fresh_size -= size
    return heap.fresh - size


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
    size += MAPPING_HEADER
    if heap.file >= 0:
        size = (size + LARGEST_PAGE - 1) // LARGEST_PAGE * LARGEST_PAGE
    cdef void* room = pcs_map(HEADROOM)
    if room == NULL:
        return False
    cdef Span* mapping = <Span*>(pcs_map(size) if heap.file < 0 else _map_file(heap, size))
    munmap(room, HEADROOM)
    if mapping == NULL:
        return False
    mapping[0] = Span(size, heap.mappings)
    heap.mappings = mapping
    poison(<char*>mapping + MAPPING_HEADER, size - MAPPING_HEADER)
    if heap.fresh_size:
        _insert(heap, heap.fresh, heap.fresh_size)
    heap.fresh, heap.fresh_size = <char*>mapping + MAPPING_HEADER, size - MAPPING_HEADER
    return True


cdef void* _map_file(Heap* heap, size_t size) noexcept nogil:
    """The blocks are reserved now: a full disk would otherwise show as SIGBUS at some later write."""
    cdef rlimit largest  # to go beyond it would send SIGXFSZ
    getrlimit(RLIMIT_FSIZE, &largest)
    heap.file_error = EFBIG if heap.file_size + size > <size_t>largest.rlim_cur else EINTR
    while heap.file_error == EINTR:
        heap.file_error = posix_fallocate(heap.file, heap.file_size, size)
    if heap.file_error:
        return NULL
    cdef void* start = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, heap.file, heap.file_size)
    if start == MAP_FAILED:
        return NULL
    heap.file_size += size
    return start
