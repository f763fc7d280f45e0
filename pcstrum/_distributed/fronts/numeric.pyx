"""One process's part of the factorization: its own subtrees as tasks, then the shared fronts in step."""

from libc.stddef cimport ptrdiff_t

from pcstrum._dense.arrays cimport data_of
from pcstrum._distributed.fronts.sharing cimport Holders, Intake, SharedFrontKind, Sharing, is_held
from pcstrum._distributed.messages cimport Communicator
from pcstrum._fronts.interface cimport FrontKind
from pcstrum._fronts.numeric cimport Numeric
from pcstrum._runtime.platform cimport Body
from pcstrum._runtime.team cimport Team, checkpoint, release_scratch, scratch_mark

import numpy as np

from pcstrum._distributed.fronts.blr import SharedBlockLowRankFront
from pcstrum._distributed.fronts.dense import SharedDenseFront
from pcstrum._distributed.fronts.randomized import SharedRandomizedFront
from pcstrum._distributed.fronts.scaled import SharedScaledFront

# A kind that is missing here is dense wherever it is shared.
SHARED_KINDS = {
    "blr": SharedBlockLowRankFront,
    "randomized": SharedRandomizedFront,
    "scaled": SharedScaledFront,
}


cdef struct Visitor:
    const Sharing* sharing
    Body visit
    void* context
    const int* fronts   # of a stage, in the order of the visit
    int count


cdef class SharedNumeric(Numeric):
    """`holders` has the first process and the count of processes of each front.

    `stages` pairs each group of `ranks` with the fronts that it shares, the widest group first.
    """

    cdef Sharing sharing
    cdef object ranks
    cdef tuple stages

    def __init__(self, tree, Team team, holders, ranks, stages):
        super().__init__(tree, team)
        self.ranks, self.stages = ranks, tuple(stages)
        self.sharing.f, self.sharing.process = &self.f, ranks.rank
        self.sharing.holders = <Holders*>self.hold("holders", holders, np.intc)
        self.sharing.intakes = <Intake**>self.hold("intakes", np.zeros(len(holders), np.intp), np.intp)
        self.sharing.spare_rows = &self.tree_solve.spare_rows

    @property
    def spare_rows(self):
        """Of a solve's vectors."""
        return self.tree_solve.spare_rows

    def factor(self, *arguments, **settings):
        self.tree_solve.spare_rows = 0
        super().factor(*arguments, **settings)

    def prepare_to_load(self, spare_rows):
        """With those of the saved factors, or None if they have format 1."""
        self.sharing.loads_format_1, self.tree_solve.spare_rows = spare_rows is None, spare_rows or 0

    cdef object kinds_by_front(self, str compression, compressed):
        cdef SharedFrontKind dense = SharedDenseFront(), large = SHARED_KINDS.get(compression,
                                                                                  SharedDenseFront)()
        dense.sharing = large.sharing = &self.sharing
        first, count = self.arrays["holders"].T
        kinds = np.where(count > 1, np.where(compressed, large, dense),
                         Numeric.kinds_by_front(self, compression, compressed))
        kinds[(self.ranks.rank < first) | (self.ranks.rank >= first + count)] = FrontKind()
        return kinds

    cdef int run(self, Body body, void* context) except -1:
        with self.ranks.together():
            self.team.run(body, context)
        return 0

    cdef int climb(self, Body visit, void* context) except -1:
        return self.climb_from(0, Visitor(&self.sharing, visit, context, NULL, 0))

    cdef int descend(self, Body visit, void* context) except -1:
        return self.descend_from(0, Visitor(&self.sharing, visit, context, NULL, 0))

    # The blocks of the stages nest, so that a failure reaches every group that waits for this process.

    cdef int climb_from(self, int stage, Visitor visitor) except -1:
        if stage == len(self.stages):
            return Numeric.climb(self, _visit_if_own, &visitor)
        ranks, fronts = self.stages[stage]
        with ranks.together():
            self.climb_from(stage + 1, visitor)
            self.visit_in_step(ranks, fronts, visitor)
        return 0

    cdef int descend_from(self, int stage, Visitor visitor) except -1:
        if stage == len(self.stages):
            return Numeric.descend(self, _visit_if_own, &visitor)
        ranks, fronts = self.stages[stage]
        with ranks.together():
            self.visit_in_step(ranks, fronts[::-1].copy(), visitor)
            self.descend_from(stage + 1, visitor)
        return 0

    cdef int visit_in_step(self, ranks, fronts, Visitor visitor) except -1:
        cdef Communicator communicator = Communicator(ranks)
        self.sharing.group = communicator.group
        visitor.fronts, visitor.count = <int*>data_of(fronts, np.intc), len(fronts)
        with communicator.mailbox:
            self.team.run(_visit_stage, &visitor)
        return 0


cdef void _visit_if_own(void* context, ptrdiff_t front) noexcept nogil:
    cdef const Visitor* visitor = <const Visitor*>context
    if visitor.sharing.holders[front].count == 1 and is_held(visitor.sharing, front):
        visitor.visit(visitor.context, front)


cdef void _visit_stage(void* context, ptrdiff_t _) noexcept nogil:
    cdef const Visitor* visitor = <const Visitor*>context
    cdef void* mark = scratch_mark()
    cdef int k
    for k in range(visitor.count):
        checkpoint()
        visitor.visit(visitor.context, visitor.fronts[k])
        release_scratch(mark)
