from pcstrum._dense.matrix cimport Matrix
from pcstrum._distributed.fronts.redistribution cimport Children
from pcstrum._distributed.fronts.sharing cimport Sharing
from pcstrum._distributed.fronts.tiles cimport Tiles
from pcstrum._distributed.messages cimport Group, cyclic_owner
from pcstrum._fronts.archive cimport Archive
from pcstrum._fronts.dense.stage cimport Stage
from pcstrum._fronts.interface cimport Vectors


cdef struct Panels:     # the pivots of a shared front, cut into panels that are distributed cyclically
    int size
    int width
    int count
    int first_owner
    Stage* stages       # by panel; those of other processes are empty


cdef Tiles new_panels(const Sharing* s, int front, int size, Panels* panels) noexcept nogil
cdef void transfer_strip(const Tiles* t, int source, int first, int side, Matrix strip) noexcept nogil
cdef void eliminate_panels(const Tiles* t, const Children* children, Panels* panels) noexcept nogil
cdef void archive_panels(Archive* a, const Sharing* s, int front, Panels* panels) noexcept nogil
cdef double largest_in_panels(const Panels* panels) noexcept nogil


cdef inline int panel_owner(const Panels* panels, const Group* group, int k) noexcept nogil:
    return (cyclic_owner(k, group.size) + panels.first_owner) % group.size


cdef inline int panel_start(const Panels* panels, int k) noexcept nogil:
    return min(<long long>k * panels.width, panels.size)


cdef inline int panel_size(const Panels* panels, int k) noexcept nogil:
    return panel_start(panels, k + 1) - panel_start(panels, k)


cdef void forward_panels(const Sharing* s, int front, const Panels* panels, const Vectors* x) noexcept nogil
cdef void backward_panels(const Sharing* s, int front, const Panels* panels, const Vectors* x) noexcept nogil
