"""One HSS matrix with its threads and memory. The public class checks every argument first."""

from libc.stddef cimport ptrdiff_t

from pcstrum._dense.arrays cimport array_of, data_of, dtype_code, view_of
from pcstrum._dense.indexed cimport Places
from pcstrum._dense.matrix cimport Matrix, block, entries
from pcstrum._dense.pivots cimport PivotRule
from pcstrum._runtime.team cimport INTERRUPTED, Team, fail
from pcstrum.hss._clusters cimport split_recursively
from pcstrum.hss._compress cimport Sampling, Source, compress
from pcstrum.hss._access cimport extract_hss, multiply_hss
from pcstrum.hss._generators cimport Hss
from pcstrum.hss._ulv cimport Ulv, factor_ulv, ulv_backward, ulv_forward

import numpy as np


cdef struct State:
    Source source
    Sampling sampling
    int size
    int leaf_size
    Hss hss
    Ulv ulv
    # The operands of the call in progress
    int side
    Matrix x
    Matrix y
    Places rows
    Places cols


cdef class Compiled(Team):
    cdef State state
    cdef object source

    def compress(self, source, int size, dtype, int leaf_size, Sampling sampling):
        """`source` has `multiply(x, side)` and `extract(rows, cols)`."""
        self.state.source = Source(<void*>self, _multiply_source, _extract_source, NULL, dtype_code(dtype))
        self.state.sampling, self.state.size, self.state.leaf_size = sampling, size, leaf_size
        self.source = source
        try:
            self.run(_compress, &self.state)
        finally:
            self.source = None

    @property
    def max_rank(self):
        return self.state.hss.max_rank

    @property
    def samples(self):
        return self.state.hss.samples

    @property
    def entries(self):
        cdef ptrdiff_t total = 0
        for node in range(self.state.hss.tree.count):
            total += entries(self.state.hss.nodes[node].diagonal)
            for side in range(2):
                total += entries(self.state.hss.nodes[node].basis[side].e)
                total += entries(self.state.hss.nodes[node].coupling[side])
        return total

    def multiply(self, x, y, int side):
        self.state.x, self.state.y, self.state.side = view_of(x), view_of(y), side
        self.run(_multiply, &self.state)

    def extract(self, rows, cols, result):
        self.state.rows = Places(<int*>data_of(rows, np.intc), 0)
        self.state.cols = Places(<int*>data_of(cols, np.intc), 0)
        self.state.y = view_of(result)
        self.run(_extract, &self.state)

    def solve(self, x, int side):
        self.state.x, self.state.side = view_of(x), side
        self.run(_solve, &self.state)


cdef int _halve(void* leaf_size, int _start, int size) noexcept nogil:
    return size // 2 if size > (<int*>leaf_size)[0] else 0


cdef void _compress(void* context, ptrdiff_t _) noexcept nogil:
    cdef State* s = <State*>context
    s.hss = compress(s.source, split_recursively(s.size, _halve, &s.leaf_size), s.sampling)


cdef void _multiply(void* context, ptrdiff_t _) noexcept nogil:
    cdef State* s = <State*>context
    multiply_hss(&s.hss, 0, s.side, s.x, s.y)


cdef void _extract(void* context, ptrdiff_t _) noexcept nogil:
    cdef State* s = <State*>context
    extract_hss(&s.hss, 0, s.rows, s.cols, s.y)


cdef void _solve(void* context, ptrdiff_t _) noexcept nogil:
    cdef State* s = <State*>context
    cdef Matrix nothing = block(s.x, 0, 0, 0, s.x.cols)
    if s.ulv.steps == NULL:
        s.ulv = factor_ulv(&s.hss, 0, PivotRule(0, 0, NULL), block(s.hss.nodes[0].basis[0].e, 0, 0, 0, 0))
    ulv_forward(&s.ulv, s.side, s.x, nothing)
    ulv_backward(&s.ulv, s.side, s.x, nothing)


cdef void _multiply_source(void* owner, int side, Matrix x, Matrix y) noexcept nogil:
    if not _call_source(owner, side, x, NULL, NULL, y):
        fail(INTERRUPTED)


cdef void _extract_source(void* owner, const int* rows, const int* cols, Matrix result) noexcept nogil:
    if entries(result) and not _call_source(owner, 0, result, rows, cols, result):
        fail(INTERRUPTED)


cdef bint _call_source(void* owner, int side, Matrix x, const int* rows, const int* cols,
                       Matrix y) noexcept with gil:
    """The source sees copies, which it may keep."""
    cdef Compiled self = <Compiled>owner
    try:
        if rows == NULL:
            array_of(y)[...] = self.source.multiply(array_of(x).copy(), side)
        else:
            array_of(y)[...] = self.source.extract([row for row in rows[:y.rows]],
                                                   [col for col in cols[:y.cols]])
    except BaseException as error:
        self.interruption = error
        return False
    return True
