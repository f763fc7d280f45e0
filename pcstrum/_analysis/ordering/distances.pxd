from pcstrum._analysis.ordering.domain cimport Dissection, Domain, Scratch


cdef enum Shape:
    DISCONNECTED  # its components have been shared out between the two sides
    SHALLOW  # no mesh: much of it lies at one distance
    LAYERED  # hardly an edge joins two vertices at one distance, as in a five- or seven-point stencil
    MESH


cdef int explore(Dissection *graph, Domain *domain, bint all_corners, Scratch *scratch) except -1 nogil
cdef int learn_from_separator(Dissection *graph, Domain *domain, Scratch *scratch) except -1 nogil
