from pcstrum._analysis.ordering.domain cimport Dissection, Domain, Scratch


cdef double tighten(Dissection *graph, const Domain *domain, int depth, Scratch *scratch) except -1 nogil
