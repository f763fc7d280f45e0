"""The dense front: exact LU or L J L*, as in any multifrontal solver.

A pivot that fails the threshold test is delayed: it follows the parent's own pivots in the parent's pivot
block. The tree and the update matrices therefore keep the shape that the analysis gave them. In a solve a
delayed pivot stays in the row, or slot, that it had.
"""

from libc.stddef cimport ptrdiff_t

from pcstrum._dense.entrywise cimport copy, set_zero
from pcstrum._dense.indexed cimport gather_rows, scatter_rows
from pcstrum._dense.matrix cimport (HERMITIAN, SCRATCH, Matrix, block, col_block, cols_from, diagonal_block,
                                    double_complex, get, new_vectors, pieces, put, rows_from)
from pcstrum._fronts.dense.assembly cimport assemble_panel, new_panel
from pcstrum._fronts.dense.elimination cimport (DELAYED, Elimination, Panel, Pivoting, delayed_count,
                                                eliminate_backward, eliminate_forward, largest_in_border,
                                                pivoting_in_place)
from pcstrum._fronts.dense.schur cimport eliminate_and_update
from pcstrum._fronts.interface cimport FrontKind, Vectors
from pcstrum._fronts.layout cimport Factorization, pivot_count, positions_in_parent, update_count
from pcstrum._fronts.sparse cimport gather_entries
from pcstrum._runtime.platform cimport prefetch
from pcstrum._runtime.team cimport keep

cdef enum:
    CACHE_LINE = 64


cdef struct DenseFactors:
    Elimination elimination
    int* slots      # if it took over delayed pivots, the rows of a solve's vectors for its pivot block


cdef class DenseFront(FrontKind):
    def __init__(self):
        self.delays_pivots = True

    cdef void factor(self, const Factorization* f, int front) noexcept nogil:
        cdef DenseFactors* factors = <DenseFactors*>keep(sizeof(DenseFactors))
        cdef int side, pivots = pivot_count(&f.tree, front), received = _received_count(f, front)
        cdef Panel own, panel = new_panel(f, pivots + received, update_count(&f.tree, front), f.quantizes)
        f.fronts[front].factors = factors
        own.pivot = block(panel.pivot, 0, 0, pivots, pivots)
        for side in range(2):
            own.border[side] = col_block(panel.border[side], 0, pivots)
        assemble_panel(f, front, 0, gather_entries(f, front), own)
        factors.slots = _receive_delayed(f, front, panel) if received else NULL
        eliminate_and_update(f, front, panel, _pivoting(f, front), &factors.elimination)

    cdef void forward(self, const Factorization* f, int front, const Vectors* x) noexcept nogil:
        cdef const DenseFactors* factors = _factors(f, front)
        cdef Matrix pivot = _pivot_rows(factors, x)
        eliminate_forward(&factors.elimination, x.side, pivot, x.update)
        if factors.slots:
            scatter_rows(pivot, factors.slots, x.whole)

    cdef void backward(self, const Factorization* f, int front, const Vectors* x) noexcept nogil:
        cdef const DenseFactors* factors = _factors(f, front)
        if front >= 2 and f.kinds[front - 1] == f.kinds[front]:
            _prefetch_next(f, front)
        cdef Matrix pivot = _pivot_rows(factors, x)
        eliminate_backward(&factors.elimination, x.side, pivot, x.update)
        if factors.slots:
            scatter_rows(pivot, factors.slots, x.whole)

    cdef double largest_multiplier(self, const Factorization* f, int front) noexcept nogil:
        return largest_in_border(&_factors(f, front).elimination)


KIND = DenseFront()


cdef inline const DenseFactors* _factors(const Factorization* f, int front) noexcept nogil:
    return <const DenseFactors*>f.fronts[front].factors


