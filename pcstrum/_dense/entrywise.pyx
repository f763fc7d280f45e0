"""Filling, copying and scaling."""

from libc.stddef cimport ptrdiff_t
from libc.string cimport memcpy, memset

from pcstrum._dense.matrix cimport (COMPLEX64, FLOAT32, FLOAT64, HERMITIAN, address, block, col_piece,
                                    col_step, count_work, diagonal_block, entries, float_complex, get,
                                    is_complex, is_double, item_size, new_matrix, pieces, put, real, row_step,
                                    scalar, transposed)
from pcstrum._runtime.platform cimport vectorized
from pcstrum._runtime.team cimport parallel_for

cdef enum:
    TASK_ENTRIES = 1 << 18
    ENTRY_COST = 20         # flops in the time that moving an entry takes
    TRANSPOSE_TILE = 16


cdef inline Matrix _by_columns(Matrix a) noexcept nogil:
    return transposed(a) if a.by_rows else a


cdef inline int _task_columns(Matrix a) noexcept nogil:
    return max(TASK_ENTRIES // max(a.rows, 1), TRANSPOSE_TILE)


cdef void set_zero(Matrix a) noexcept nogil:
    a = _by_columns(a)
    parallel_for(pieces(a.cols, _task_columns(a)), _zero_piece, &a, ENTRY_COST * entries(a))


cdef void _zero_piece(void* context, ptrdiff_t index) noexcept nogil:
    cdef Matrix a = (<Matrix*>context)[0]
    cdef int col
    a = col_piece(a, index, _task_columns(a))
    if a.ld == a.rows:
        memset(a.data, 0, entries(a) * item_size(a.dtype))
    else:
        for col in range(a.cols):
            memset(address(a, 0, col), 0, a.rows * item_size(a.dtype))


cdef void set_identity(Matrix a) noexcept nogil:
    cdef int i
    set_zero(a)
    for i in range(min(a.rows, a.cols)):
        put(a, i, i, 1)


cdef void copy(Matrix source, Matrix target) noexcept nogil:
    """Between any layouts."""
    cdef Matrix[2] pair
    pair[0] = transposed(source) if target.by_rows else source
    pair[1] = _by_columns(target)
    parallel_for(pieces(pair[1].cols, _task_columns(pair[1])), _copy_piece, pair,
                 ENTRY_COST * entries(target))


cdef void _copy_piece(void* context, ptrdiff_t index) noexcept nogil:
    cdef Matrix* pair = <Matrix*>context
    cdef Matrix source = col_piece(pair[0], index, _task_columns(pair[1]))
    cdef Matrix target = col_piece(pair[1], index, _task_columns(pair[1]))
    cdef int col
    if not source.by_rows and source.ld == target.ld == target.rows:
        memcpy(target.data, source.data, entries(target) * item_size(target.dtype))
    elif not source.by_rows:
        for col in range(target.cols):
            memcpy(address(target, 0, col), address(source, 0, col), target.rows * item_size(target.dtype))
    elif item_size(target.dtype) == 4:
        _transpose(<float*>source.data, source.ld, <float*>target.data, target)
    elif item_size(target.dtype) == 8:
        _transpose(<double*>source.data, source.ld, <double*>target.data, target)
    else:
        _transpose(<double_complex*>source.data, source.ld, <double_complex*>target.data, target)


cdef void _transpose(scalar* source, ptrdiff_t source_ld, scalar* target, Matrix shape) noexcept nogil:
    cdef ptrdiff_t i, j, tile
    for tile in range(pieces(shape.rows, TRANSPOSE_TILE)):
        for j in range(shape.cols):
            for i in range(tile * TRANSPOSE_TILE, min((tile + 1) * TRANSPOSE_TILE, shape.rows)):
                target[i + j * shape.ld] = source[j + i * source_ld]


cdef void convert(Matrix source, Matrix target) noexcept nogil:
    """From one precision to the other, for contiguous columns."""
    cdef Matrix[2] pair = [source, target]
    parallel_for(pieces(target.cols, _task_columns(target)), _convert_piece, pair,
                 ENTRY_COST * entries(target))


cdef void _convert_piece(void* context, ptrdiff_t index) noexcept nogil:
    cdef Matrix* pair = <Matrix*>context
    cdef int width = _task_columns(pair[1])
    _convert_columns(col_piece(pair[0], index, width), col_piece(pair[1], index, width))


cdef vectorized _convert_columns(Matrix source, Matrix target) noexcept nogil:
    cdef ptrdiff_t i, j, lanes = target.rows << is_complex(target.dtype)
    cdef char* x
    cdef char* y
    for j in range(target.cols):
        x, y = address(source, 0, j), address(target, 0, j)
        if is_double(target.dtype):
            for i in range(lanes):
                (<double*>y)[i] = (<float*>x)[i]
        else:
            for i in range(lanes):
                (<float*>y)[i] = <float>(<double*>x)[i]


cdef Matrix duplicate(Matrix a, Lifetime lifetime) noexcept nogil:
    """A contiguous copy with the same layout."""
    cdef Matrix columns = _by_columns(a)
    cdef Matrix result = new_matrix(columns.rows, columns.cols, a.dtype, lifetime)
    copy(columns, result)
    return transposed(result) if a.by_rows else result


cdef void scale(Matrix a, double factor) noexcept nogil:
    _scale_parts(_by_columns(a), factor, factor)


cdef void add_multiple(double_complex weight, Matrix x, Matrix y) noexcept nogil:
    """y += weight x, for one contiguous row."""
    count_work(y.dtype, 2 * y.cols)
    if y.dtype == FLOAT32:
        _add_multiple(<float>weight.real, <float*>x.data, <float*>y.data, y.cols)
    elif y.dtype == FLOAT64:
        _add_multiple(weight.real, <double*>x.data, <double*>y.data, y.cols)
    elif y.dtype == COMPLEX64:
        _add_multiple(<float_complex>weight, <float_complex*>x.data, <float_complex*>y.data, y.cols)
    else:
        _add_multiple(weight, <double_complex*>x.data, <double_complex*>y.data, y.cols)


cdef vectorized _add_multiple(scalar weight, scalar* x, scalar* y, ptrdiff_t count) noexcept nogil:
    cdef ptrdiff_t i
    for i in range(count):
        y[i] = y[i] + weight * x[i]


cdef void subtract(Matrix source, Matrix target) noexcept nogil:
    """target -= source, for contiguous columns."""
    cdef int col
    for col in range(target.cols):
        add_multiple(-1, transposed(col_piece(source, col, 1)), transposed(col_piece(target, col, 1)))


cdef void conjugate(Matrix a) noexcept nogil:
    if is_complex(a.dtype):
        _scale_parts(_by_columns(a), 1, -1)


cdef void _scale_parts(Matrix a, double even, double odd) noexcept nogil:
    cdef int col, lanes = a.rows << is_complex(a.dtype)
    for col in range(a.cols):
        if is_double(a.dtype):
            _scale_lanes(<double*>address(a, 0, col), lanes, even, odd)
        else:
            _scale_lanes(<float*>address(a, 0, col), lanes, <float>even, <float>odd)


cdef inline void _scale_lanes(real* lanes, ptrdiff_t count, real even, real odd) noexcept nogil:
    cdef ptrdiff_t i
    for i in range(count // 2):
        lanes[2 * i] *= even
        lanes[2 * i + 1] *= odd
    if count % 2:
        lanes[count - 1] *= even


cdef void mirror_lower(Matrix a, Symmetry symmetry) noexcept nogil:
    """Fill the upper triangle from the lower."""
    cdef int i, j, half = a.rows // 2
    cdef Matrix upper
    if a.rows <= 8:
        for j in range(a.cols):
            for i in range(j + 1, a.rows):
                put(a, j, i, get(a, i, j).conjugate() if symmetry == HERMITIAN else get(a, i, j))
        return
    upper = block(a, 0, half, half, a.rows - half)
    copy(transposed(block(a, half, 0, a.rows - half, half)), upper)
    if symmetry == HERMITIAN:
        conjugate(upper)
    mirror_lower(diagonal_block(a, 0, half), symmetry)
    mirror_lower(diagonal_block(a, half, a.rows - half), symmetry)


cdef void column_norms(Matrix a, double* squares) noexcept nogil:
    """The squared 2-norms of contiguous columns."""
    cdef int col, lanes = a.rows << is_complex(a.dtype)
    for col in range(a.cols):
        if is_double(a.dtype):
            _sum_squares(<double*>address(a, 0, col), lanes, &squares[col])
        else:
            _sum_squares(<float*>address(a, 0, col), lanes, &squares[col])


cdef vectorized _sum_squares(real* lanes, ptrdiff_t count, double* total) noexcept nogil:
    cdef double[8] sums = [0, 0, 0, 0, 0, 0, 0, 0]
    cdef ptrdiff_t i, lane
    for i in range(count // 8):
        for lane in range(8):
            sums[lane] += <double>lanes[8 * i + lane] * lanes[8 * i + lane]
    total[0] = ((sums[0] + sums[1]) + (sums[2] + sums[3])) + ((sums[4] + sums[5]) + (sums[6] + sums[7]))
    for i in range(count // 8 * 8, count):
        total[0] += <double>lanes[i] * lanes[i]


cdef void swap_rows(Matrix a, int first, int second) noexcept nogil:
    if a.dtype == FLOAT32:
        _swap(<float*>a.data, a, first, second)
    elif a.dtype == FLOAT64 or a.dtype == COMPLEX64:
        _swap(<double*>a.data, a, first, second)
    else:
        _swap(<double_complex*>a.data, a, first, second)


cdef inline void _swap(scalar* data, Matrix a, int first, int second) noexcept nogil:
    cdef scalar* x = data + first * row_step(a)
    cdef scalar* y = data + second * row_step(a)
    cdef ptrdiff_t j, step = col_step(a)
    for j in range(a.cols):
        x[j * step], y[j * step] = y[j * step], x[j * step]
