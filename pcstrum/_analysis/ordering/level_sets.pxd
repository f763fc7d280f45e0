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


cdef enum Shape:
    DISCONNECTED  # its components have been shared out between the two sides
    SHALLOW  # no mesh: much of it lies at one distance
    LAYERED  # hardly an edge joins two vertices at one distance, as in a five- or seven-point stencil
    MESH


cdef int explore(Dissection *graph, Domain *domain, bint all_corners, Scratch *scratch) except -1 nogil
cdef int learn_from_separator(Dissection *graph, Domain *domain, Scratch *scratch) except -1 nogil
