"""The numeric factorization of a scaled and ordered matrix, with its threads and memory."""

from cpython.object cimport PyObject
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int64_t, uint32_t

from pcstrum._dense.arrays cimport data_of, dtype_code, view_of
from pcstrum._dense.matrix cimport COMPLEX128, HERMITIAN, Dtype, Symmetry, is_complex
from pcstrum._fronts.archive cimport Archive, archive_number, require
from pcstrum._fronts.interface cimport FrontKind
from pcstrum._fronts.layout cimport Front, Record, Tree, pivot_count, update_count
from pcstrum._fronts.schedule cimport visit_front, walk_down, walk_up
from pcstrum._fronts.solve cimport (backward_front, conjugate_between_sweeps, forward_front, give_result,
                                    take_given)
from pcstrum._fronts.update cimport free_update
from pcstrum._runtime.team cimport checkpoint, counted_flops, now
from pcstrum.hss._compress cimport Sampling

from importlib import import_module

import numpy as np

SYMMETRIES = ("general", "symmetric", "hermitian")
_COUNTS = ("flops", "entries", "quantized_entries", "replaced_pivots", "negative_pivots", "delayed_pivots",
           "compliance", "nanoseconds", "hss_rank")
RECORD = np.dtype([(name, "i8") for name in _COUNTS] + [("log_modulus", "f8"), ("phase", "f8")])

cdef enum:
    TASKS_PER_THREAD = 48   # enough for the threads to end together
    FRONT_OVERHEAD = 1000   # entries that take as long to read as a front takes to visit


cdef struct Archiving:
    Factorization* f
    Archive archive


