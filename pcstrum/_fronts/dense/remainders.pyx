"""Sixteen more bits for the columns of a border that have grown.

The scaled matrix has entries of at most about 1, and so has L if the matrix is definite. In an indefinite
one, the part that has been eliminated may be near a resonance. A few columns of L are then large, and
their products cancel in the rest of the front. Their rounding errors do not cancel, and would outweigh those
of all other columns. Where that happens depends on the ordering and on the stages, and so on the ranks.
"""

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int16_t

from pcstrum._dense.entrywise cimport set_zero
from pcstrum._dense.indexed cimport add_to_rows, gather_rows
from pcstrum._dense.matrix cimport SCRATCH, address, is_complex, new_matrix, new_vectors
from pcstrum._dense.quantized cimport (QUANTIZED_RANGE, quantize, subtract_quantized,
                                       subtract_quantized_transposed)
from pcstrum._fronts.archive cimport (archive_array, archive_flag, archive_matrix, make_room, require,
                                      require_indices)
from pcstrum._runtime.team cimport keep


cdef inline bint _has_grown(double scale, double mirrored_scale) noexcept nogil:
    """Whether a column of L times its row of U has entries above 1. The errors of each meet the other."""
    return scale * mirrored_scale * QUANTIZED_RANGE * QUANTIZED_RANGE > 1


cdef Remainders* keep_remainders(Matrix exact, Matrix rounded, const float* scales,
                                 const float* mirrored_scales) noexcept nogil:
    """From a border before and after `quantize`, and the other's scales. NULL if no column has grown."""
    cdef int j, count = 0
    for j in range(exact.cols if scales else 0):
        count += _has_grown(scales[j], mirrored_scales[j])
    if not count:
        return NULL
    cdef Remainders* r = <Remainders*>keep(sizeof(Remainders))
    r.columns, r.values = <int*>keep(count * sizeof(int)), new_matrix(exact.rows, count, exact.dtype, SCRATCH)
    count = 0
    for j in range(exact.cols):
        if _has_grown(scales[j], mirrored_scales[j]):
            _set_remainder(<float*>address(exact, 0, j), <int16_t*>address(rounded, 0, j), scales[j],
                           <ptrdiff_t>exact.rows << is_complex(exact.dtype),
                           <float*>address(r.values, 0, count))
            r.columns[count] = j
            count += 1
    r.scales = quantize(&r.values)
    return r


cdef inline void _set_remainder(const float* exact, const int16_t* rounded, double scale, ptrdiff_t length,
                                float* remainder) noexcept nogil:
    cdef ptrdiff_t i
    for i in range(length):
        remainder[i] = <float>(exact[i] - scale * rounded[i])


cdef void subtract_remainders(const Remainders* r, Matrix x, Matrix y) noexcept nogil:
    """Their part of y -= border x."""
    cdef Matrix chosen = new_vectors(r.values.cols, x.cols, x.dtype, SCRATCH)
    gather_rows(x, r.columns, chosen)
    subtract_quantized(r.values, r.scales, chosen, y)


cdef void subtract_remainders_transposed(const Remainders* r, Matrix x, Matrix y) noexcept nogil:
    """Their part of y -= border^T x."""
    cdef Matrix chosen = new_vectors(r.values.cols, y.cols, y.dtype, SCRATCH)
    set_zero(chosen)
    subtract_quantized_transposed(r.values, r.scales, x, chosen)
    add_to_rows(chosen, r.columns, y)


cdef void archive_remainders(Archive* a, Remainders** r, Matrix border) noexcept nogil:
    """They may be NULL."""
    if not archive_flag(a, r[0] != NULL):
        return
    make_room(a, r, 1, sizeof(Remainders))
    cdef Remainders* own = r[0]
    archive_matrix(a, &own.values)
    archive_array(a, &own.scales, own.values.cols, sizeof(float))
    archive_array(a, &own.columns, own.values.cols, sizeof(int))
    if a.loads:
        require(own.scales != NULL and own.values.rows == border.rows and own.values.dtype == border.dtype)
        require_indices(own.columns, own.values.cols, border.cols)
