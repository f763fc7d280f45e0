"""The dominant subspace of a positive semidefinite matrix."""

from pcstrum._dense.entrywise cimport swap_rows
from pcstrum._dense.matrix cimport transposed
from pcstrum._dense.orthogonal cimport eigenvectors
from pcstrum._runtime.team cimport scratch


cdef int split_spectrum(Matrix gram, double threshold) noexcept nogil:
    cdef double* values = <double*>scratch(gram.rows * sizeof(double))
    cdef int k, kept = 0
    eigenvectors(gram, values)
    for k in range(gram.rows):
        kept += values[k] > threshold
    for k in range(gram.rows // 2):
        swap_rows(transposed(gram), k, gram.rows - 1 - k)
    return kept
