from pcstrum._dense.group cimport Group, dealt_to
from pcstrum._dense.matrix cimport Matrix
from pcstrum._fronts.elimination cimport Panels
from pcstrum._fronts.handover cimport Need
from pcstrum._fronts.layout cimport Chain, Factorization


cdef void factor_shared_dense(const Factorization* f, int front) noexcept nogil
cdef void fetch_for(const Factorization* f, int front, const Need* needs, int count) noexcept nogil
cdef Panels* new_chain(const Factorization* f, int front, int size) noexcept nogil
cdef void post_strip(const Factorization* f, int front, Panels* panels, int source, int first, int side,
                     Matrix strip) noexcept nogil
cdef void eliminate_chain(const Factorization* f, int front, Panels* panels) noexcept nogil


cdef inline int link_owner(const Chain* chain, const Group* group, int link) noexcept nogil:
    return (dealt_to(link, group.size) + chain.turn) % group.size


cdef inline int link_start(const Chain* chain, int link) noexcept nogil:
    return min(<long long>link * chain.width, chain.size)


cdef inline int link_size(const Chain* chain, int link) noexcept nogil:
    return link_start(chain, link + 1) - link_start(chain, link)
