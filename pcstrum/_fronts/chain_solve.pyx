"""The links of a shared front in a solve.

They are taken in rounds, of which every rank owns one link. Only the small triangle within a round is
sequential: the ranks apply the rest of their borders at the same time.
"""

from pcstrum._dense.entrywise cimport duplicate
from pcstrum._dense.group cimport add_up, broadcast
from pcstrum._dense.matrix cimport GENERAL, SCRATCH, pieces, row_block, rows_from, transposed
from pcstrum._dense.pivots cimport apply_signs
from pcstrum._dense.product cimport multiply
from pcstrum._fronts.chain cimport link_owner, link_size, link_start
from pcstrum._fronts.elimination cimport Elimination, eliminate_backward, eliminate_forward


cdef struct Link:       # this rank's link in a round, with the rows of the vectors that it meets
    Elimination near    # its borders cut at the end of the round
    Matrix[2] far       # their rows for the later rounds,
    Matrix[2] outer     # and for the update
    Matrix x
    Matrix near_x
    Matrix far_x


cdef int _own_link(const Factorization* f, const Chain* chain, int first, int end, Matrix x,
                   Link* own) noexcept nogil:
    """Returns its number, or -1."""
    cdef int link, side
    for link in range(first, end):
        if link_owner(chain, &f.group, link) == f.group.rank:
            own.near, own.x = chain.links[link], _rows(chain, link, x)
            own.far_x = rows_from(x, link_start(chain, end))
            own.near_x = rows_from(row_block(x, 0, link_start(chain, end)), link_start(chain, link + 1))
            for side in range(2):
                own.far[side] = row_block(own.near.border[side], own.near_x.rows, own.far_x.rows)
                own.outer[side] = rows_from(own.near.border[side], own.near_x.rows + own.far_x.rows)
                own.near.border[side].rows = own.near_x.rows
            return link
    return -1


cdef inline Matrix _rows(const Chain* chain, int link, Matrix x) noexcept nogil:
    return row_block(x, link_start(chain, link), link_size(chain, link))


cdef void forward_chain(const Factorization* f, const Chain* chain, int side, Matrix x,
                        Matrix rest) noexcept nogil:
    """`x` and `rest` are this rank's terms of a sum. A link's rows of x end up with its owner."""
    cdef int turn, link, first, end, mine
    cdef Link own
    for turn in range(pieces(chain.count, f.group.size)):
        first, end = turn * f.group.size, min((turn + 1) * f.group.size, chain.count)
        mine = _own_link(f, chain, first, end, x, &own)
        for link in range(first, end):
            add_up(&f.group, _rows(chain, link, x))
            if link == mine:
                eliminate_forward(&own.near, side, own.x, own.near_x)
        if mine < 0:
            continue
        if own.near.pivots[0] and f.symmetry != GENERAL:   # the borders act before the signs
            own.x = duplicate(own.x, SCRATCH)
            apply_signs(own.near.pivots[0], own.x)
        multiply(-1, own.far[side], own.x, 1, own.far_x)
        multiply(-1, own.outer[side], own.x, 1, rest)


cdef void backward_chain(const Factorization* f, const Chain* chain, int side, Matrix x,
                         Matrix rest) noexcept nogil:
    """Every rank has `rest`, and gets `x`."""
    cdef int turn, link, first, end, mine
    cdef Link own
    for turn in range(pieces(chain.count, f.group.size) - 1, -1, -1):
        first, end = turn * f.group.size, min((turn + 1) * f.group.size, chain.count)
        mine = _own_link(f, chain, first, end, x, &own)
        if mine >= 0:
            multiply(-1, transposed(own.far[1 - side]), own.far_x, 1, own.x)
            multiply(-1, transposed(own.outer[1 - side]), rest, 1, own.x)
        for link in range(end - 1, first - 1, -1):
            if link == mine:
                eliminate_backward(&own.near, side, own.x, own.near_x)
            broadcast(&f.group, link_owner(chain, &f.group, link), _rows(chain, link, x))
