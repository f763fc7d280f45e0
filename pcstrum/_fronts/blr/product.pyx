"""What the stages of a block low-rank front subtract from the later ones, and from the update.

On a block of whole clusters, the product of the skeletons is formed first. Then its rows are interpolated,
and last its columns; only that step works on every entry of the block.
"""

from pcstrum._dense.entrywise cimport conjugate, copy, set_zero, subtract
from pcstrum._dense.matrix cimport (GENERAL, SCRATCH, address, block, col_block, new_matrix, row_block,
                                    transposed, view)
from pcstrum._dense.product cimport multiply_whole
from pcstrum._fronts.blr.clusters cimport cluster_at, first_pivot, row_count
from pcstrum._fronts.layout cimport side_count
from pcstrum._runtime.team cimport parallel_for, release_scratch, scratch, scratch_mark

cdef enum:
    TASK_ROWS = 384         # of a panel, at least
    SMALL_TRIANGLE = 200    # rows, up to which the whole square is formed


cdef struct Span:       # of clusters
    int first
    int end


cdef struct PanelUpdate:
    const Terms* terms
    Panel panel
    int first           # its first pivot in the front
    int* start          # of the tasks' rows in the front
    int tasks           # for each border


cdef void subtract_from_panel(const Terms* terms, int stage, Panel panel) noexcept nogil:
    """The panel has the stage's own pivots only."""
    cdef const Clusters* clusters = terms.clusters
    cdef PanelUpdate u = PanelUpdate(terms, panel, first_pivot(clusters, stage),
                                     <int*>scratch((clusters.count + 1) * sizeof(int)), 0)
    u.start[0] = first_pivot(clusters, stage + 1)
    while u.start[u.tasks] < row_count(clusters):
        u.start[u.tasks + 1] = clusters.start[cluster_at(clusters, u.start[u.tasks] + TASK_ROWS)]
        u.tasks += 1
    parallel_for(1 + side_count(clusters.f) * u.tasks, _subtract_from_rows, &u,
                 <double>TERM_DEPTH * terms.count * (row_count(clusters) - u.first) * panel.pivot.cols)


cdef void _subtract_from_rows(void* context, ptrdiff_t index) noexcept nogil:
    cdef const PanelUpdate* u = <const PanelUpdate*>context
    if index == 0:
        subtract_terms(u.terms, 0, u.first, u.first, u.panel.pivot)
        return
    cdef int side = (index - 1) // u.tasks
    cdef const int* start = u.start + (index - 1) % u.tasks
    subtract_terms(u.terms, side, start[0], u.first,
                   row_block(u.panel.border[side], start[0] - u.start[0], start[1] - start[0]))


cdef void set_update_tile(const void* terms, int row, int col, Matrix tile) noexcept nogil:
    """A TileProduct for the Terms of all stages."""
    cdef const Clusters* clusters = (<const Terms*>terms).clusters
    cdef int pivots = first_pivot(clusters, clusters.stages)
    set_zero(tile)
    subtract_terms(<const Terms*>terms, 0, pivots + row, pivots + col, tile)


