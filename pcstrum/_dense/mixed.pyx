"""The product of a narrow matrix with a block of double-precision vectors, which no BLAS has.

A small tile of the matrix is widened, and the next one is fetched while this one is multiplied. A complex
row counts as two real ones, whose sums are combined at the end.
"""

from libc.stddef cimport ptrdiff_t

from pcstrum._dense.lanes cimport (WIDTH, Lanes, lanes_fit_registers, load_doubles, no_lanes, store_doubles,
                                   times_i)
from pcstrum._dense.matrix cimport is_complex, is_quantized, pieces
from pcstrum._dense.quads cimport Quad, load_quad, load_short_quad, no_quad, quad_times_i, store_quad
from pcstrum._runtime.platform cimport prefetch, vectorized

ctypedef fused narrow:
    short
    float

cdef enum:
    HEIGHT = 8      # real rows of a tile
    DEPTH = 64      # its columns


cdef struct Tile:
    ptrdiff_t ld    # in real numbers
    int height
    int depth
    const double* x
    ptrdiff_t ldx
    double* y
    ptrdiff_t ldy


cdef void add_mixed_product(double alpha, Matrix a, Matrix b, Matrix c) noexcept nogil:
    """c += alpha a b, where b and c have contiguous rows."""
    if is_quantized(a.dtype):
        _dispatch(alpha, <short*>a.data, a, b, c)
    else:
        _dispatch(alpha, <float*>a.data, a, b, c)


cdef vectorized _dispatch(double alpha, narrow* data, Matrix a, Matrix b, Matrix c) noexcept nogil:
    # Constant arguments let the compiler unroll each case.
    if a.by_rows and is_complex(a.dtype):
        _sweep(alpha, data, a, b, c, True, 2)
    elif a.by_rows:
        _sweep(alpha, data, a, b, c, True, 1)
    elif is_complex(a.dtype):
        _sweep(alpha, data, a, b, c, False, 2)
    else:
        _sweep(alpha, data, a, b, c, False, 1)


cdef inline void _sweep(double alpha, narrow* data, Matrix a, Matrix b, Matrix c, bint by_rows,
                        int parts) noexcept nogil:
    """Takes the tiles in the order of memory."""
    cdef double[HEIGHT * DEPTH] wide
    cdef int rows = HEIGHT // parts, down = pieces(a.rows, rows), across = pieces(a.cols, DEPTH)
    cdef ptrdiff_t outer, inner, row, col, done, width = parts * c.cols
    cdef bint by_lanes = lanes_fit_registers()
    cdef Tile t
    cdef narrow* tile
    cdef narrow* upcoming
    t.ld, t.ldx, t.ldy = parts * a.ld, parts * b.ld, parts * c.ld
    for outer in range(down if by_rows else across):
        for inner in range(across if by_rows else down):
            row, col = rows * (outer if by_rows else inner), DEPTH * (inner if by_rows else outer)
            t.height, t.depth = parts * min(rows, a.rows - row), min(DEPTH, a.cols - col)
            tile = data + (row * t.ld + parts * col if by_rows else parts * row + col * t.ld)
            upcoming = tile + 6 * HEIGHT    # six tiles further down its columns
            if by_rows:
                upcoming = tile + (parts * DEPTH if inner + 1 < across else rows * t.ld - parts * col)
            _widen(&t, tile, upcoming, wide, by_rows, parts)
            t.x, t.y = <double*>b.data + col * t.ldx, <double*>c.data + row * t.ldy
            done = 0
            while by_lanes and done + 2 * WIDTH <= width:
                _multiply_lanes(alpha, &t, wide, done, by_rows, parts)
                done += 2 * WIDTH
            while done + 4 <= width:
                _multiply_quad(alpha, &t, wide, done, by_rows, parts)
                done += 4
            if done < width:
                _multiply_few(alpha, t, wide, done, width - done, by_rows, parts)


