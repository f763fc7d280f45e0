"""The shared block low-rank front. Its stages, and the block columns of its update, are dealt out cyclically.

A stage's owner compresses and eliminates it, and broadcasts the result in its compressed form. Every process
subtracts that from the later stages that it holds, and in the end forms its part of the update from all.
"""

from libc.stddef cimport ptrdiff_t

from pcstrum._dense.entrywise cimport copy
from pcstrum._dense.matrix cimport (GENERAL, SCRATCH, SYMMETRIC, Matrix, new_matrix, pieces, row_block,
                                    rows_from)
from pcstrum._distributed.fronts.panels cimport fetch_blocks_and_columns
from pcstrum._distributed.fronts.redistribution cimport Need
from pcstrum._distributed.fronts.sharing cimport SharedFrontKind, Sharing
from pcstrum._distributed.messages cimport (EVERYONE, Group, allreduce, broadcast, cyclic_owner, transfer,
                                            transfer_bytes, wait_all)
from pcstrum._fronts.archive cimport Archive
from pcstrum._fronts.blr.basis cimport new_basis
from pcstrum._fronts.blr.clusters cimport STAGE_PIVOTS, TILE, Clusters, cluster_rows, first_pivot, row_count
from pcstrum._fronts.blr.product cimport TERM_DEPTH, Term, Terms, set_update_tile, subtract_from_panel
from pcstrum._fronts.blr.stages cimport (CompressedStage, archive_stages, compressed_backward,
                                         compressed_forward, eliminate_stage, front_vectors, mirror_basis,
                                         new_stage_panel, new_stages)
from pcstrum._fronts.dense.assembly cimport assemble_panel
from pcstrum._fronts.dense.elimination cimport Panel, largest_in_border, negative_pivots, pivoting_in_place
from pcstrum._fronts.dense.schur cimport form_tile, quantize_elimination
from pcstrum._fronts.interface cimport Vectors
from pcstrum._fronts.layout cimport Factorization, pivot_count, side_count, update_count
from pcstrum._fronts.sparse cimport Entries, gather_entries
from pcstrum._fronts.update cimport Update, allocate_columns, new_update
from pcstrum._runtime.team cimport parallel_for, scratch

cdef enum:
    NARROWEST = 128         # bound on a stage or a block column; narrower ones hardly compress
    PIECES_PER_PROCESS = 2  # so that the shrinking work stays balanced


cdef class SharedBlockLowRankFront(SharedFrontKind):
    cdef void factor(self, const Factorization* f, int front) noexcept nogil:
        cdef const Group* group = &self.sharing.group
        cdef int k, later, pivots = pivot_count(&f.tree, front)
        cdef Clusters clusters = cluster_rows(
            f, front, pivots if self.sharing.whole_pivot_blocks else _width(pivots, group, STAGE_PIVOTS),
            _width(update_count(&f.tree, front), group, TILE))
        cdef CompressedStage* stages = new_stages(&clusters)
        cdef Panel* panels = _assemble_stages(self.sharing, &clusters, stages)
        cdef Term* terms = <Term*>scratch(clusters.stages * sizeof(Term))
        cdef Terms latest
        for k in range(clusters.stages):
            if _owner(stages + k, group) == group.me:
                terms[k] = eliminate_stage(&clusters, stages + k, panels[k],
                                           pivoting_in_place(f.threshold_pivoting))
            _broadcast_term(group, &clusters, stages + k, terms + k)
            latest = Terms(&clusters, terms + k, 1)
            for later in range(k + 1, clusters.stages):
                if _owner(stages + later, group) == group.me:
                    subtract_from_panel(&latest, later, panels[later])
        _form_own_columns(group, Terms(&clusters, terms, clusters.stages))
        for k in range(clusters.stages):
            if f.quantizes and _owner(stages + k, group) == group.me:
                quantize_elimination(f, front, &stages[k].stage.elimination)

    cdef void forward(self, const Factorization* f, int front, const Vectors* x) noexcept nogil:
        """x1 and x2 are this process's terms of a sum. A stage's rows of x1 end up with its owner."""
        cdef const Group* group = &self.sharing.group
        cdef const CompressedStage* last = <const CompressedStage*>f.fronts[front].factors
        cdef const CompressedStage* s = last - last.number
        cdef Matrix sums = front_vectors(x)
        while s <= last:
            allreduce(group, row_block(sums, s.first, s.pivots))
            if _owner(s, group) == group.me:
                compressed_forward(s, x, sums)
            s += 1
        copy(rows_from(sums, x.pivot.rows), x.update)

    cdef void backward(self, const Factorization* f, int front, const Vectors* x) noexcept nogil:
        """Every process has x2, and gets x1."""
        cdef const Group* group = &self.sharing.group
        cdef const CompressedStage* last = <const CompressedStage*>f.fronts[front].factors
        cdef const CompressedStage* s
        cdef Matrix known = front_vectors(x)
        cdef int k
        for k in range(last.number + 1):
            s = last - k
            if _owner(s, group) == group.me:
                compressed_backward(s, x, known)
            broadcast(group, _owner(s, group), row_block(known, s.first, s.pivots))
        copy(row_block(known, 0, x.pivot.rows), x.pivot)

    cdef void archive(self, const Factorization* f, int front, Archive* a) noexcept nogil:
        archive_stages(a, f, front)

    cdef double largest_multiplier(self, const Factorization* f, int front) noexcept nogil:
        """The stages of other processes have empty borders here."""
        cdef const CompressedStage* last = <const CompressedStage*>f.fronts[front].factors
        cdef double largest = 0
        cdef int k
        for k in range(last.number + 1):
            largest = max(largest, largest_in_border(&(last - k).stage.elimination))
        return largest


