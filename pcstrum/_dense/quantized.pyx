"""Matrices stored in 16 bits: A ~ Q diag(scales), where Q has integers and each column fills their range.

An entry's error is 2^-16 of its column's largest. That is 32 times less than in IEEE half precision for the
large entries, which are those that matter, and any processor can widen an integer.
"""

from libc.math cimport copysignf
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int16_t, int32_t
from libc.string cimport memcpy, memset

from pcstrum._dense.entrywise cimport convert
from pcstrum._dense.matrix cimport (COMPLEX64, COMPLEX_INT16, FLOAT32, INT16, KEPT, SCRATCH, address, entries,
                                    is_complex, is_double, new_matrix, new_vectors, pieces, transposed)
from pcstrum._dense.matvec cimport add_matvec
from pcstrum._dense.product cimport multiply
from pcstrum._runtime.platform cimport vectorized
from pcstrum._runtime.team cimport NOT_FINITE, fail, keep, parallel_for

cdef enum:
    TASK_COLUMNS = 32
    SMALL_COLUMNS = 128         # a product of up to this size is one task
    SMALL_ROWS = 1024
    ENTRY_COST = 20             # flops in the time that converting an entry takes
    MODULUS_BITS = 0x7FFFFFFF   # of a float; as integers they order as the moduli do, with Inf and NaN last
    INFINITE_BITS = 0x7F800000

cdef float NEGLIGIBLE = 1e-30   # QUANTIZED_RANGE over a smaller modulus might overflow


cdef struct Quantizing:
    Matrix a
    Matrix q
    float* scales


cdef float* quantize(Matrix* a) noexcept nogil:
    """IN `a`, with contiguous columns; OUT the same in half the bytes. Returns the scales. Both are kept.

    From single precision that is its Q. From double precision it is single, and there are no scales.
    """
    cdef Quantizing work
    if is_double(a.dtype):
        work.a, a[0] = a[0], new_matrix(a.rows, a.cols, COMPLEX64 if is_complex(a.dtype) else FLOAT32, KEPT)
        convert(work.a, a[0])
        return NULL
    work.a, work.scales = a[0], <float*>keep(a.cols * sizeof(float))
    work.q = new_matrix(a.rows, a.cols, COMPLEX_INT16 if is_complex(a.dtype) else INT16, KEPT)
    parallel_for(pieces(a.cols, TASK_COLUMNS), _quantize_piece, &work, <double>ENTRY_COST * entries(work.a))
    a[0] = work.q
    return work.scales


cdef void _quantize_piece(void* context, ptrdiff_t index) noexcept nogil:
    cdef Quantizing* work = <Quantizing*>context
    cdef int j
    for j in range(index * TASK_COLUMNS, min((index + 1) * TASK_COLUMNS, work.a.cols)):
        _quantize_column(<float*>address(work.a, 0, j), <ptrdiff_t>work.a.rows << is_complex(work.a.dtype),
                         <int16_t*>address(work.q, 0, j), work.scales + j)


cdef vectorized _quantize_column(const float* a, ptrdiff_t length, int16_t* q, float* scale) noexcept nogil:
    cdef int32_t bits = 0, largest_bits = 0
    cdef float largest = 0, factor
    cdef ptrdiff_t i
    for i in range(length):
        memcpy(&bits, a + i, sizeof(float))
        largest_bits = max(largest_bits, bits & <int32_t>MODULUS_BITS)
    if largest_bits >= INFINITE_BITS:
        fail(NOT_FINITE)
    bits = largest_bits
    memcpy(&largest, &bits, sizeof(float))
    factor = <float>QUANTIZED_RANGE / largest if largest > NEGLIGIBLE else 0
    scale[0] = largest / <float>QUANTIZED_RANGE
    for i in range(length):
        q[i] = <int16_t><int32_t>(a[i] * factor + copysignf(0.5, a[i]))


cdef inline bint _is_small(Matrix q, Matrix x, Matrix y) noexcept nogil:
    """As for most fronts of a 3D mesh, where the overhead of `multiply` would show."""
    cdef bint is_one_vector = x.cols == x.ld == y.ld == 1
    return is_one_vector and q.dtype == INT16 and q.cols <= SMALL_COLUMNS and q.rows <= SMALL_ROWS


cdef void subtract_quantized(Matrix q, const float* scales, Matrix x, Matrix y) noexcept nogil:
    """y -= A x, for vectors in double precision with contiguous rows."""
    cdef double[SMALL_COLUMNS] small
    cdef ptrdiff_t i, j, width = x.cols << is_complex(x.dtype), ld = x.ld << is_complex(x.dtype)
    if _is_small(q, x, y):
        for i in range(x.rows):
            small[i] = scales[i] * (<double*>x.data)[i]
        add_matvec(-1, q, small, y.data)
        return
    cdef Matrix scaled = new_vectors(x.rows, x.cols, x.dtype, SCRATCH)
    for i in range(x.rows):
        for j in range(width):
            (<double*>scaled.data)[i * width + j] = scales[i] * (<double*>x.data)[i * ld + j]
    multiply(-1, q, scaled, 1, y)


cdef void subtract_quantized_transposed(Matrix q, const float* scales, Matrix x, Matrix y) noexcept nogil:
    """y -= A^T x"""
    cdef double[SMALL_COLUMNS] small
    cdef ptrdiff_t i, j, width = y.cols << is_complex(y.dtype), ld = y.ld << is_complex(y.dtype)
    if _is_small(q, x, y):
        memset(small, 0, y.rows * sizeof(double))
        add_matvec(1, transposed(q), x.data, small)
        for i in range(y.rows):
            (<double*>y.data)[i] -= scales[i] * small[i]
        return
    cdef Matrix sums = new_vectors(y.rows, y.cols, y.dtype, SCRATCH)
    multiply(1, transposed(q), x, 0, sums)
    for i in range(y.rows):
        for j in range(width):
            (<double*>y.data)[i * ld + j] -= scales[i] * (<double*>sums.data)[i * width + j]
