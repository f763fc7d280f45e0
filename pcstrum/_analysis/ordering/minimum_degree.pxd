from pcstrum._analysis.ordering.domain cimport Dissection, Domain, Scratch


cdef int order_by_degree(Dissection *graph, const Domain *domain, Scratch *scratch) except -1 nogil
