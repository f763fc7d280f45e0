"""Matrix products as tasks over a sequential BLAS, or over avx2_product.h where that is faster.

The tiles depend on the shapes alone, so the result is the same to the bit on any number of threads.
"""

from libc.stddef cimport ptrdiff_t
from libc.string cimport memset
from scipy.linalg.cython_blas cimport cgemm, dgemm, sgemm, zgemm

from pcstrum._dense.entrywise cimport set_zero
from pcstrum._dense.matrix cimport (COMPLEX64, FLOAT32, FLOAT64, block, col_block, col_piece, col_step,
                                    cols_from, count_work, diagonal_block, double_complex, entries,
                                    float_complex, halve, is_complex, is_double, item_size, new_matrix,
                                    pieces, row_block, row_piece, row_step, rows_from, transposed)
from pcstrum._dense.matvec cimport add_matvec
from pcstrum._dense.mixed cimport add_mixed_product
from pcstrum._runtime.team cimport parallel_for


cdef extern from "pcstrum/_dense/avx2_product.h" nogil:
    ctypedef struct RealProduct "pcs_product":
        const void* a
        const void* b
        void* c
        ptrdiff_t lda, b_down, b_across, ldc, rows, cols, depth
        double alpha
        int adds, is_complex

    bint avx2_runs "pcs_avx2_runs"()
    bint avx2_is_widest "pcs_avx2_is_widest"()
    void multiply_floats "pcs_multiply_float"(const RealProduct* product)
    void multiply_doubles "pcs_multiply_double"(const RealProduct* product)

cdef bint USES_AVX2 = avx2_is_widest()

cdef enum:
    LARGEST_TILE = 1024     # the BLAS packs each tile's operands anew, a loss of about 30 / edge
    LEAST_TILE_VOLUME = 1 << 21  # multiply-adds, below which a tile is not divided
    ENOUGH_TILES = 8  # to keep the threads busy
    SMALL_TRIANGLE = 48  # rows, up to which the whole square is the faster product
    UNPACKED_VOLUME = 1000000   # up to here OpenBLAS multiplies real matrices without packing them,
    UNPACKED_DOTS = 32          # and for a^T b up to this width


cdef struct Product:
    double alpha
    Matrix a
    Matrix b
    double beta
    Matrix c
    int tile_rows
    int tile_cols


def choose_avx2(wanted=None):
    """So that tests reach both kinds of product; None restores the choice. Returns whether AVX2 is used."""
    global USES_AVX2
    USES_AVX2 = avx2_is_widest() if wanted is None else wanted and avx2_runs()
    return USES_AVX2


cdef void multiply(double alpha, Matrix a, Matrix b, double beta, Matrix c) noexcept nogil:
    """c = alpha a b + beta c, where beta is 0 or 1.

    `a` may be in single precision or 16 bits and b, c in double, if those have contiguous rows.
    """
    if entries(c) == 0 or a.cols == 0:
        if beta == 0:
            set_zero(c)
        return
    cdef double depth = <double>a.cols * (STREAM_COST if c.cols == 1 else 1)
    count_work(c.dtype, 2.0 * entries(c) * a.cols)
    if depth * entries(c) <= LEAST_TILE_VOLUME:
        _multiply_small(alpha, a, b, beta, c)
        return
    cdef Product p = Product(alpha, a, b, beta, c, c.rows, c.cols)
    cdef int tiles = 1
    while depth * p.tile_rows * p.tile_cols > LEAST_TILE_VOLUME and max(p.tile_rows, p.tile_cols) > 64:
        if tiles >= ENOUGH_TILES and max(p.tile_rows, p.tile_cols) <= LARGEST_TILE:
            break
        if tiles >= 2 and max(p.tile_rows, p.tile_cols) <= LARGEST_TILE // 2:
            break
        if p.tile_rows > p.tile_cols:
            p.tile_rows = halve(p.tile_rows)
        else:
            p.tile_cols = halve(p.tile_cols)
        tiles = pieces(c.rows, p.tile_rows) * pieces(c.cols, p.tile_cols)
    parallel_for(tiles, _multiply_tile, &p, 2 * depth * entries(c))


