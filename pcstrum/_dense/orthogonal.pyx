"""LAPACK's QR factorization and Hermitian eigenvectors, on matrices with contiguous columns."""

from scipy.linalg.cython_lapack cimport (
    cgeqrf,
    cheevd,
    cungqr,
    dgeqrf,
    dorgqr,
    dsyevd,
    sgeqrf,
    sorgqr,
    ssyevd,
    zgeqrf,
    zheevd,
    zungqr,
)

from pcstrum._dense.entrywise cimport copy
from pcstrum._dense.matrix cimport (
    COMPLEX64,
    FLOAT32,
    FLOAT64,
    SCRATCH,
    block,
    count_work,
    double_complex,
    float_complex,
    get,
    item_size,
    new_matrix,
    real_kind,
)
from pcstrum._runtime.team cimport NOT_FINITE, fail, release_scratch, scratch, scratch_mark


cdef void factor_qr(Matrix a, int columns, Matrix r) noexcept nogil:
    """Factor the first `columns` columns of `a`, then overwrite all of `a` with the leading columns of Q.

    The upper triangle of `r` receives R.
    """
    if a.cols == 0:
        return
    cdef void* mark = scratch_mark()
    cdef int info, m = a.rows, lda = a.ld, room = 64 * a.cols
    cdef void* tau = scratch(a.cols * item_size(a.kind))
    cdef void* work = scratch(room * item_size(a.kind))
    cdef double k = columns
    count_work(a.kind, 4.0 * m * a.cols * k - 2 * a.cols * k * k + 2 * k**3 / 3)
    if a.kind == FLOAT32:
        sgeqrf(&m, &columns, <float*>a.data, &lda, <float*>tau, <float*>work, &room, &info)
    elif a.kind == FLOAT64:
        dgeqrf(&m, &columns, <double*>a.data, &lda, <double*>tau, <double*>work, &room, &info)
    elif a.kind == COMPLEX64:
        cgeqrf(&m, &columns, <float_complex*>a.data, &lda, <float_complex*>tau, <float_complex*>work,
               &room, &info)
    else:
        zgeqrf(&m, &columns, <double_complex*>a.data, &lda, <double_complex*>tau, <double_complex*>work,
               &room, &info)
    copy(block(a, 0, 0, r.rows, r.cols), r)
    if a.kind == FLOAT32:
        sorgqr(&m, &a.cols, &columns, <float*>a.data, &lda, <float*>tau, <float*>work, &room, &info)
    elif a.kind == FLOAT64:
        dorgqr(&m, &a.cols, &columns, <double*>a.data, &lda, <double*>tau, <double*>work, &room, &info)
    elif a.kind == COMPLEX64:
        cungqr(&m, &a.cols, &columns, <float_complex*>a.data, &lda, <float_complex*>tau,
               <float_complex*>work, &room, &info)
    else:
        zungqr(&m, &a.cols, &columns, <double_complex*>a.data, &lda, <double_complex*>tau,
               <double_complex*>work, &room, &info)
    release_scratch(mark)


cdef void eigenvectors(Matrix a, double* values) noexcept nogil:
    """Overwrite a Hermitian matrix, given by its lower triangle, with its eigenvectors; values ascend."""
    if a.rows == 0:
        return
    cdef void* mark = scratch_mark()
    cdef int i, info, n = a.rows, lda = a.ld, room = 2 * n * n + 64 * n + 1, integer_room = 5 * n + 3
    cdef Matrix w = new_matrix(n, 1, real_kind(a.kind), SCRATCH)
    cdef void* work = scratch(room * item_size(a.kind))
    cdef void* real_work = scratch(room * item_size(w.kind) if a.kind != w.kind else 0)
    cdef int* integers = <int*>scratch(integer_room * sizeof(int))
    count_work(a.kind, 14.0 / 3 * n * n * n)
    if a.kind == FLOAT32:
        ssyevd(b"V", b"L", &n, <float*>a.data, &lda, <float*>w.data, <float*>work, &room, integers,
               &integer_room, &info)
    elif a.kind == FLOAT64:
        dsyevd(b"V", b"L", &n, <double*>a.data, &lda, <double*>w.data, <double*>work, &room, integers,
               &integer_room, &info)
    elif a.kind == COMPLEX64:
        cheevd(b"V", b"L", &n, <float_complex*>a.data, &lda, <float*>w.data, <float_complex*>work, &room,
               <float*>real_work, &room, integers, &integer_room, &info)
    else:
        zheevd(b"V", b"L", &n, <double_complex*>a.data, &lda, <double*>w.data, <double_complex*>work, &room,
               <double*>real_work, &room, integers, &integer_room, &info)
    if info != 0:
        fail(NOT_FINITE)
    for i in range(n):
        values[i] = get(w, i, 0).real
    release_scratch(mark)
