"""The dense kernels on NumPy arrays, in place, so that each can be tested alone."""

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int64_t

from pcstrum._dense.arrays cimport data_of, view_of
from pcstrum._dense.entrywise cimport copy, set_identity, set_zero
from pcstrum._dense.indexed cimport WHOLE, Places, extend_add
from pcstrum._dense.qr cimport factor_qr, interpolate_columns
from pcstrum._dense.ldl cimport factor_ldl
from pcstrum._dense.lu cimport factor_lu
from pcstrum._dense.matrix cimport (GENERAL, HERMITIAN, SCRATCH, SYMMETRIC, Matrix, Symmetry, block,
                                    new_matrix, put, row_block, rows_from)
from pcstrum._dense.matvec cimport add_matvec_by_quads
from pcstrum._dense.packed cimport pack_lower, solve_packed, solve_packed_transposed
from pcstrum._dense.pivots cimport Pivot, PivotRule, apply_pivots, apply_signs
from pcstrum._dense.product cimport add_gram, multiply, multiply_lower
from pcstrum._dense.quantized cimport quantize
from pcstrum._dense.subspace cimport split_spectrum
from pcstrum._dense.threshold cimport factor_with_threshold
from pcstrum._dense.triangular cimport LOWER, UNIT_LOWER, UPPER, solve_triangular
from pcstrum._runtime.team cimport Team, scratch

import numpy as np


cpdef enum Kernel:      # with the meaning of the matrices a, b, c
    MULTIPLY            # c += number a b
    MULTIPLY_BY_QUADS   # for one vector, as without AVX-512
    MULTIPLY_LOWER
    ADD_GRAM            # b += a^H a
    SOLVE_LOWER         # b = a^-1 b
    SOLVE_UNIT_LOWER
    SOLVE_UPPER
    SOLVE_PACKED
    SOLVE_PACKED_TRANSPOSED
    LU                  # a is factored and b = P; returns the replaced pivots
    LDL_SYMMETRIC       # likewise, and c = J
    LDL_HERMITIAN
    THRESHOLD           # as LU or LDL, by the symmetry `number`, with a border under a; b = P, c = J or Q^T
    QR                  # a = Q, b = R
    INTERPOLATE         # of a, to the tolerance `number`: order in `index`, coefficients in b; the rank
    SPLIT_SPECTRUM      # of a at `number`; returns the dimension
    EXTEND_ADD          # b[index, index] += a
    QUANTIZE            # b = a^T as it is stored in 16 bits, for a wide b with contiguous rows


cdef struct Call:
    Kernel kernel
    Matrix[3] m
    double number
    int* index
    int64_t result


def run(Kernel kernel, *arrays, double number=1, index=None, int threads=1):
    """Nothing is checked."""
    cdef Call call
    call.kernel, call.number, call.result = kernel, number, 0
    call.index = NULL if index is None else <int*>data_of(index, np.intc)
    for k, array in enumerate(arrays):
        call.m[k] = view_of(array)
    cdef Team team = Team(threads)
    team.run(_dispatch, &call)
    return call.result


cdef void _dispatch(void* context, ptrdiff_t _) noexcept nogil:
    cdef Call* call = <Call*>context
    cdef Matrix a = call.m[0], b = call.m[1], c = call.m[2]
    cdef Kernel kernel = call.kernel
    cdef Pivot* pivots = <Pivot*>scratch(a.rows * sizeof(Pivot))
    cdef PivotRule rule = PivotRule(0, 0, &call.result)
    if kernel == MULTIPLY:
        multiply(call.number, a, b, 1, c)
    elif kernel == MULTIPLY_BY_QUADS:
        add_matvec_by_quads(call.number, a, b.data, c.data)
    elif kernel == QUANTIZE:
        _read_quantized(a, b)
    elif kernel == MULTIPLY_LOWER:
        multiply_lower(call.number, a, b, 1, c)
    elif kernel == ADD_GRAM:
        add_gram(a, b)
    elif kernel in (SOLVE_LOWER, SOLVE_UNIT_LOWER, SOLVE_UPPER):
        solve_triangular(a,
                         LOWER if kernel == SOLVE_LOWER else UPPER if kernel == SOLVE_UPPER else UNIT_LOWER,
                         b)
    elif kernel == SOLVE_PACKED:
        solve_packed(pack_lower(a, False), b)
    elif kernel == SOLVE_PACKED_TRANSPOSED:
        solve_packed_transposed(pack_lower(a, False), b)
    elif kernel == QR:
        factor_qr(a, b.cols, b)
    elif kernel == INTERPOLATE:
        call.result = interpolate_columns(a, call.number, 0, b.rows, call.index, &c)
        if call.result >= 0:
            copy(c, block(b, 0, 0, c.rows, c.cols))
    elif kernel == SPLIT_SPECTRUM:
        call.result = split_spectrum(a, call.number)
    elif kernel == THRESHOLD:
        call.result = _factor_with_threshold(a, <Symmetry><int>call.number, b, c)
    elif kernel == EXTEND_ADD:
        extend_add(a, Places(call.index, 0), Places(call.index, 0), b, WHOLE)
    else:
        if kernel == LU:
            factor_lu(a, rule, pivots)
        else:
            factor_ldl(a, SYMMETRIC if kernel == LDL_SYMMETRIC else HERMITIAN, rule, pivots)
            set_identity(c)
            apply_signs(pivots, c)
        set_identity(b)
        apply_pivots(pivots, a.rows, b)


cdef void _read_quantized(Matrix a, Matrix result) noexcept nogil:
    """Row by row, through the portable kernel."""
    cdef float* scales = quantize(&a)
    cdef Matrix weights = new_matrix(a.cols, 1, result.dtype, SCRATCH)
    cdef int j
    for j in range(a.cols):
        set_zero(weights)
        put(weights, j, 0, scales[j])
        add_matvec_by_quads(1, a, weights.data, row_block(result, j, 1).data)


cdef int _factor_with_threshold(Matrix a, Symmetry symmetry, Matrix p, Matrix other) noexcept nogil:
    cdef Pivot* pivots = <Pivot*>scratch(2 * a.cols * sizeof(Pivot))
    cdef int count = factor_with_threshold(row_block(a, 0, a.cols), rows_from(a, a.cols), row_block(a, 0, 0),
                                           symmetry, True, PivotRule(0, 0, NULL), pivots, pivots + a.cols)
    set_identity(p)
    set_identity(other)
    apply_pivots(pivots, count, p)
    if symmetry == GENERAL:
        apply_pivots(pivots + a.cols, count, other)
    else:
        apply_signs(pivots, row_block(other, 0, count))
    return count
