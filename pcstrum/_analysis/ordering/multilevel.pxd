from pcstrum._analysis.ordering.domain cimport Dissection, Domain, Scratch


cdef int cut_by_coarsening(
    Dissection *graph, const Domain *domain, int trials, Scratch *scratch
) except -1 nogil