cdef void multiply_whole(double alpha, Matrix a, Matrix b, double beta, Matrix c) noexcept nogil:
    """`multiply` in one precision and one piece, for a caller that has made its own tiles."""
    count_work(c.dtype, 2.0 * entries(c) * a.cols)
    if entries(c) and a.cols:
        _gemm(alpha, a, b, beta, c)
    elif beta == 0:
        set_zero(c)


cdef void _multiply_tile(void* context, ptrdiff_t index) noexcept nogil:
    cdef Product* p = <Product*>context
    cdef int tiles_down = pieces(p.c.rows, p.tile_rows)
    cdef int i = index % tiles_down, j = index // tiles_down
    _multiply_small(p.alpha, row_piece(p.a, i, p.tile_rows), col_piece(p.b, j, p.tile_cols), p.beta,
                    col_piece(row_piece(p.c, i, p.tile_rows), j, p.tile_cols))


cdef inline void _multiply_small(double alpha, Matrix a, Matrix b, double beta, Matrix c) noexcept nogil:
    if c.cols == 1 and is_double(c.dtype) and row_step(b) == row_step(c) == 1:
        if beta == 0:
            memset(c.data, 0, c.rows * item_size(c.dtype))
        add_matvec(alpha, a, b.data, c.data)
    elif a.dtype != c.dtype:
        if beta == 0:
            set_zero(c)
        add_mixed_product(alpha, a, b, c)
    else:
        _gemm(alpha, a, b, beta, c)


cdef void _gemm(double alpha, Matrix a, Matrix b, double beta, Matrix c) noexcept nogil:
    if c.by_rows:
        a, b, c = transposed(b), transposed(a), transposed(c)
    if USES_AVX2 and not a.by_rows:
        _gemm_with_avx2(alpha, a, b, beta, c)
        return
    if beta == 0 and is_complex(c.dtype):   # OpenBLAS would clear it entry by entry
        set_zero(c)
        beta = 1
    _gemm_with(b"T" if a.by_rows else b"N", b"T" if b.by_rows else b"N", alpha, a, b, beta, c)


cdef void _gemm_with_avx2(double alpha, Matrix a, Matrix b, double beta, Matrix c) noexcept nogil:
    cdef int parts = 1 + is_complex(c.dtype)
    cdef RealProduct p = RealProduct(a.data, b.data, c.data, parts * a.ld, parts * row_step(b),
                                     parts * col_step(b), parts * c.ld, parts * c.rows, c.cols, a.cols, alpha,
                                     beta != 0, is_complex(c.dtype))
    if is_double(c.dtype):
        multiply_doubles(&p)
    else:
        multiply_floats(&p)


cdef void _gemm_with(char op_a, char op_b, double alpha, Matrix a, Matrix b, double beta,
                     Matrix c) noexcept nogil:
    cdef int lda = a.ld, ldb = b.ld, ldc = c.ld
    # A complex number begins with its real part, so these serve the real routines too.
    cdef float_complex alpha32 = alpha, beta32 = beta
    cdef double_complex alpha64 = alpha, beta64 = beta
    if c.dtype == FLOAT32:
        sgemm(&op_a, &op_b, &c.rows, &c.cols, &a.cols, <float*>&alpha32, <float*>a.data, &lda,
              <float*>b.data, &ldb, <float*>&beta32, <float*>c.data, &ldc)
    elif c.dtype == FLOAT64:
        dgemm(&op_a, &op_b, &c.rows, &c.cols, &a.cols, &alpha, <double*>a.data, &lda,
              <double*>b.data, &ldb, &beta, <double*>c.data, &ldc)
    elif c.dtype == COMPLEX64:
        cgemm(&op_a, &op_b, &c.rows, &c.cols, &a.cols, &alpha32, <float_complex*>a.data, &lda,
              <float_complex*>b.data, &ldb, &beta32, <float_complex*>c.data, &ldc)
    else:
        zgemm(&op_a, &op_b, &c.rows, &c.cols, &a.cols, &alpha64, <double_complex*>a.data, &lda,
              <double_complex*>b.data, &ldb, &beta64, <double_complex*>c.data, &ldc)


