from pcstrum._dense.matrix cimport Matrix, entries, item_size


cdef struct Group:      # consecutive MPI processes that run the same code in step
    int size
    int me
    int first           # its process 0 among all processes
    void* communicator


cdef enum:
    EVERYONE = -1


cdef class Communicator:
    cdef Group group
    cdef object ranks
    cdef list messages
    cdef object mailbox


cdef void transfer(const Group* group, int source, int target, Matrix a) noexcept nogil
cdef void transfer_bytes(const Group* group, int source, int target, void* start, size_t size) noexcept nogil
cdef void wait_all(const Group* group) noexcept nogil
cdef void broadcast(const Group* group, int source, Matrix a) noexcept nogil
cdef void allreduce(const Group* group, Matrix a) noexcept nogil
cdef void promise_sums(const Group* group, const int* rows, int count, Matrix vectors) noexcept nogil
cdef void allreduce_ints(const Group* group, int* values, int size) noexcept nogil


cdef inline size_t byte_count(Matrix a) noexcept nogil:
    return entries(a) * item_size(a.dtype)


cdef inline int run_owner(const Group* group, long long index, int count) noexcept nogil:
    """In a block distribution: `count` things in one consecutive run for each process."""
    return index * group.size // count


cdef inline int first_owned(const Group* group, long long process, int count) noexcept nogil:
    """Where the run of that process starts."""
    return (process * count + group.size - 1) // group.size


cdef inline int owned_count(const Group* group, int count) noexcept nogil:
    return first_owned(group, group.me + 1, count) - first_owned(group, group.me, count)


cdef inline int cyclic_owner(int index, int processes) noexcept nogil:
    """In a cyclic distribution that runs forth and back, which evens out sizes that decrease."""
    return processes - 1 - index % processes if index // processes % 2 else index % processes