cdef class Numeric:
    """Factors on the fronts of `tree`. Each call of `factor` replaces them, and reuses their memory."""

    def __init__(self, tree, Team team):
        cdef int fronts = len(tree.parent)
        self.tree, self.team, self.arrays = tree, team, {}
        self.records = np.zeros(fronts, RECORD)
        first_child, next_sibling = _children(tree.parent)
        self.f.tree = Tree(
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
        self.f.fronts = <Front*>self.hold("fronts", np.zeros(fronts * sizeof(Front), np.uint8), np.uint8)
        self.f.records = <Record*>data_of(self.records, RECORD)
        self.tree_solve.f = &self.f
        self.tree_solve.carried = <char**>self.hold("carried", np.zeros(fronts, np.intp), np.intp)
        pivots, update_sizes = np.diff(tree.pivot_start).astype(float), np.diff(tree.update_start)
        self.schedule = Schedule(tree.parent, pivots * (pivots + 2 * update_sizes) + FRONT_OVERHEAD,
                                 TASKS_PER_THREAD * team.threads)

    cdef void* hold(self, name, array, dtype) except? NULL:
        self.arrays[name] = array
        return data_of(array, dtype)

    def factor(self, matrices, orders, scales, near_null, compressed, skipped, *, str compression, dtype,
               bint quantizes, symmetry, double stiffening, double tiny_pivot, double replacement,
               bint threshold_pivoting, int leaf_size, Sampling sampling):
        """The first four are pairs, for the rows and for the columns: see Lines.

        The fronts flagged in `compressed` get the kind `compression`, and the others are dense. Those flagged
        in `skipped`, which must include their ancestors, are left out.
        """
        cdef Factorization* f = &self.f
        positions = np.empty(self.team.threads * f.tree.size, np.intc)
        self.place_lines(orders, scales)
        for side in range(2):
            f.lines[side].start = <int64_t*>data_of(matrices[side].indptr, np.int64)
            f.lines[side].index = <int*>data_of(matrices[side].indices, np.intc)
            f.lines[side].values = <char*>data_of(matrices[side].data, matrices[0].dtype)
            f.lines[side].order = <int*>data_of(orders[side], np.intc)
            f.lines[side].near_null = <float*>data_of(near_null[side], np.float32)
        f.near_null_count = near_null[1].shape[1]
        f.positions = <int*>data_of(positions, np.intc)
        kinds = np.where(skipped, FrontKind(), self.kinds_by_front(compression, compressed))
        f.kinds = <PyObject**>self.hold("kinds", kinds, object)
        f.matrix_dtype, f.dtype = dtype_code(matrices[0].dtype), dtype_code(dtype)
        f.symmetry = <Symmetry><int>SYMMETRIES.index(symmetry)
        f.quantizes, f.leaf_size, f.sampling = quantizes, leaf_size, sampling
        f.stiffening, f.threshold_pivoting = stiffening, threshold_pivoting
        f.tiny_pivot, f.replacement = tiny_pivot, replacement
        self.records[...] = 0
        self.records["hss_rank"] = -1
        self.arrays["fronts"][...] = 0
        self.team.reset()
        self.climb(_factor_front, f)

    cdef int place_lines(self, orders, scales) except -1:
        """Set what a solve needs of the Lines."""
        for side in range(2):
            if side == 0 or orders[1] is not orders[0]:
                place = np.empty(self.f.tree.size, np.intc)
                place[orders[side]] = np.arange(self.f.tree.size, dtype=np.intc)
            self.f.lines[side].place = <int*>self.hold(("place", side), place, np.intc)
            self.f.lines[side].scale = <double*>self.hold(("scale", side), scales[side], np.float64)
        return 0

    def save(self, target=None):
        """Write the factors into an array of zero bytes. Returns how many they take."""
        return self.archive(target, False)

    def load(self, source, orders, scales, compressed, *, str compression, symmetry):
        """Take the factors from what `save` wrote, which must stay as it is. The rest is as in `factor`."""
        self.place_lines(orders, scales)
        self.f.kinds = <PyObject**>self.hold("kinds", self.kinds_by_front(compression, compressed), object)
        self.f.symmetry = <Symmetry><int>SYMMETRIES.index(symmetry)
        self.hold("source", source, np.uint8)
        self.archive(source, True)

    cdef object archive(self, array, bint loads):
        cdef Archiving work = Archiving(&self.f, Archive(NULL, 0, 0, loads, False, 0))
        if array is not None:
            work.archive.data, work.archive.size = <char*>data_of(array, np.uint8), len(array)
        self.team.run(_archive_fronts, &work)
        return work.archive.used

    cdef object kinds_by_front(self, str compression, compressed):
        return np.where(compressed, _kind(compression), _kind("none"))

    def solve(self, given, int side, result=None):
        """A^-1 or A^-T times a contiguous block in double precision."""
        cdef TreeSolve* s = &self.tree_solve
        result = np.empty_like(given) if result is None else result
        s.given, s.result, s.side = view_of(given), view_of(result), side
        try:
            # A small solve would spend most of its time in starting runs. A subclass acts between them.
            if self.team.shared.threads == 1 and type(self) is Numeric:
                self.run(_solve_in_order, s)
            else:
                self.run(take_given, s)
                self.climb(forward_front, s)
                if self.f.symmetry == HERMITIAN:
                    self.run(conjugate_between_sweeps, s)
                self.descend(backward_front, s)
                self.run(give_result, s)
        finally:
            self.team.reset_work(True)
        return result

    def largest_multipliers(self):
        return np.array([(<FrontKind>self.f.kinds[front]).largest_multiplier(&self.f, front)
                         for front in range(self.f.tree.fronts)])

    def blocks(self, int front):
        return (<FrontKind>self.f.kinds[front]).hss_blocks(&self.f, front)

    cdef int run(self, Body body, void* context) except -1:
        return self.team.run(body, context)

    cdef int climb(self, Body visit, void* context) except -1:
        """Call `visit(context, front)` on each front after its children."""
        self.schedule.walk.visit, self.schedule.walk.context = visit, context
        return self.team.run(walk_up, &self.schedule.walk)

    cdef int descend(self, Body visit, void* context) except -1:
        """Call `visit(context, front)` on each front after its parent."""
        self.schedule.walk.visit, self.schedule.walk.context = visit, context
        return self.team.run(walk_down, &self.schedule.walk)


cdef FrontKind _kind(str compression):
    return import_module(f"pcstrum._fronts.{'dense' if compression == 'none' else compression}.front").KIND


def _children(const int[::1] parent):
    first_child, next_sibling = np.full((2, parent.shape[0]), -1, np.intc)
    cdef int[::1] first = first_child, following = next_sibling
    cdef int front
    for front in range(parent.shape[0] - 1, -1, -1):
        if parent[front] >= 0:
            following[front], first[parent[front]] = first[parent[front]], front
    return first_child, next_sibling


cdef void _factor_front(void* context, ptrdiff_t front) noexcept nogil:
    cdef const Factorization* f = <const Factorization*>context
    cdef int child = f.tree.first_child[front]
    cdef int64_t before = counted_flops()
    cdef double start = now()
    (<FrontKind>f.kinds[front]).factor(f, front)
    while child >= 0:
        free_update(&f.fronts[child].update)
        child = f.tree.next_sibling[child]
    f.records[front].flops = counted_flops() - before
    f.records[front].nanoseconds = <int64_t>(1e9 * (now() - start))


cdef void _solve_in_order(void* solve, ptrdiff_t _) noexcept nogil:
    cdef const Factorization* f = (<TreeSolve*>solve).f
    cdef int step
    take_given(solve, 0)
    for step in range(f.tree.fronts):
        visit_front(forward_front, solve, step, step)
    if f.symmetry == HERMITIAN:
        conjugate_between_sweeps(solve, 0)
    for step in range(f.tree.fronts):
        visit_front(backward_front, solve, f.tree.fronts - 1 - step, step)
    give_result(solve, 0)


cdef void _archive_fronts(void* context, ptrdiff_t _) noexcept nogil:
    cdef Archiving* work = <Archiving*>context
    cdef Archive* a = &work.archive
    cdef int front, dtype = work.f.dtype
    archive_number(a, &dtype)
    require(dtype <= COMPLEX128)
    work.f.dtype, a.is_complex = <Dtype>dtype, is_complex(<Dtype>dtype)
    for front in range(work.f.tree.fronts):
        checkpoint()
        a.front_rows = pivot_count(&work.f.tree, front) + update_count(&work.f.tree, front)
        (<FrontKind>work.f.kinds[front]).archive(work.f, front, a)
    require(a.used == a.size or not a.loads)
