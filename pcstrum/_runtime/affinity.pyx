"""The cores of OpenMP's threads: those of its places if it binds them, and else those of the caller."""

from cpython.array cimport array, clone
from libc.string cimport memcmp, memset


cdef extern from * nogil:
    """
    #ifdef __linux__
    #include <sched.h>
    #define pcs_get_mask(bits, size) sched_getaffinity(0, size, (cpu_set_t *)(bits))
    #define pcs_set_mask(bits, size) sched_setaffinity(0, size, (const cpu_set_t *)(bits))
    #else
    #define pcs_get_mask(bits, size) -1
    #define pcs_set_mask(bits, size) ((void)0)
    #endif
    #ifdef _OPENMP
    #include <omp.h>
    #else
    #define omp_get_proc_bind() 0
    #define omp_get_num_places() 0
    #define omp_get_place_num_procs(place) 0
    #define omp_get_place_proc_ids(place, cores) ((void)0)
    #endif
    """
    int pcs_get_mask(unsigned long* bits, size_t size)
    void pcs_set_mask(const unsigned long* bits, size_t size)
    int omp_get_proc_bind()
    int omp_get_num_places()
    int omp_get_place_num_procs(int place)
    void omp_get_place_proc_ids(int place, int* cores)

cdef enum:  # the standard's values of omp_proc_bind_t
    UNBOUND = 0
    BESIDE_PRIMARY = 2


def openmp_places():
    """The sets of cores to which OpenMP binds a team, the main thread's first; none if it binds nothing."""
    cdef int policy = omp_get_proc_bind()
    cdef array cores
    places = []
    for place in range(0 if policy == UNBOUND else omp_get_num_places()):
        cores = clone(array("i"), omp_get_place_num_procs(place), True)
        omp_get_place_proc_ids(place, cores.data.as_ints)
        places.append(frozenset(cores))
    return places[:1] if policy == BESIDE_PRIMARY else places


cdef void read_mask(Mask* mask) noexcept nogil:
    """The calling thread's, for the others of its team."""
    memset(mask, 0, sizeof(Mask))
    mask.is_known = <int>omp_get_proc_bind() == UNBOUND and pcs_get_mask(mask.bits, sizeof(mask.bits)) == 0


cdef void adopt_mask(const Mask* mask) noexcept nogil:
    """A thread of OpenMP's pool would keep for ever the mask that it was born with."""
    cdef Mask own
    if mask.is_known:
        read_mask(&own)
        if memcmp(own.bits, mask.bits, sizeof(own.bits)):
            pcs_set_mask(mask.bits, sizeof(mask.bits))
