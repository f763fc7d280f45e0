from pcstrum._dense.matrix cimport Matrix
from pcstrum._distributed.fronts.panels cimport Panels
from pcstrum._distributed.fronts.sharing cimport Sharing


cdef void forward_panels(const Sharing* s, const Panels* panels, int side, Matrix x1,
                         Matrix x2) noexcept nogil
cdef void backward_panels(const Sharing* s, const Panels* panels, int side, Matrix x1,
                          Matrix x2) noexcept nogil
