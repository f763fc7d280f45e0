from pcstrum._distributed.fronts.panels cimport Panels
from pcstrum._distributed.fronts.sharing cimport Sharing
from pcstrum._fronts.interface cimport Vectors


cdef void forward_panels(const Sharing* s, int front, const Panels* panels, const Vectors* x) noexcept nogil
cdef void backward_panels(const Sharing* s, int front, const Panels* panels, const Vectors* x) noexcept nogil
