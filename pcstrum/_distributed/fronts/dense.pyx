"""The shared dense front."""

from pcstrum._distributed.fronts.panel_solve cimport backward_panels, forward_panels
from pcstrum._distributed.fronts.panels cimport (Panels, archive_panels, eliminate_panels, largest_in_panels,
                                                 new_panels)
from pcstrum._distributed.fronts.redistribution cimport Children, take_children
from pcstrum._distributed.fronts.sharing cimport SharedFrontKind
from pcstrum._distributed.fronts.tiles cimport Tiles, assemble_front
from pcstrum._fronts.archive cimport Archive, make_room
from pcstrum._fronts.dense.stage cimport Stage
from pcstrum._fronts.interface cimport Vectors
from pcstrum._fronts.layout cimport Factorization, pivot_count
from pcstrum._runtime.team cimport keep


cdef struct SharedDenseFactors:
    Stage last      # a copy of its last panel's, where the parent looks for delayed pivots
    Panels panels


cdef class SharedDenseFront(SharedFrontKind):
    def __init__(self):
        self.delays_pivots = True

    cdef void factor(self, const Factorization* f, int front) noexcept nogil:
        cdef SharedDenseFactors* factors = <SharedDenseFactors*>keep(sizeof(SharedDenseFactors))
        cdef Children children = take_children(self.sharing, front)
        cdef Tiles tiles = new_panels(self.sharing, front, pivot_count(&f.tree, front), &factors.panels)
        f.fronts[front].factors = factors
        assemble_front(&tiles, &children)
        eliminate_panels(&tiles, &children, &factors.panels)
        factors.last = factors.panels.stages[factors.panels.count - 1]

    cdef void forward(self, const Factorization* f, int front, const Vectors* x) noexcept nogil:
        forward_panels(self.sharing, front, _panels(f, front), x)

    cdef void backward(self, const Factorization* f, int front, const Vectors* x) noexcept nogil:
        backward_panels(self.sharing, front, _panels(f, front), x)

    cdef void archive(self, const Factorization* f, int front, Archive* a) noexcept nogil:
        make_room(a, &f.fronts[front].factors, 1, sizeof(SharedDenseFactors))
        archive_panels(a, self.sharing, front, _panels(f, front))

    cdef double largest_multiplier(self, const Factorization* f, int front) noexcept nogil:
        return largest_in_panels(_panels(f, front))


cdef inline Panels* _panels(const Factorization* f, int front) noexcept nogil:
    return &(<SharedDenseFactors*>f.fronts[front].factors).panels
