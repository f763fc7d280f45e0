from pcstrum._dense.matrix cimport Matrix


cdef struct Group:      # consecutive MPI ranks that run the same code in step
    int size
    int rank
    int first           # its rank 0 among all ranks
    void* channel


cdef enum:
    EVERYONE = -1


cdef class Channel:
    cdef Group group
    cdef object ranks
    cdef list parcels


cdef void post(const Group* group, int source, int target, Matrix parcel) noexcept nogil
cdef void post_bytes(const Group* group, int source, int target, void* start, int size) noexcept nogil
cdef void deliver(const Group* group) noexcept nogil
cdef void broadcast(const Group* group, int source, Matrix a) noexcept nogil
cdef void add_up(const Group* group, Matrix a) noexcept nogil
cdef void add_up_counts(const Group* group, int* counts, int size) noexcept nogil


cdef inline Group alone() noexcept nogil:
    return Group(1, 0, 0, NULL)


cdef inline int owner_of(const Group* group, long long index, int count) noexcept nogil:
    """When `count` things are dealt out in consecutive runs."""
    return index * group.size // count


cdef inline int first_owned(const Group* group, long long rank, int count) noexcept nogil:
    """Where the run of this rank starts."""
    return (rank * count + group.size - 1) // group.size


cdef inline int owned_count(const Group* group, int count) noexcept nogil:
    return first_owned(group, group.rank + 1, count) - first_owned(group, group.rank, count)


cdef inline int dealt_to(int index, int ranks) noexcept nogil:
    """When things are dealt out one by one, forth and back, which evens out sizes that decrease."""
    return ranks - 1 - index % ranks if index // ranks % 2 else index % ranks
