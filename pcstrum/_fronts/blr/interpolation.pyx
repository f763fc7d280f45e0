"""The T of a border B ~ T S in a solve, and in a file."""

from libc.stddef cimport ptrdiff_t

from pcstrum._dense.indexed cimport add_to_rows, gather_rows
from pcstrum._dense.matrix cimport SCRATCH, new_vectors, pieces, row_block, transposed
from pcstrum._dense.product cimport STREAM_COST, multiply
from pcstrum._dense.quantized cimport subtract_quantized, subtract_quantized_transposed
from pcstrum._fronts.archive cimport (archive_array, archive_matrix, archive_number, make_room, require,
                                      require_indices)
from pcstrum._runtime.team cimport parallel_for

cdef enum:
    TASK_CLUSTERS = 8


cdef struct Weighing:
    const Interpolation* t
    Matrix ordered
    bint transposed


cdef void archive_interpolation(Archive* a, Interpolation* t) noexcept nogil:
    cdef int k
    archive_number(a, &t.rows)
    archive_number(a, &t.rank)
    archive_array(a, &t.order, t.rows, sizeof(int))
    archive_number(a, &t.count)
    make_room(a, &t.weights, t.count, sizeof(Weights))
    for k in range(t.count):
        archive_number(a, &t.weights[k].skeleton)
        archive_number(a, &t.weights[k].others)
        archive_matrix(a, &t.weights[k].values)
        archive_array(a, &t.weights[k].scales, t.weights[k].values.cols, sizeof(float))


cdef void check_interpolation(const Interpolation* t, int border_rows) noexcept nogil:
    """A loaded one."""
    cdef const Weights* weights
    cdef int k
    require(t.rank <= t.rows <= border_rows)
    require_indices(t.order, t.rows, border_rows)
    for k in range(t.count):
        weights = t.weights + k
        require(weights.values.cols <= t.rank - weights.skeleton)
        require(t.rank <= weights.others and weights.values.rows <= t.rows - weights.others)


cdef void add_interpolated(const Interpolation* t, Matrix ordered, Matrix x) noexcept nogil:
    """x += T y. `ordered` has `t.rows` rows: y, and then zeros."""
    _weigh(Weighing(t, ordered, False))
    add_to_rows(ordered, t.order, x)


cdef Matrix restricted(const Interpolation* t, Matrix x) noexcept nogil:
    """T^T x, as scratch."""
    cdef Matrix ordered = new_vectors(t.rows, x.cols, x.dtype, SCRATCH)
    gather_rows(x, t.order, ordered)
    _weigh(Weighing(t, ordered, True))
    return row_block(ordered, 0, t.rank)


cdef inline void _weigh(Weighing w) noexcept nogil:
    cdef double entries = <double>(w.t.rows - w.t.rank) * w.t.rank / max(w.t.count, 1)
    parallel_for(pieces(w.t.count, TASK_CLUSTERS), _weigh_clusters, &w,
                 STREAM_COST * entries * w.ordered.cols)


cdef void _weigh_clusters(void* context, ptrdiff_t task) noexcept nogil:
    cdef const Weighing* w = <const Weighing*>context
    cdef const Weights* weights
    cdef Matrix skeleton, others
    cdef int k
    for k in range(task * TASK_CLUSTERS, min((task + 1) * TASK_CLUSTERS, w.t.count)):
        weights = w.t.weights + k
        skeleton = row_block(w.ordered, weights.skeleton, weights.values.cols)
        others = row_block(w.ordered, weights.others, weights.values.rows)
        if weights.scales and w.transposed:
            subtract_quantized_transposed(weights.values, weights.scales, others, skeleton)
        elif weights.scales:
            subtract_quantized(weights.values, weights.scales, skeleton, others)
        elif w.transposed:
            multiply(-1, transposed(weights.values), others, 1, skeleton)
        else:
            multiply(-1, weights.values, skeleton, 1, others)
