"""Single steps of the dissection, on what a rank has gathered of a domain that is spread over many."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint16_t, uint8_t
from libc.string cimport memset

from pcstrum._analysis.ordering.domain cimport (LOWER, MAX_FIELDS, REMOVED, SEPARATOR, UPPER, Dissection,
                                                Domain, Scratch, release)
from pcstrum._analysis.ordering.multilevel cimport Coarse, bisect
from pcstrum._analysis.ordering.level_sets cimport LevelCut, find_level_cut
from pcstrum._analysis.ordering.minimum_cut cimport tighten

SIDES = LOWER, UPPER, SEPARATOR, REMOVED
MOST_DISTANCES = MAX_FIELDS


def bisect_graph(int64_t[::1] indptr, int32_t[::1] indices, float[::1] strength, int32_t[::1] weight,
                 int trials):
    """The side of each vertex in a balanced cut through edges of little strength."""
    cdef uint8_t[::1] side = np.zeros(weight.shape[0], np.uint8)
    cdef Coarse graph = Coarse(weight.shape[0], &indptr[0], &indices[0], &strength[0], &weight[0], &side[0])
    cdef Scratch scratch
    memset(&scratch, 0, sizeof(scratch))
    try:
        bisect(&graph, 0, trials, &scratch)
        return np.array(<uint8_t[:graph.size]> graph.side)
    finally:
        release(&scratch)


def tighten_band(const int64_t[::1] indptr, const int32_t[::1] indices, const int32_t[::1] weight,
                 uint8_t[::1] side, int depth):
    """Move the separator of the vertices that are not removed. Returns the share of cost saved."""
    is_removed = side.base == REMOVED
    cdef int32_t[::1] label = -is_removed.astype(np.int32)
    cdef int32_t[::1] vertices = np.flatnonzero(~is_removed).astype(np.int32)
    cdef Dissection graph = Dissection(0, &indptr[0], &indices[0], &weight[0], &side[0], &label[0], NULL)
    cdef Domain domain = Domain(&vertices[0], vertices.shape[0], 0, 0, False, 0)
    cdef Scratch scratch
    memset(&scratch, 0, sizeof(scratch))
    try:
        return tighten(&graph, &domain, depth, &scratch)
    finally:
        release(&scratch)


def best_level(levels, const int32_t[::1] weight):
    """The cost and the level of the best cut in one field, which has these weights at these levels."""
    cdef uint16_t[:, ::1] fields = np.zeros((len(levels), MAX_FIELDS), np.uint16)
    fields.base[:, 0] = levels
    cdef int32_t[::1] vertices = np.arange(len(levels), dtype=np.int32)
    cdef Dissection graph = Dissection(0, NULL, NULL, &weight[0], NULL, NULL, &fields[0, 0])
    cdef Domain domain = Domain(&vertices[0], vertices.shape[0], 1, 0, True, 0)
    cdef LevelCut cut
    cdef Scratch scratch
    memset(&scratch, 0, sizeof(scratch))
    try:
        find_level_cut(&graph, &domain, &cut, &scratch)
    finally:
        release(&scratch)
    return cut.cost, cut.level
