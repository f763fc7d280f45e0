"""One stage of a block low-rank front: its elimination, and its part in a solve."""

from libc.string cimport memset

from pcstrum._dense.entrywise cimport copy, set_zero
from pcstrum._dense.matrix cimport (BORROWED, GENERAL, HERMITIAN, KEPT, SCRATCH, new_matrix, new_vectors,
                                    row_block, rows_from)
from pcstrum._fronts.archive cimport archive_number, make_room
from pcstrum._fronts.blr.product cimport conjugated_basis, expand
from pcstrum._fronts.blr.clusters cimport first_pivot, row_count
from pcstrum._fronts.blr.compression cimport Piece, compress_pieces, cut_pieces, free_pieces, join_pieces
from pcstrum._fronts.blr.interpolation cimport add_interpolated, archive_interpolation, restricted
from pcstrum._fronts.dense.elimination cimport eliminate
from pcstrum._fronts.dense.schur cimport record_elimination
from pcstrum._fronts.dense.stage cimport archive_stage, stage_backward, stage_forward
from pcstrum._fronts.layout cimport pivot_rule, side_count
from pcstrum._runtime.team cimport give_back, keep, scratch


cdef CompressedStage* new_stages(const Clusters* clusters) noexcept nogil:
    """They become the front's factors, which point to the last one."""
    cdef size_t size = clusters.stages * sizeof(CompressedStage)
    cdef CompressedStage* stages = <CompressedStage*>memset(keep(size), 0, size)
    cdef int k
    for k in range(clusters.stages):
        stages[k].number, stages[k].first = k, first_pivot(clusters, k)
        stages[k].pivots = first_pivot(clusters, k + 1) - stages[k].first
        stages[k].stage.first = clusters.f.tree.pivot_start[clusters.front] + stages[k].first
    clusters.f.fronts[clusters.front].factors = stages + clusters.stages - 1
    return stages


cdef Panel new_stage_panel(const Clusters* clusters, const CompressedStage* s, int received) noexcept nogil:
    """With room for so many delayed pivots. It is borrowed, until `eliminate_stage` gives it back."""
    cdef int side, pivots = s.pivots + received, rows = row_count(clusters) - s.first - s.pivots
    cdef Panel panel
    panel.pivot = new_matrix(pivots, pivots, clusters.f.dtype, BORROWED)
    for side in range(side_count(clusters.f)):
        panel.border[side] = panel.border[1] = new_matrix(rows, pivots, clusters.f.dtype, BORROWED)
    return panel


cdef Term eliminate_stage(const Clusters* clusters, CompressedStage* s, Panel panel,
                          Pivoting pivoting) noexcept nogil:
    """Compress the borders, and eliminate on their skeletons."""
    cdef const Factorization* f = clusters.f
    cdef Term term
    cdef Piece* pieces = <Piece*>scratch(clusters.count * sizeof(Piece))
    cdef int side, count
    for side in range(side_count(f)):
        count = cut_pieces(clusters, s.first + s.pivots, panel.border[side], pieces)
        compress_pieces(clusters, s.number, side, pieces, count)
        term.skeleton[side] = join_pieces(clusters, s.number, panel.pivot.cols, pieces, &term.basis[side],
                                          &s.interpolation[side])
        free_pieces(pieces, count)
        give_back(panel.border[side].data)
    return eliminate_skeletons(clusters, s, panel.pivot, term, pivoting)


cdef Term eliminate_skeletons(const Clusters* clusters, CompressedStage* s, Matrix pivot, Term term,
                              Pivoting pivoting) noexcept nogil:
    """`term` has the compressed borders. The pivot block is given back."""
    cdef const Factorization* f = clusters.f
    cdef Panel panel
    cdef int side
    panel.pivot = pivot
    for side in range(side_count(f)):
        panel.border[side] = term.skeleton[side]
    if f.symmetry != GENERAL:
        panel.border[1], s.interpolation[1] = panel.border[0], s.interpolation[0]
        _mirror_basis(clusters, &term)
    term.skeleton[1] = eliminate(panel, f.symmetry, pivoting, pivot_rule(f, clusters.front),
                                 &s.stage.elimination)
    term.skeleton[0] = s.stage.elimination.border[0]
    give_back(panel.pivot.data)
    record_elimination(f, clusters.front, &s.stage.elimination)
    if s.stage.elimination.delayed:
        _expand_delayed(clusters, &term, &s.stage.elimination.delayed.panel)
    return term


