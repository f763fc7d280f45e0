"""The numeric factorization of a scaled and ordered matrix, with its threads and memory."""

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int8_t, int64_t, uint32_t

from pcstrum._dense.arrays cimport data_of, kind_of, view_of
from pcstrum._dense.group cimport Channel, alone
from pcstrum._dense.matrix cimport Symmetry
from pcstrum._fronts.chain cimport factor_shared_dense
from pcstrum._fronts.dense cimport factor_dense
from pcstrum._fronts.inspection cimport hss_blocks, largest_multiplier
from pcstrum._fronts.layout cimport (
    RANDOMIZED,
    SCALED,
    Factorization,
    Front,
    Holders,
    Lines,
    Record,
    Tree,
    is_due,
)
from pcstrum._fronts.randomized cimport factor_randomized
from pcstrum._fronts.scaled cimport factor_scaled
from pcstrum._fronts.schedule cimport Schedule, Walk, walk_down, walk_up
from pcstrum._fronts.solve cimport Solve, backward_front, forward_front, give_result, take_given
from pcstrum._fronts.update cimport free_update
from pcstrum._runtime.platform cimport Body
from pcstrum._runtime.team cimport (
    PivotRule,
    Tally,
    Team,
    checkpoint,
    now,
    release_scratch,
    scratch_mark,
    tally,
)
from pcstrum.hss._compress cimport Sampling

import numpy as np

FORMS = ("none", "randomized", "scaled")
SYMMETRIES = ("general", "symmetric", "hermitian")
_COUNTS = "flops", "entries", "replaced_pivots", "negative_pivots", "delayed_pivots", "nanoseconds", "rank"
RECORD = np.dtype([(name, "i8") for name in _COUNTS])

cdef enum:
    TASKS_PER_THREAD = 48
    FRONT_OVERHEAD = 1000   # entries that take as long to read as a front takes to visit


cdef struct Run:
    Walk* walk
    Factorization f
    Solve solve


cdef struct Stage:      # shared fronts, which a group visits one after the other
    const int* fronts
    int count
    Body visit
    void* context


cdef class Numeric:
    """Factors on the fronts of `tree`. Each call of `factor` replaces them, and reuses their memory.

    If the tree is one rank's part of a larger one, `holders` has the first rank and the count of ranks of
    each front, and `stages` pairs each group of ranks with the fronts that it shares, the widest first.
    """

    cdef Run run
    cdef Schedule schedule
    cdef readonly object tree
    cdef readonly Team team
    cdef readonly object records
    cdef tuple stages
    cdef dict arrays    # whatever `run` points into

    def __init__(self, tree, Team team, holders=None, int rank=0, stages=()):
        cdef int fronts = len(tree.parent)
        self.tree, self.team, self.arrays, self.stages = tree, team, {}, tuple(stages)
        self.run.f.holders = NULL if holders is None else <Holders*>self.hold("holders", holders, np.intc)
        self.run.f.rank, self.run.f.group = rank, alone()
        self.records = np.zeros(fronts, RECORD)
        first_child, next_sibling = _children(tree.parent)
        self.run.f.tree = Tree(
            len(tree.order),
            fronts,
            <int*>self.hold("pivot_start", tree.pivot_start, np.intc),
            <int64_t*>self.hold("update_start", tree.update_start, np.int64),
            <int*>self.hold("update_index", tree.update_index, np.intc),
            <int*>self.hold("update_position", tree.update_position, np.intc),
            <uint32_t*>self.hold("cluster_path", tree.cluster_path, np.uint32),
            <int*>self.hold("parent", tree.parent, np.intc),
            <int*>self.hold("first_child", first_child, np.intc),
            <int*>self.hold("next_sibling", next_sibling, np.intc),
        )
        self.run.f.fronts = <Front*>self.hold("fronts", np.empty(fronts * sizeof(Front), np.uint8), np.uint8)
        self.run.f.records = <Record*>data_of(self.records, RECORD)
        self.run.solve.f = &self.run.f
        self.run.solve.carried = <char**>self.hold("carried", np.empty(fronts, np.intp), np.intp)
        pivots, rest = np.diff(tree.pivot_start).astype(float), np.diff(tree.update_start)
        self.schedule = Schedule(tree.parent, pivots * (pivots + 2 * rest) + FRONT_OVERHEAD,
                                 TASKS_PER_THREAD * team.threads)
        self.run.walk = &self.schedule.walk

    cdef void* hold(self, name, array, dtype) except? NULL:
        self.arrays[name] = array
        return data_of(array, dtype)

    def factor(self, matrices, orders, scales, smooth, forms, *, dtype, symmetry, double stiffening,
               PivotRule pivot_rule, bint threshold_pivoting, bint whole_pivot_blocks, int components,
               int leaf_size, Sampling sampling, names=None):
        """The first three are pairs: the matrix and its transpose, and for rows and for columns.

        If the matrix is a part of a larger one, `names` has the numbers of its columns there.
        """
        cdef Factorization* f = &self.run.f
        positions = np.empty(self.team.threads * f.tree.size, np.intc)
        for side in range(2):
            if side == 0 or orders[1] is not orders[0]:
                place = np.empty(f.tree.size, np.intc)
                place[orders[side]] = np.arange(f.tree.size, dtype=np.intc)
            f.lines[side] = Lines(
                <int64_t*>data_of(matrices[side].indptr, np.int64),
                <int*>data_of(matrices[side].indices, np.intc),
                <char*>data_of(matrices[side].data, matrices[0].dtype),
                <int*>data_of(orders[side], np.intc),
                <int*>self.hold(("place", side), place, np.intc),
                <double*>self.hold(("scale", side), scales[side], np.float64),
                NULL,
            )
        if names is not None:
            f.lines[1].names = <int*>data_of(names, np.intc)
        f.positions = <int*>data_of(positions, np.intc)
        f.forms = <int8_t*>self.hold("forms", forms, np.int8)
        f.matrix_kind, f.kind = kind_of(matrices[0].dtype), kind_of(dtype)
        f.symmetry = <Symmetry><int>SYMMETRIES.index(symmetry)
        f.components, f.leaf_size, f.sampling = components, leaf_size, sampling
        f.smooth, f.stiffening = <double*>data_of(smooth, np.float64), stiffening
        f.threshold_pivoting, f.whole_pivot_blocks = threshold_pivoting, whole_pivot_blocks
        self.team.shared.pivot_rule = pivot_rule
        self.records[...] = (0, 0, 0, 0, 0, 0, -1)
        self.team.reset()
        self.climb(0, _factor, _factor_front, f)

    def largest_multipliers(self):
        """For each front, the largest modulus in L under its pivot block."""
        return np.array([largest_multiplier(&self.run.f, front) for front in range(self.run.f.tree.fronts)])

    def blocks(self, int front):
        """The first and the end of the pivots, and the rank, of each node in a front's HSS tree."""
        return hss_blocks(&self.run.f, front)

    def solve(self, given, int side, result=None):
        """A^-1 or A^-T times a contiguous block in double precision."""
        result = np.empty_like(given) if result is None else result
        self.run.solve.given, self.run.solve.result = view_of(given), view_of(result)
        self.run.solve.side = side
        try:
            self.climb(0, _forward, forward_front, &self.run.solve)
            self.descend(0)
            self.team.run(_finish, &self.run)
        finally:
            self.team.reset_work(True)
        return result

    cdef int climb(self, int depth, Body walk, Body visit, void* context) except -1:
        """The rank's own fronts by `walk`, then the stages up to `depth`."""
        if depth == len(self.stages):
            return self.team.run(walk, &self.run)
        ranks, fronts = self.stages[depth]
        with ranks.together():
            self.climb(depth + 1, walk, visit, context)
            self.share(ranks, fronts, visit, context)
        return 0

    cdef int descend(self, int depth) except -1:
        if depth == len(self.stages):
            return self.team.run(_backward, &self.run)
        ranks, fronts = self.stages[depth]
        with ranks.together():
            self.share(ranks, fronts[::-1].copy(), backward_front, &self.run.solve)
            self.descend(depth + 1)
        return 0

    cdef int share(self, ranks, fronts, Body visit, void* context) except -1:
        cdef Stage stage = Stage(<int*>data_of(fronts, np.intc), len(fronts), visit, context)
        cdef Channel channel = Channel(ranks)
        self.run.f.group = channel.group
        try:
            return self.team.run(_visit_stage, &stage)
        finally:
            self.run.f.group = alone()


