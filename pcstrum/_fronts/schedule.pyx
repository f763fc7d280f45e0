"""Walks over the tree of fronts as tasks. They end with the team's run, not with the call.

No task waits for another, and nothing recurses on the tree's depth. Going up, the last child to finish
carries on with its parent, and subtrees start in postorder, so that few updates are alive at once.
Threads that run out of subtrees join the loops inside the large fronts.
"""

from pcstrum._dense.arrays cimport data_of
from pcstrum._runtime.platform cimport fetch_add
from pcstrum._runtime.team cimport checkpoint, release_scratch, scratch_mark, spawn, thread_count

import numpy as np


cdef class Schedule:
    """Groups the fronts of a postordered forest, with the given weights, into about `tasks` units."""

    def __init__(self, const int[::1] parent, weights, int tasks):
        cdef double[::1] weight = np.array(weights, float)
        cdef int front, up, begin = 0, count = 0, fronts = parent.shape[0]
        cdef int[::1] unit_of = np.empty(fronts, np.intc)
        cdef double limit = np.sum(weights) / tasks
        for front in range(fronts):
            if parent[front] >= 0:
                weight[parent[front]] += weight[front]
        self.storage = np.empty((fronts + 1) * sizeof(Unit), np.uint8)
        cdef Unit* units = <Unit*>data_of(self.storage, np.uint8)
        for front in range(fronts):
            up = parent[front]
            if weight[front] <= limit and up >= 0 and weight[up] <= limit:
                continue
            if count and units[count - 1].parent == up and units[count - 1].weight + weight[front] <= limit:
                units[count - 1].end = front + 1
                units[count - 1].weight += weight[front]
            else:
                units[count] = Unit(begin, front + 1, up, -1, -1, -1, 0, 0, weight[front])
                count += 1
            unit_of[front], begin = count - 1, front + 1
        for front in range(count):
            if units[front].parent >= 0:
                _adopt(units, unit_of[units[front].parent], front)
        self.storage = self.storage[:(count + 1) * sizeof(Unit)].copy()
        self.walk.units, self.walk.count = <Unit*>data_of(self.storage, np.uint8), count


cdef void _adopt(Unit* units, int parent, int child) noexcept nogil:
    cdef Unit* own = &units[parent]
    units[child].parent, units[child].next_sibling = parent, own.first_child
    own.first_child = child
    own.children += 1
    if own.heaviest_child < 0 or units[child].weight > units[own.heaviest_child].weight:
        own.heaviest_child = child


cdef void walk_up(void* context, ptrdiff_t _) noexcept nogil:
    """Visit each front of a Walk after its children."""
    cdef Walk* walk = <Walk*>context
    cdef int unit
    for unit in range(walk.count):
        walk.units[unit].waiting_for = walk.units[unit].children
    _start(walk, _climb)


cdef void walk_down(void* context, ptrdiff_t _) noexcept nogil:
    """Visit each front of a Walk after its parent."""
    _start(<Walk*>context, _take_roots)


cdef void _start(Walk* walk, Body task) noexcept nogil:
    walk.next = 0
    for _ in range(1, thread_count()):
        spawn(task, walk, 0)
    task(walk, 0)


cdef void visit_front(Body visit, void* context, int front, int step) noexcept nogil:
    """`step` counts the visits of the task."""
    cdef void* mark = scratch_mark()
    if step % 64 == 0:
        checkpoint()
    visit(context, front)
    release_scratch(mark)


cdef void _climb(void* context, ptrdiff_t _) noexcept nogil:
    cdef Walk* walk = <Walk*>context
    cdef int64_t index = fetch_add(&walk.next, 1)
    cdef Unit* unit
    cdef int front
    while index < walk.count:
        unit = &walk.units[index] if walk.units[index].children == 0 else NULL
        while unit:
            for front in range(unit.first, unit.end):
                visit_front(walk.visit, walk.context, front, front - unit.first)
            unit = &walk.units[unit.parent] if unit.parent >= 0 else NULL
            if unit and fetch_add(&unit.waiting_for, -1) > 1:
                unit = NULL
        index = fetch_add(&walk.next, 1)


cdef void _take_roots(void* context, ptrdiff_t _) noexcept nogil:
    cdef Walk* walk = <Walk*>context
    cdef int64_t index = fetch_add(&walk.next, 1)
    while index < walk.count:
        if walk.units[index].parent < 0:
            _descend(walk, index)
        index = fetch_add(&walk.next, 1)


cdef void _descend(void* context, ptrdiff_t index) noexcept nogil:
    """OpenMP may run a spawned task at once; spawning only the lighter children bounds that nesting."""
    cdef Walk* walk = <Walk*>context
    cdef Unit* unit
    cdef int front, child
    while index >= 0:
        unit = &walk.units[index]
        for front in range(unit.end - 1, unit.first - 1, -1):
            visit_front(walk.visit, walk.context, front, unit.end - 1 - front)
        child = unit.first_child
        while child >= 0:
            if child != unit.heaviest_child:
                spawn(_descend, walk, child)
            child = walk.units[child].next_sibling
        index = unit.heaviest_child