cdef inline int _width(int size, const Group* group, int most) noexcept nogil:
    return min(max(pieces(size, PIECES_PER_PROCESS * group.size), NARROWEST), most)


cdef inline int _owner(const CompressedStage* s, const Group* group) noexcept nogil:
    return cyclic_owner(s.number, group.size)


cdef Panel* _assemble_stages(const Sharing* sharing, const Clusters* clusters,
                             const CompressedStage* stages) noexcept nogil:
    """Their panels, of which this process has its own."""
    cdef int k, first, end, owner, count = clusters.stages
    cdef Need* needs = <Need*>scratch(2 * count * sizeof(Need))
    for k in range(count):
        first, end, owner = stages[k].first, first_pivot(clusters, k + 1), _owner(stages + k, &sharing.group)
        needs[k] = Need(owner, first, row_count(clusters), first, end)
        needs[count + k] = Need(owner, first, end, end, row_count(clusters))
    fetch_blocks_and_columns(sharing, clusters.front, needs, side_count(sharing.f) * count, clusters.edge)
    cdef Entries sparse = gather_entries(sharing.f, clusters.front)
    cdef Panel* panels = <Panel*>scratch(count * sizeof(Panel))
    for k in range(count):
        if needs[k].process == sharing.group.me:
            panels[k] = new_stage_panel(clusters, stages + k, 0)
            assemble_panel(sharing.f, clusters.front, stages[k].first, sparse, panels[k])
    return panels


cdef void _broadcast_term(const Group* group, const Clusters* clusters, const CompressedStage* s,
                          Term* term) noexcept nogil:
    """First its shapes, then its values. The second skeleton of a symmetric front is often the first."""
    cdef const Factorization* f = clusters.f
    cdef int side, owner = _owner(s, group), first = clusters.stage_start[s.number + 1]
    cdef int count = clusters.count - first, size = (count + 1) * sizeof(int)
    cdef int skeletons = 1 if f.symmetry == SYMMETRIC and not negative_pivots(&s.stage.elimination) else 2
    cdef int* start[2]
    for side in range(side_count(f)):
        start[side] = start[1] = term.basis[side].start if owner == group.me else <int*>scratch(size)
        transfer_bytes(group, owner, EVERYONE, start[side], size)
    transfer_bytes(group, owner, EVERYONE, &skeletons, sizeof(int))
    wait_all(group)
    for side in range(side_count(f)):
        if owner != group.me:
            term.basis[side] = new_basis(clusters, first, start[side], f.dtype)
        transfer(group, owner, EVERYONE, term.basis[side].values)
    for side in range(skeletons):
        if owner != group.me:
            term.skeleton[side] = term.skeleton[1] = new_matrix(start[side][count], s.pivots, f.dtype,
                                                                SCRATCH)
        transfer(group, owner, EVERYONE, term.skeleton[side])
    wait_all(group)
    if owner != group.me and f.symmetry != GENERAL:
        mirror_basis(clusters, term)


cdef struct OwnColumns:
    Terms terms
    int block


cdef void _form_own_columns(const Group* group, Terms terms) noexcept nogil:
    cdef const Factorization* f = terms.clusters.f
    cdef int edge = terms.clusters.edge, size = update_count(&f.tree, terms.clusters.front)
    cdef Update* update = &f.fronts[terms.clusters.front].update
    cdef OwnColumns columns = OwnColumns(terms, 0)
    update[0] = new_update(size, edge, f.dtype, f.symmetry != GENERAL)
    while columns.block < pieces(size, edge):
        if cyclic_owner(columns.block, group.size) == group.me:
            allocate_columns(update, columns.block)
            parallel_for(pieces(size, edge), _form_tile, &columns,
                         <double>TERM_DEPTH * terms.count * size * edge)
        columns.block += 1


cdef void _form_tile(void* context, ptrdiff_t index) noexcept nogil:
    cdef const OwnColumns* columns = <const OwnColumns*>context
    cdef const Clusters* clusters = columns.terms.clusters
    form_tile(clusters.f, clusters.front, set_update_tile, &columns.terms, clusters.edge, index,
              columns.block)