def _children(const int[::1] parent):
    first_child, next_sibling = np.full((2, parent.shape[0]), -1, np.intc)
    cdef int[::1] first = first_child, following = next_sibling
    cdef int front
    for front in range(parent.shape[0] - 1, -1, -1):
        if parent[front] >= 0:
            following[front], first[parent[front]] = first[parent[front]], front
    return first_child, next_sibling


cdef void _factor(void* run, ptrdiff_t _) noexcept nogil:
    walk_up((<Run*>run).walk, _factor_front, &(<Run*>run).f)


cdef void _forward(void* run, ptrdiff_t _) noexcept nogil:
    take_given(&(<Run*>run).solve)
    walk_up((<Run*>run).walk, forward_front, &(<Run*>run).solve)


cdef void _backward(void* run, ptrdiff_t _) noexcept nogil:
    walk_down((<Run*>run).walk, backward_front, &(<Run*>run).solve)


cdef void _finish(void* run, ptrdiff_t _) noexcept nogil:
    give_result(&(<Run*>run).solve)


cdef void _visit_stage(void* context, ptrdiff_t _) noexcept nogil:
    cdef Stage* stage = <Stage*>context
    cdef void* mark = scratch_mark()
    cdef int k
    for k in range(stage.count):
        checkpoint()
        stage.visit(stage.context, stage.fronts[k])
        release_scratch(mark)


cdef void _factor_front(void* context, ptrdiff_t front) noexcept nogil:
    cdef const Factorization* f = <const Factorization*>context
    if not is_due(f, front):
        return
    cdef int child = f.tree.first_child[front]
    cdef Tally before = tally()
    cdef double start = now()
    f.fronts[front].compressed, f.fronts[front].chain = NULL, NULL
    f.fronts[front].slots, f.fronts[front].elimination.delayed = NULL, NULL
    if f.forms[front] == RANDOMIZED:
        factor_randomized(f, front)
    elif f.forms[front] == SCALED and factor_scaled(f, front):
        pass
    elif f.group.size > 1:
        factor_shared_dense(f, front)
    else:
        factor_dense(f, front)
    while child >= 0:
        free_update(&f.fronts[child].update)
        child = f.tree.next_sibling[child]
    f.records[front].replaced_pivots = tally().replaced_pivots - before.replaced_pivots
    f.records[front].flops = tally().flops - before.flops
    f.records[front].nanoseconds = <int64_t>(1e9 * (now() - start))
