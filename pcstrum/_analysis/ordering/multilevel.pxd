from pcstrum._analysis.ordering.domain cimport Dissection, Domain, Scratch
from pcstrum._analysis.ordering.edge_cut cimport Coarse


cdef int bisect(Coarse *graph, int trial, int trials, Scratch *scratch) except -1 nogil
cdef int cut_by_coarsening(
    Dissection *graph, const Domain *domain, int trials, Scratch *scratch
) except -1 nogil
