"""The shared dense front. It neither delays pivots nor takes delayed ones."""

from pcstrum._distributed.fronts.panel_solve cimport backward_panels, forward_panels
from pcstrum._distributed.fronts.panels cimport (Panels, archive_panels, eliminate_panels, largest_in_panels,
                                                 new_panels)
from pcstrum._distributed.fronts.redistribution cimport Children, take_children
from pcstrum._distributed.fronts.sharing cimport SharedFrontKind
from pcstrum._distributed.fronts.tiles cimport Tiles, assemble_front
from pcstrum._fronts.archive cimport Archive, make_room
from pcstrum._fronts.interface cimport Vectors
from pcstrum._fronts.layout cimport Factorization, pivot_count
from pcstrum._runtime.team cimport keep


cdef class SharedDenseFront(SharedFrontKind):
    cdef void factor(self, const Factorization* f, int front) noexcept nogil:
        cdef Panels* panels = <Panels*>keep(sizeof(Panels))
        cdef Children children = take_children(self.sharing, front)
        cdef Tiles tiles = new_panels(self.sharing, front, pivot_count(&f.tree, front), panels)
        f.fronts[front].factors = panels
        assemble_front(&tiles, &children)
        eliminate_panels(&tiles, panels)

    cdef void forward(self, const Factorization* f, int front, const Vectors* x) noexcept nogil:
        forward_panels(self.sharing, <const Panels*>f.fronts[front].factors, x.side, x.pivot, x.update)

    cdef void backward(self, const Factorization* f, int front, const Vectors* x) noexcept nogil:
        backward_panels(self.sharing, <const Panels*>f.fronts[front].factors, x.side, x.pivot, x.update)

    cdef void archive(self, const Factorization* f, int front, Archive* a) noexcept nogil:
        make_room(a, &f.fronts[front].factors, 1, sizeof(Panels))
        archive_panels(a, self.sharing, front, <Panels*>f.fronts[front].factors)

    cdef double largest_multiplier(self, const Factorization* f, int front) noexcept nogil:
        return largest_in_panels(self.sharing, front, <const Panels*>f.fronts[front].factors)
