from pcstrum._dense.matrix cimport Matrix, Symmetry
from pcstrum._fronts.archive cimport Archive
from pcstrum._fronts.dense.elimination cimport Elimination, Panel, Pivoting
from pcstrum._fronts.layout cimport Factorization


cdef struct Stage:
    Elimination elimination
    int* slots      # if it took over delayed pivots, the rows of a solve's vectors for its pivot block
    int first       # the slot of its own first pivot


cdef Pivoting stage_pivoting(const Factorization* f, int front, bint is_last) noexcept nogil
cdef int delayed_by(const Factorization* f, int child) noexcept nogil
cdef int delayed_by_children(const Factorization* f, int front) noexcept nogil
cdef Panel own_part(Panel panel, int pivots) noexcept nogil
cdef void receive_from_children(const Factorization* f, int front, Stage* stage, int own,
                                Panel panel) noexcept nogil
cdef void receive_from_stage(const Factorization* f, const Stage* sender, Stage* stage, int own,
                             Panel panel) noexcept nogil
cdef void make_room_for_delayed(Stage* stage, int own, Panel panel) noexcept nogil
cdef void place_delayed(const Factorization* f, Panel delayed, const int* positions, int own, int first,
                        Panel panel) noexcept nogil
cdef void archive_stage(Archive* a, Stage* stage, Symmetry symmetry) noexcept nogil
cdef void check_stage(const Factorization* f, const Stage* stage, int own, int border_rows,
                      int mirrored_rows) noexcept nogil
cdef void stage_forward(const Stage* stage, int side, Matrix own, Matrix whole, Matrix x2) noexcept nogil
cdef void stage_backward(const Stage* stage, int side, Matrix own, Matrix whole, Matrix x2) noexcept nogil
cdef Matrix pivot_rows(const Stage* stage, Matrix own, Matrix whole) noexcept nogil


cdef inline int delayed_slot(const Stage* stage, int k) noexcept nogil:
    """That of the k-th pivot that it has just delayed."""
    cdef int row = stage.elimination.border[0].cols + k
    return stage.slots[row] if stage.slots else stage.first + row