cdef void subtract_terms(const Terms* terms, int side, int row, int col, Matrix target) noexcept nogil:
    """target -= the block at (row, col) of L21 U12, or on side 1 of its transpose.

    On the diagonal of a symmetric front, only the lower triangle counts.
    """
    cdef const Clusters* clusters = terms.clusters
    cdef Span rows = Span(cluster_at(clusters, row), cluster_at(clusters, row + target.rows))
    cdef Span cols = Span(cluster_at(clusters, col), cluster_at(clusters, col + target.cols))
    cdef int k, half = clusters.start[(cols.first + cols.end) // 2] - col, rest = target.cols - half
    if clusters.f.symmetry != GENERAL and row == col and target.cols > SMALL_TRIANGLE and half:
        subtract_terms(terms, side, row, col, block(target, 0, 0, half, half))
        subtract_terms(terms, side, row + half, col, block(target, half, 0, rest, half))
        subtract_terms(terms, side, row + half, col + half, block(target, half, half, rest, rest))
        return
    cdef void* mark = scratch_mark()
    for k in range(terms.count):
        _subtract_term(terms, terms.list + k, side, rows, cols, target)
        release_scratch(mark)


cdef inline Matrix _skeleton_rows(const Term* term, int side, Span span) noexcept nogil:
    cdef const int* start = term.basis[side].start - term.basis[side].first
    return row_block(term.skeleton[side], start[span.first], start[span.end] - start[span.first])


cdef void _subtract_term(const Terms* terms, const Term* term, int side, Span rows, Span cols,
                         Matrix target) noexcept nogil:
    cdef Matrix left = _skeleton_rows(term, side, rows), right = _skeleton_rows(term, 1 - side, cols)
    if left.rows == 0 or right.rows == 0:
        return
    cdef Matrix core = new_matrix(left.rows, right.rows, target.dtype, SCRATCH)
    cdef Matrix tall = new_matrix(target.rows, right.rows, target.dtype, SCRATCH)
    multiply_whole(1, left, transposed(right), 0, core)
    expand(terms.clusters, &term.basis[side], rows.first, rows.end, core, tall)
    cdef const Basis* basis = &term.basis[1 - side]
    cdef int k, done = 0, col = 0
    cdef Matrix t
    for k in range(cols.first, cols.end):
        t = basis.blocks[k - basis.first]
        if t.data:
            multiply_whole(-1, col_block(tall, done, t.cols), transposed(t), 1,
                           col_block(target, col, t.rows))
        else:
            subtract(col_block(tall, done, t.cols), col_block(target, col, t.rows))
        done, col = done + t.cols, col + t.rows


# The T of a border B ~ T S, in the form that products need while the front is factored.

cdef Basis new_basis(const Clusters* clusters, int first, int* start, Dtype dtype) noexcept nogil:
    """As scratch, with room for its values."""
    cdef Basis basis = Basis(first, start, <Matrix*>scratch((clusters.count - first) * sizeof(Matrix)),
                             new_matrix(basis_entries(clusters, first, start), 1, dtype, SCRATCH))
    place_blocks(clusters, basis)
    return basis


cdef ptrdiff_t basis_entries(const Clusters* clusters, int first, const int* start) noexcept nogil:
    """A cluster with all its rows in the skeleton has none."""
    cdef int k, rows, rank
    cdef ptrdiff_t total = 0
    for k in range(clusters.count - first):
        rows, rank = clusters.start[first + k + 1] - clusters.start[first + k], start[k + 1] - start[k]
        total += rows * rank * (rank < rows)
    return total


cdef void place_blocks(const Clusters* clusters, Basis basis) noexcept nogil:
    """OUT its `blocks`, one after the other in its `values`."""
    cdef const int* start = clusters.start + basis.first
    cdef ptrdiff_t used = 0
    cdef int k
    for k in range(clusters.count - basis.first):
        basis.blocks[k] = view(NULL, start[k + 1] - start[k], basis.start[k + 1] - basis.start[k],
                               basis.values.dtype)
        if basis.blocks[k].cols < basis.blocks[k].rows:
            basis.blocks[k].data = address(basis.values, used, 0)
            used += basis.blocks[k].rows * basis.blocks[k].cols


cdef Basis conjugated_basis(const Clusters* clusters, Basis basis) noexcept nogil:
    cdef Basis result = new_basis(clusters, basis.first, basis.start, basis.values.dtype)
    copy(basis.values, result.values)
    conjugate(result.values)
    return result


cdef void expand(const Clusters* clusters, const Basis* basis, int first, int end, Matrix skeleton,
                 Matrix whole) noexcept nogil:
    """OUT whole = T skeleton, where both have only the rows of the clusters first:end."""
    cdef const int* start = basis.start - basis.first
    cdef Matrix t, source, target
    cdef int k
    for k in range(first, end):
        t = basis.blocks[k - basis.first]
        source = row_block(skeleton, start[k] - start[first], t.cols)
        target = row_block(whole, clusters.start[k] - clusters.start[first], t.rows)
        if t.data:
            multiply_whole(1, t, source, 0, target)
        else:
            copy(source, target)
