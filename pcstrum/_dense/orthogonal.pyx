"""LAPACK's QR factorization, on matrices with contiguous columns."""

from scipy.linalg.cython_lapack cimport cgeqrf, cungqr, dgeqrf, dorgqr, sgeqrf, sorgqr, zgeqrf, zungqr

from pcstrum._dense.entrywise cimport copy
from pcstrum._dense.matrix cimport (COMPLEX64, FLOAT32, FLOAT64, block, count_work, double_complex,
                                    float_complex, item_size)
from pcstrum._runtime.team cimport release_scratch, scratch, scratch_mark


cdef void factor_qr(Matrix a, int columns, Matrix r) noexcept nogil:
    """Factor the first `columns` columns of `a`, then overwrite all of `a` with the leading columns of Q.

    The upper triangle of `r` receives R.
    """
    if a.cols == 0:
        return
    cdef void* mark = scratch_mark()
    cdef int info, m = a.rows, lda = a.ld, room = 64 * a.cols
    cdef void* tau = scratch(a.cols * item_size(a.dtype))
    cdef void* work = scratch(room * item_size(a.dtype))
    cdef double k = columns
    count_work(a.dtype, 4.0 * m * a.cols * k - 2 * a.cols * k * k + 2 * k**3 / 3)
    if a.dtype == FLOAT32:
        sgeqrf(&m, &columns, <float*>a.data, &lda, <float*>tau, <float*>work, &room, &info)
    elif a.dtype == FLOAT64:
        dgeqrf(&m, &columns, <double*>a.data, &lda, <double*>tau, <double*>work, &room, &info)
    elif a.dtype == COMPLEX64:
        cgeqrf(&m, &columns, <float_complex*>a.data, &lda, <float_complex*>tau, <float_complex*>work,
               &room, &info)
    else:
        zgeqrf(&m, &columns, <double_complex*>a.data, &lda, <double_complex*>tau, <double_complex*>work,
               &room, &info)
    copy(block(a, 0, 0, r.rows, r.cols), r)
    if a.dtype == FLOAT32:
        sorgqr(&m, &a.cols, &columns, <float*>a.data, &lda, <float*>tau, <float*>work, &room, &info)
    elif a.dtype == FLOAT64:
        dorgqr(&m, &a.cols, &columns, <double*>a.data, &lda, <double*>tau, <double*>work, &room, &info)
    elif a.dtype == COMPLEX64:
        cungqr(&m, &a.cols, &columns, <float_complex*>a.data, &lda, <float_complex*>tau,
               <float_complex*>work, &room, &info)
    else:
        zungqr(&m, &a.cols, &columns, <double_complex*>a.data, &lda, <double_complex*>tau,
               <double_complex*>work, &room, &info)
    release_scratch(mark)
