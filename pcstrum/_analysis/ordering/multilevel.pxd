from libc.stdint cimport int32_t, int64_t, uint8_t

from pcstrum._analysis.ordering.domain cimport Dissection, Domain, Scratch


cdef int bisect(Coarse *graph, int trial, int trials, Scratch *scratch) except -1 nogil
cdef int cut_by_coarsening(
    Dissection *graph, const Domain *domain, int trials, Scratch *scratch
) except -1 nogil


cdef struct Coarse:  # a graph with weighted vertices and edges, and a bisection of it
    int32_t size
    int64_t *start
    int32_t *neighbours
    float *strength
    int32_t *weight
    uint8_t *side


cdef double improve(Coarse *graph, Scratch *scratch) except -1 nogil
cdef int grow(Coarse *graph, int32_t seed, Scratch *scratch) except -1 nogil