cdef inline void _widen(const Tile* t, narrow* tile, narrow* upcoming, double* wide, bint by_rows,
                        int parts) noexcept nogil:
    """In the same layout, and with zeros for missing rows."""
    cdef ptrdiff_t i, k
    if by_rows:
        for i in range(t.height // parts):
            for k in range(parts * DEPTH // 16):
                prefetch(upcoming + i * t.ld + 16 * k)
            for k in range(parts * t.depth):
                wide[i * parts * DEPTH + k] = tile[i * t.ld + k]
        for i in range(t.height // parts, HEIGHT // parts):
            for k in range(parts * t.depth):
                wide[i * parts * DEPTH + k] = 0
    elif t.height == HEIGHT:
        for k in range(t.depth):
            prefetch(upcoming + k * t.ld)
            for i in range(HEIGHT // 4):
                if narrow is short:
                    store_quad(wide + k * HEIGHT + 4 * i, load_short_quad(tile + k * t.ld + 4 * i))
                else:
                    store_quad(wide + k * HEIGHT + 4 * i, load_quad(tile + k * t.ld + 4 * i))
    else:
        for k in range(t.depth):
            for i in range(HEIGHT):
                wide[k * HEIGHT + i] = tile[k * t.ld + i] if i < t.height else 0


cdef inline double _entry(const double* wide, ptrdiff_t i, ptrdiff_t k, bint by_rows,
                          int parts) noexcept nogil:
    """In the real row i and the column k of a widened tile."""
    return wide[(i // parts * DEPTH + k) * parts + i % parts if by_rows else k * HEIGHT + i]


cdef inline void _multiply_lanes(double alpha, const Tile* t, const double* wide, ptrdiff_t first,
                                 bint by_rows, int parts) noexcept nogil:
    """For 2 WIDTH real numbers in each row of the vectors, from `first` on."""
    cdef Lanes[HEIGHT][2] sums
    cdef Lanes total
    cdef double* y
    cdef ptrdiff_t i, j, k
    for i in range(HEIGHT):
        sums[i][0] = no_lanes()
        sums[i][1] = no_lanes()
    for k in range(t.depth):
        for i in range(HEIGHT):
            for j in range(2):
                sums[i][j] += load_doubles(t.x + k * t.ldx + first + j * WIDTH) * \
                    _entry(wide, i, k, by_rows, parts)
    for i in range(HEIGHT // parts):
        if parts * i < t.height:
            for j in range(2):
                total = sums[parts * i][j]
                if parts == 2:
                    total += times_i(sums[2 * i + 1][j])
                y = t.y + i * t.ldy + first + j * WIDTH
                store_doubles(y, load_doubles(y) + total * alpha)


cdef inline void _multiply_quad(double alpha, const Tile* t, const double* wide, ptrdiff_t first,
                                bint by_rows, int parts) noexcept nogil:
    """The same for four, whose sums fit the registers of any processor."""
    cdef Quad[HEIGHT] sums
    cdef Quad total
    cdef double* y
    cdef ptrdiff_t i, k
    for i in range(HEIGHT):
        sums[i] = no_quad()
    for k in range(t.depth):
        for i in range(HEIGHT):
            sums[i] += load_quad(t.x + k * t.ldx + first) * _entry(wide, i, k, by_rows, parts)
    for i in range(HEIGHT // parts):
        if parts * i < t.height:
            total = sums[parts * i]
            if parts == 2:
                total += quad_times_i(sums[2 * i + 1])
            y = t.y + i * t.ldy + first
            store_quad(y, load_quad(y) + total * alpha)


cdef inline void _multiply_few(double alpha, Tile t, const double* wide, ptrdiff_t first, ptrdiff_t count,
                               bint by_rows, int parts) noexcept nogil:
    """For fewer than four numbers in each row, through padded copies."""
    cdef double[DEPTH * 4] x
    cdef double[HEIGHT * 4] y
    cdef Tile padded = t
    cdef ptrdiff_t i, j
    padded.x, padded.ldx, padded.y, padded.ldy = &x[0], 4, &y[0], 4
    for i in range(t.depth):
        for j in range(4):
            x[4 * i + j] = t.x[i * t.ldx + first + j] if j < count else 0
    for i in range(HEIGHT):
        store_quad(y + 4 * i, no_quad())
    _multiply_quad(alpha, &padded, wide, 0, by_rows, parts)
    for i in range(t.height // parts):
        for j in range(count):
            t.y[i * t.ldy + first + j] += y[4 * i + j]
