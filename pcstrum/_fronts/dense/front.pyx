"""The dense front: exact LU or L J L* in one stage, as in any multifrontal solver."""

from libc.stddef cimport ptrdiff_t

from pcstrum._dense.matrix cimport pieces
from pcstrum._fronts.archive cimport Archive, make_room
from pcstrum._fronts.dense.assembly cimport assemble_panel, new_panel
from pcstrum._fronts.dense.elimination cimport Elimination, Panel, largest_in_border
from pcstrum._fronts.dense.schur cimport eliminate_and_update
from pcstrum._fronts.dense.stage cimport (Stage, archive_stage, check_stage, delayed_by_children, own_part,
                                          receive_from_children, stage_backward, stage_forward,
                                          stage_pivoting)
from pcstrum._fronts.interface cimport FrontKind, Vectors
from pcstrum._fronts.layout cimport Factorization, pivot_count, update_count
from pcstrum._fronts.sparse cimport gather_entries
from pcstrum._runtime.platform cimport prefetch
from pcstrum._runtime.team cimport keep

cdef enum:
    CACHE_LINE = 64


cdef class DenseFront(FrontKind):
    def __init__(self):
        self.delays_pivots = True

    cdef void factor(self, const Factorization* f, int front) noexcept nogil:
        cdef Stage* stage = <Stage*>keep(sizeof(Stage))
        cdef int pivots = pivot_count(&f.tree, front)
        cdef Panel panel = new_panel(f, pivots + delayed_by_children(f, front), update_count(&f.tree, front),
                                     f.quantizes)
        f.fronts[front].factors, stage.first = stage, f.tree.pivot_start[front]
        assemble_panel(f, front, 0, gather_entries(f, front), own_part(panel, pivots))
        receive_from_children(f, front, stage, pivots, panel)
        eliminate_and_update(f, front, panel, stage_pivoting(f, front, True), &stage.elimination)

    cdef void forward(self, const Factorization* f, int front, const Vectors* x) noexcept nogil:
        stage_forward(_stage(f, front), x.side, x.pivot, x.whole, x.update)

    cdef void backward(self, const Factorization* f, int front, const Vectors* x) noexcept nogil:
        if front >= 2 and f.kinds[front - 1] == f.kinds[front]:
            _prefetch_next(f, front)
        stage_backward(_stage(f, front), x.side, x.pivot, x.whole, x.update)

    cdef void archive(self, const Factorization* f, int front, Archive* a) noexcept nogil:
        make_room(a, &f.fronts[front].factors, 1, sizeof(Stage))
        archive_stage(a, <Stage*>f.fronts[front].factors, f.symmetry)
        cdef int below = update_count(&f.tree, front)
        if a.loads:
            check_stage(f, _stage(f, front), pivot_count(&f.tree, front), below, below)

    cdef double largest_multiplier(self, const Factorization* f, int front) noexcept nogil:
        return largest_in_border(&_stage(f, front).elimination)


KIND = DenseFront()


cdef inline const Stage* _stage(const Factorization* f, int front) noexcept nogil:
    return <const Stage*>f.fronts[front].factors


cdef inline void _prefetch_next(const Factorization* f, int front) noexcept nogil:
    """The backward sweep takes the fronts against the order of memory, which the processor cannot foresee."""
    cdef const Elimination* following = &_stage(f, front - 1).elimination
    cdef ptrdiff_t line
    for line in range(pieces(sizeof(Stage), CACHE_LINE)):
        prefetch(<char*>f.fronts[front - 2].factors + CACHE_LINE * line)
    for line in range(16):      # enough to start on, after which the kernels fetch ahead themselves
        prefetch(following.border[1].data + CACHE_LINE * line)
    for line in range(4):
        prefetch(following.triangle[1].data + CACHE_LINE * line)
