from libc.stdint cimport int32_t

from pcstrum._analysis.ordering.domain cimport Dissection, Domain, Scratch


cdef struct LevelCut:
    int32_t field
    int32_t level
    int32_t weight  # of the whole domain
    double cost  # infinite if no level splits the domain


cdef int find_level_cut(
    const Dissection *graph, const Domain *domain, LevelCut *best, Scratch *scratch
) except -1 nogil
cdef int cut_at_level(Dissection *graph, const Domain *domain, LevelCut cut, Scratch *scratch) except -1 nogil
