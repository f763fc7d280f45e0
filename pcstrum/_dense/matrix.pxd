# A view of a dense matrix. It carries its scalar type, so only the innermost loops are compiled per type,
# and its layout, so a transpose costs nothing.

from libc.stddef cimport ptrdiff_t

from pcstrum._runtime.team cimport borrow, count_flops, keep, scratch

ctypedef float complex float_complex
ctypedef double complex double_complex

ctypedef fused real:
    float
    double

ctypedef fused scalar:
    float
    double
    float_complex
    double_complex


cdef enum Dtype:     # bit 0: double precision; bit 1: complex; bit 2: 16-bit integers
    FLOAT32
    FLOAT64
    COMPLEX64
    COMPLEX128
    INT16 = 4       # these two only as the left factor of `multiply`: see quantized.pyx
    COMPLEX_INT16 = 6


cdef enum Symmetry:
    GENERAL
    SYMMETRIC
    HERMITIAN       # for complex scalars only


cdef enum Lifetime:
    SCRATCH
    BORROWED
    KEPT


cdef struct Matrix:
    char* data
    ptrdiff_t ld    # entries from one column to the next, or one row to the next if by_rows
    int rows
    int cols
    Dtype dtype
    bint by_rows


cdef inline bint is_complex(Dtype dtype) noexcept nogil:
    return <int>dtype >> 1 & 1


cdef inline bint is_double(Dtype dtype) noexcept nogil:
    return <int>dtype & 1


cdef inline bint is_quantized(Dtype dtype) noexcept nogil:
    return <int>dtype >> 2


cdef inline Dtype real_dtype(Dtype dtype) noexcept nogil:
    return FLOAT64 if is_double(dtype) else FLOAT32


cdef inline ptrdiff_t item_size(Dtype dtype) noexcept nogil:
    return 4 << (is_double(dtype) + is_complex(dtype)) >> is_quantized(dtype)


cdef inline double epsilon(Dtype dtype) noexcept nogil:
    return 2.0**-52 if is_double(dtype) else 2.0**-23


cdef inline void count_work(Dtype dtype, double operations) noexcept nogil:
    """Count operations on scalars of this dtype as real flops."""
    count_flops(4 * operations if is_complex(dtype) else operations)


cdef inline void* allocate(size_t size, Lifetime lifetime) noexcept nogil:
    return scratch(size) if lifetime == SCRATCH else borrow(size) if lifetime == BORROWED else keep(size)


cdef inline Matrix view(void* data, int rows, int cols, Dtype dtype) noexcept nogil:
    """Contiguous columns."""
    return Matrix(<char*>data, max(rows, 1), rows, cols, dtype, False)


cdef inline Matrix new_matrix(int rows, int cols, Dtype dtype, Lifetime lifetime) noexcept nogil:
    return view(allocate(item_size(dtype) * rows * cols, lifetime), rows, cols, dtype)


cdef inline Matrix new_vectors(int rows, int cols, Dtype dtype, Lifetime lifetime) noexcept nogil:
    """Contiguous rows: right-hand sides and samples are gathered and scattered by row."""
    return transposed(new_matrix(cols, rows, dtype, lifetime))


cdef inline Matrix transposed(Matrix a) noexcept nogil:
    return Matrix(a.data, a.ld, a.cols, a.rows, a.dtype, not a.by_rows)


cdef inline ptrdiff_t entries(Matrix a) noexcept nogil:
    return <ptrdiff_t>a.rows * a.cols


cdef inline ptrdiff_t row_step(Matrix a) noexcept nogil:
    return a.ld if a.by_rows else 1


cdef inline ptrdiff_t col_step(Matrix a) noexcept nogil:
    return 1 if a.by_rows else a.ld


cdef inline char* address(Matrix a, int row, int col) noexcept nogil:
    return a.data + (row * row_step(a) + col * col_step(a)) * item_size(a.dtype)


cdef inline Matrix block(Matrix a, int row, int col, int rows, int cols) noexcept nogil:
    return Matrix(address(a, row, col), a.ld, rows, cols, a.dtype, a.by_rows)


cdef inline Matrix row_block(Matrix a, int first, int count) noexcept nogil:
    return block(a, first, 0, count, a.cols)


cdef inline Matrix col_block(Matrix a, int first, int count) noexcept nogil:
    return block(a, 0, first, a.rows, count)


cdef inline Matrix rows_from(Matrix a, int first) noexcept nogil:
    return row_block(a, first, a.rows - first)


cdef inline Matrix cols_from(Matrix a, int first) noexcept nogil:
    return col_block(a, first, a.cols - first)


cdef inline Matrix diagonal_block(Matrix a, int first, int count) noexcept nogil:
    return block(a, first, first, count, count)


cdef inline int pieces(int length, int piece) noexcept nogil:
    return (<ptrdiff_t>length + piece - 1) // piece


cdef inline Matrix row_piece(Matrix a, ptrdiff_t index, int piece) noexcept nogil:
    """One of the `pieces(a.rows, piece)` blocks of rows."""
    return row_block(a, index * piece, min(piece, a.rows - index * piece))


cdef inline Matrix col_piece(Matrix a, ptrdiff_t index, int piece) noexcept nogil:
    return col_block(a, index * piece, min(piece, a.cols - index * piece))


cdef inline int halve(int length) noexcept nogil:
    """Where a recursion splits: near the middle, at a multiple of the vector width if there is room."""
    return (length // 2 + 15) // 16 * 16 if length > 32 else length // 2


# Single entries, for the loops that are not hot.

cdef inline double_complex value_at(const char* entry, Dtype dtype) noexcept nogil:
    if dtype == FLOAT32:
        return (<float*>entry)[0]
    if dtype == FLOAT64:
        return (<double*>entry)[0]
    if dtype == COMPLEX64:
        return (<float_complex*>entry)[0]
    return (<double_complex*>entry)[0]


cdef inline double_complex get(Matrix a, int row, int col) noexcept nogil:
    return value_at(address(a, row, col), a.dtype)


cdef inline void put(Matrix a, int row, int col, double_complex value) noexcept nogil:
    cdef char* entry = address(a, row, col)
    if a.dtype == FLOAT32:
        (<float*>entry)[0] = <float>value.real
    elif a.dtype == FLOAT64:
        (<double*>entry)[0] = value.real
    elif a.dtype == COMPLEX64:
        (<float_complex*>entry)[0] = <float_complex>value
    else:
        (<double_complex*>entry)[0] = value


cdef inline double squared(scalar value) noexcept nogil:
    if scalar is float or scalar is double:
        return <double>value * value
    else:
        return <double>value.real * value.real + <double>value.imag * value.imag