cdef inline Matrix _pivot_rows(const DenseFactors* factors, const Vectors* x) noexcept nogil:
    """x1; with the rows of the delayed pivots that the front took over, it is a copy in scratch memory."""
    if not factors.slots:
        return x.pivot
    cdef int size = factors.elimination.border[0].cols + delayed_count(&factors.elimination)
    cdef Matrix rows = new_vectors(size, x.pivot.cols, x.pivot.dtype, SCRATCH)
    gather_rows(x.whole, factors.slots, rows)
    return rows


cdef inline void _prefetch_next(const Factorization* f, int front) noexcept nogil:
    """The backward sweep takes the fronts against the order of memory, which the processor cannot foresee."""
    cdef const Elimination* following = &_factors(f, front - 1).elimination
    cdef ptrdiff_t line
    for line in range(pieces(sizeof(DenseFactors), CACHE_LINE)):
        prefetch(<char*>f.fronts[front - 2].factors + CACHE_LINE * line)
    for line in range(16):      # enough to start on, after which the kernels fetch ahead themselves
        prefetch(following.border[1].data + CACHE_LINE * line)
    for line in range(4):
        prefetch(following.triangle[1].data + CACHE_LINE * line)


# Delayed pivots

cdef Pivoting _pivoting(const Factorization* f, int front) noexcept nogil:
    cdef int parent = f.tree.parent[front]
    if f.threshold_pivoting and parent >= 0 and (<FrontKind>f.kinds[parent]).delays_pivots:
        return DELAYED
    return pivoting_in_place(f.threshold_pivoting)


cdef inline int _sent_count(const Factorization* f, int child) noexcept nogil:
    return delayed_count(&_factors(f, child).elimination) if (<FrontKind>f.kinds[child]).delays_pivots else 0


cdef int _received_count(const Factorization* f, int front) noexcept nogil:
    cdef int count = 0, child = f.tree.first_child[front]
    while child >= 0:
        count += _sent_count(f, child)
        child = f.tree.next_sibling[child]
    return count


cdef int* _receive_delayed(const Factorization* f, int front, Panel panel) noexcept nogil:
    """Fill what follows the front's own pivots in its panel. Returns the slots."""
    cdef int k, side, own = pivot_count(&f.tree, front), child = f.tree.first_child[front]
    cdef int* slots = <int*>keep(panel.pivot.rows * sizeof(int))
    for k in range(own):
        slots[k] = f.tree.pivot_start[front] + k
    set_zero(rows_from(panel.pivot, own))
    set_zero(cols_from(panel.pivot, own))
    for side in range(2):
        set_zero(cols_from(panel.border[side], own))
    cdef const DenseFactors* sender
    cdef int eliminated, first = own
    while child >= 0:
        if _sent_count(f, child):
            sender = _factors(f, child)
            _place(f, sender.elimination.delayed.panel, positions_in_parent(&f.tree, child), own, first,
                   panel)
            eliminated = sender.elimination.border[0].cols
            for k in range(eliminated, eliminated + _sent_count(f, child)):
                slots[first] = sender.slots[k] if sender.slots else f.tree.pivot_start[child] + k
                first += 1
        child = f.tree.next_sibling[child]
    return slots


cdef void _place(const Factorization* f, Panel delayed, const int* positions, int own, int first,
                 Panel panel) noexcept nogil:
    """One child's, from the column `first` on. `positions` are the parent's rows for those of its border."""
    cdef int i, j, row
    cdef double_complex below, beside
    copy(delayed.pivot, diagonal_block(panel.pivot, first, delayed.pivot.rows))
    for j in range(delayed.pivot.rows):
        for i in range(delayed.border[0].rows):
            row, below, beside = positions[i], get(delayed.border[0], i, j), get(delayed.border[1], i, j)
            if row >= own:
                put(panel.border[0], row - own, first + j, below)
                put(panel.border[1], row - own, first + j, beside)
            else:
                put(panel.pivot, row, first + j, below)
                put(panel.pivot, first + j, row, beside.conjugate() if f.symmetry == HERMITIAN else beside)
