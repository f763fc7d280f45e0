from libc.stdint cimport int64_t

from pcstrum._dense.matrix cimport Matrix, Symmetry
from pcstrum._dense.packed cimport Packed
from pcstrum._dense.pivots cimport Pivot, PivotRule
from pcstrum._fronts.archive cimport Archive
from pcstrum._fronts.dense.remainders cimport Remainders


cdef struct Panel:     # the fully summed rows and columns of a front
    Matrix pivot        # F11; only its lower triangle if symmetric
    Matrix[2] border    # F21 and F12^T, which are one matrix if symmetric


cdef enum Pivoting:
    WITHIN_BLOCKS       # without regard to the border: the fastest, and stable on a definite matrix
    STATIC              # by threshold; a pivot that fails the test is used anyway, or raised
    DELAYED             # by threshold; a pivot that fails the test is left to the parent


cdef struct Delayed:    # the rows and columns of the pivot block that found no stable pivot
    Matrix[2] factors   # their rows of L and of U^T
    Panel panel       # their part of the Schur complement, which the parent takes over


cdef struct Elimination:
    Pivot* pivots[2]    # of the rows and of the columns; NULL if they do nothing
    Delayed* delayed    # or NULL
    Packed[2] triangle  # L11 and U11^T
    Matrix[2] border    # L21 and U12^T
    float* scales[2]    # of their columns, if they are in 16 bits; else NULL
    Remainders* remainders[2]   # only with scales; or NULL
    double compliance   # the sum of 1 / |pivot|
    double log_modulus  # of the determinant of the eliminated block,
    double phase        # and its argument


cdef Matrix eliminate(Panel panel, Symmetry symmetry, Pivoting pivoting, PivotRule rule,
                      Elimination* result) noexcept nogil
cdef void quantize_borders(Elimination* e, Symmetry symmetry) noexcept nogil
cdef void archive_elimination(Archive* a, Elimination* e, Symmetry symmetry) noexcept nogil
cdef int checked_pivots(const Elimination* e, int border_rows, int mirrored_rows) noexcept nogil
cdef int negative_pivots(const Elimination* e) noexcept nogil
cdef int64_t stored_entries(const Elimination* e, Symmetry symmetry) noexcept nogil
cdef double largest_in_border(const Elimination* e) noexcept nogil
cdef void eliminate_forward(const Elimination* e, int side, Matrix x1, Matrix x2) noexcept nogil
cdef void eliminate_backward(const Elimination* e, int side, Matrix x1, Matrix x2) noexcept nogil


cdef inline Pivoting pivoting_in_place(bint by_threshold) noexcept nogil:
    """For a front that cannot delay."""
    return STATIC if by_threshold else WITHIN_BLOCKS


cdef inline int delayed_count(const Elimination* e) noexcept nogil:
    return e.delayed.panel.pivot.rows if e.delayed else 0
