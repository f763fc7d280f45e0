"""Random matrices whose entries are a hash of seed, row label and column.

A row is therefore the same in every front that holds it, on any thread, however its columns are batched.
"""

from libc.math cimport sqrt
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport uint64_t

from pcstrum._dense.matrix cimport address, entries, is_complex, is_double, pieces
from pcstrum._runtime.team cimport parallel_for

from statistics import NormalDist

cdef enum:
    QUANTILE_BITS = 12
    QUANTILES = 1 << QUANTILE_BITS
    TASK_ROWS = 256
    DRAW_COST = 50      # flops in the time that a random number takes

cdef double[2][QUANTILES] quantiles     # of the normal and the uniform distribution
quantiles[1] = [(k + 0.5) / QUANTILES for k in range(QUANTILES)]
quantiles[0] = list(map(NormalDist().inv_cdf, quantiles[1]))


cdef struct Filling:
    Matrix r
    const int* labels
    int first_column
    int seed
    bint uniform


cdef void fill_random(Matrix r, const int* labels, int first_column, int seed, bint uniform) noexcept nogil:
    """`r` has contiguous rows. Without labels, the rows' numbers serve."""
    cdef Filling filling = Filling(r, labels, first_column, seed, uniform)
    parallel_for(pieces(r.rows, TASK_ROWS), _fill_piece, &filling, <double>DRAW_COST * entries(r))


cdef inline uint64_t _mix(uint64_t state) noexcept nogil:
    """The output function of SplitMix64."""
    state = (state ^ (state >> 30)) * 0xbf58476d1ce4e5b9ULL
    state = (state ^ (state >> 27)) * 0x94d049bb133111ebULL
    return state ^ (state >> 31)


cdef void _fill_piece(void* context, ptrdiff_t index) noexcept nogil:
    cdef Filling* f = <Filling*>context
    cdef uint64_t state, bits, parts = 1 + is_complex(f.r.dtype)
    cdef double value, weight = 1 / sqrt(parts)
    cdef ptrdiff_t row, lane
    cdef char* line
    for row in range(index * TASK_ROWS, min((index + 1) * TASK_ROWS, f.r.rows)):
        line = address(f.r, row, 0)
        state = _mix(<uint64_t>f.seed << 32 | <uint64_t>(f.labels[row] if f.labels else row))
        for lane in range(<ptrdiff_t>parts * f.r.cols):
            bits = _mix(state + (parts * f.first_column + lane + 1) * 0x9e3779b97f4a7c15ULL)
            value = weight * quantiles[f.uniform][bits >> (64 - QUANTILE_BITS)]
            if is_double(f.r.dtype):
                (<double*>line)[lane] = value
            else:
                (<float*>line)[lane] = <float>value