cdef void _mirror_basis(const Clusters* clusters, Term* term) noexcept nogil:
    """Side 1 of a symmetric front."""
    term.basis[1] = term.basis[0]
    if clusters.f.symmetry == HERMITIAN:
        term.basis[1] = conjugated_basis(clusters, term.basis[0])


cdef void _expand_delayed(const Clusters* clusters, const Term* term, Panel* delayed) noexcept nogil:
    """The next stage takes the delayed columns with all their rows."""
    cdef const Factorization* f = clusters.f
    cdef int side, first = term.basis[0].first
    cdef Matrix whole
    for side in range(side_count(f)):
        whole = new_matrix(row_count(clusters) - clusters.start[first], delayed.pivot.rows, f.dtype,
                           SCRATCH if f.quantizes else KEPT)
        expand(clusters, &term.basis[side], first, clusters.count, delayed.border[side], whole)
        delayed.border[side] = whole
    if f.symmetry != GENERAL:
        delayed.border[1] = delayed.border[0]


cdef Matrix front_vectors(const Vectors* x) noexcept nogil:
    """[x1; x2], as scratch."""
    cdef Matrix both = new_vectors(x.pivot.rows + x.update.rows, x.pivot.cols, x.pivot.dtype, SCRATCH)
    copy(x.pivot, row_block(both, 0, x.pivot.rows))
    copy(x.update, rows_from(both, x.pivot.rows))
    return both


cdef void compressed_forward(const CompressedStage* s, const Vectors* x, Matrix sums) noexcept nogil:
    """Its rows of `sums`, which are `front_vectors`, are solved into x1, and the later ones are updated."""
    cdef const Interpolation* t = &s.interpolation[x.side]
    cdef Matrix own = row_block(x.pivot, s.first, s.pivots)
    cdef Matrix ordered = new_vectors(t.rows, sums.cols, sums.dtype, SCRATCH)
    copy(row_block(sums, s.first, s.pivots), own)
    set_zero(ordered)
    stage_forward(&s.stage, x.side, own, x.whole, row_block(ordered, 0, t.rank))
    add_interpolated(t, ordered, rows_from(sums, s.first + s.pivots))


cdef void compressed_backward(const CompressedStage* s, const Vectors* x, Matrix known) noexcept nogil:
    """Its rows of x1 are solved from the later ones of `known`, which are `front_vectors`, and join those."""
    cdef Matrix own = row_block(x.pivot, s.first, s.pivots)
    stage_backward(&s.stage, x.side, own, x.whole,
                   restricted(&s.interpolation[1 - x.side], rows_from(known, s.first + s.pivots)))
    copy(own, row_block(known, s.first, s.pivots))


cdef void archive_stages(Archive* a, const Factorization* f, int front) noexcept nogil:
    cdef CompressedStage* stages = <CompressedStage*>f.fronts[front].factors
    cdef int k, side, last = stages.number if stages else 0
    stages -= last
    archive_number(a, &last)
    make_room(a, &stages, <size_t>last + 1, sizeof(CompressedStage))
    f.fronts[front].factors = stages + last
    for k in range(last + 1):
        stages[k].number, stages[k].first = k, stages[k - 1].first + stages[k - 1].pivots if k else 0
        archive_number(a, &stages[k].pivots)
        archive_stage(a, &stages[k].stage, f.symmetry)
        for side in range(side_count(f)):
            archive_interpolation(a, &stages[k].interpolation[side])
        stages[k].interpolation[1] = stages[k].interpolation[side_count(f) - 1]
