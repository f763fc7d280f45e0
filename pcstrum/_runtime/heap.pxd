cdef struct Span:
    size_t size
    Span* next


cdef struct Heap:
    int lock
    Span* free          # by ascending address
    char* fresh         # the rest of the newest region
    size_t fresh_size
    Span* mappings      # the newest first
    size_t growth       # least size of a new region
    size_t used
    int file            # the descriptor of a file that holds the regions, or -1
    int file_error      # the errno with which that last failed to grow
    size_t file_size


cdef void* take(Heap* heap, size_t size) noexcept nogil
cdef void give(Heap* heap, void* start, size_t size) noexcept nogil
cdef void recycle(Heap* heap) noexcept nogil
cdef void trim(Heap* heap) noexcept nogil
cdef void evict(Heap* heap) noexcept nogil
cdef void unmap(Heap* heap) noexcept nogil
