from pcstrum._fronts.layout cimport Factorization
from pcstrum._fronts.schedule cimport Schedule
from pcstrum._fronts.solve cimport TreeSolve
from pcstrum._runtime.platform cimport Body
from pcstrum._runtime.team cimport Team


cdef class Numeric:
    cdef Factorization f
    cdef TreeSolve tree_solve
    cdef Schedule schedule
    cdef readonly object tree
    cdef readonly Team team
    cdef readonly object records
    cdef dict arrays    # whatever the structs point into

    cdef void* hold(self, name, array, dtype) except? NULL
    cdef int place_lines(self, orders, scales) except -1
    cdef object archive(self, array, bint loads)
    cdef object kinds_by_front(self, str compression, compressed)
    cdef int run(self, Body body, void* context) except -1
    cdef int climb(self, Body visit, void* context) except -1
    cdef int descend(self, Body visit, void* context) except -1