cdef Matrix product(Matrix a, Matrix b, Lifetime lifetime) noexcept nogil:
    """A new matrix a b."""
    cdef Matrix c = new_matrix(a.rows, b.cols, b.dtype, lifetime)
    multiply(1, a, b, 0, c)
    return c


cdef void multiply_lower(double alpha, Matrix a, Matrix b, double beta, Matrix c) noexcept nogil:
    """`multiply` for the lower triangle of a square c. Entries above the diagonal may change too."""
    cdef Product p = Product(alpha, a, b, beta, c, halve(c.rows), 0)
    if c.rows <= SMALL_TRIANGLE:
        multiply(alpha, a, b, beta, c)
        return
    multiply(alpha, rows_from(a, p.tile_rows), col_block(b, 0, p.tile_rows), beta,
             block(c, p.tile_rows, 0, c.rows - p.tile_rows, p.tile_rows))
    # A tenth of the true cost: these tasks nest, and only large ones repay that.
    parallel_for(2, _multiply_triangle, &p, 0.1 * entries(c) * a.cols)


cdef void _multiply_triangle(void* context, ptrdiff_t second) noexcept nogil:
    cdef Product* p = <Product*>context
    cdef int half = p.tile_rows
    if second:
        multiply_lower(p.alpha, rows_from(p.a, half), cols_from(p.b, half), p.beta,
                       diagonal_block(p.c, half, p.c.rows - half))
    else:
        multiply_lower(p.alpha, row_block(p.a, 0, half), col_block(p.b, 0, half), p.beta,
                       diagonal_block(p.c, 0, half))


cdef void multiply_tall(Matrix a, Matrix b, Matrix c) noexcept nogil:
    """c = a b for a small b, where packing `a` would take longer than the product."""
    cdef int i, rows = UNPACKED_VOLUME // max(entries(b), 1) // 64 * 64
    if rows == 0:
        multiply(1, a, b, 0, c)
        return
    rows = min(rows, 512)   # so that a piece stays in the cache
    for i in range(pieces(a.rows, rows)):
        multiply_whole(1, row_piece(a, i, rows), b, 0, row_piece(c, i, rows))


cdef void add_gram(Matrix a, Matrix gram) noexcept nogil:
    """Add a^H a to the lower triangle; entries above it may change. Both have contiguous columns.

    On narrow matrices gemm is faster than herk. The blocks are small enough for OpenBLAS not to pack them if
    there are at most six a side, and else as large as stay in the cache.
    """
    if entries(a) == 0:
        return
    cdef bint unpacked = not is_complex(a.dtype) and a.cols <= 6 * UNPACKED_DOTS
    cdef int blocks = pieces(a.cols, UNPACKED_DOTS if unpacked else 128)
    cdef int piece, i, j, width = 4 * pieces(pieces(a.cols, blocks), 4), depth = 960 if unpacked else 2048
    cdef Matrix rows, left, right
    for piece in range(pieces(a.rows, depth)):
        rows = row_piece(a, piece, depth)
        for j in range(pieces(a.cols, width)):
            for i in range(j, pieces(a.cols, width)):
                left, right = col_piece(rows, i, width), col_piece(rows, j, width)
                count_work(a.dtype, 2.0 * entries(left) * right.cols)
                _gemm_with(b"C", b"N", 1, transposed(left), right, 1,
                           block(gram, i * width, j * width, left.cols, right.cols))
