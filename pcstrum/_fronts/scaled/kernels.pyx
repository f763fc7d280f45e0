"""The kernels of a scaled front on NumPy arrays, so that each can be tested alone. Nothing is checked."""

from libc.stddef cimport ptrdiff_t

from pcstrum._dense.arrays cimport array_of, view_of
from pcstrum._dense.entrywise cimport duplicate
from pcstrum._dense.matrix cimport HERMITIAN, KEPT, Matrix, Symmetry
from pcstrum._dense.pivots cimport PivotRule
from pcstrum._fronts.scaled.directions cimport choose_directions
from pcstrum._fronts.scaled.levels cimport Directions, Level
from pcstrum._fronts.scaled.solve cimport backward_clusters, forward_clusters
from pcstrum._runtime.team cimport Team

import numpy as np


cdef class LoneCluster:
    """`choose_directions` for one cluster, which is all of a level, and that level's part in a solve.

    `strips` are its columns and its transposed rows, with the diagonal block on top.
    """

    cdef Team team
    cdef Matrix[2] strips
    cdef Symmetry symmetry
    cdef double tolerance
    cdef Matrix near_null, near_null_kept, given, result
    cdef int side
    cdef int[2] before, after
    cdef Directions directions
    cdef Level level

    def __init__(self, strips, int symmetry, double tolerance, near_null):
        strips, near_null = [array.copy("F") for array in strips], near_null.copy("F")
        kept = near_null.copy("F")
        self.strips[0], self.strips[1] = view_of(strips[0]), view_of(strips[1])
        self.near_null, self.near_null_kept = view_of(near_null), view_of(kept)
        self.team, self.symmetry, self.tolerance = Team(1), <Symmetry>symmetry, tolerance
        self.team.run(_choose, <void*>self)
        self.before[1], self.after[1] = len(near_null), self.directions.kept
        self.level = Level(1, &self.before[0], &self.after[0], &self.directions, NULL)

    @property
    def z(self):
        z0, z1 = array_of(self.directions.z[0]).copy(), array_of(self.directions.z[1]).copy()
        return z0, z1.conj() if self.symmetry == HERMITIAN else z1

    @property
    def kept(self):
        return self.directions.kept

    @property
    def postponed(self):
        return self.directions.postponed

    @property
    def signs(self):
        signs = np.ones(self.before[1])
        signs[self.kept - self.directions.kept_negative:self.kept] = -1
        signs[len(signs) - self.directions.dropped_negative:] = -1
        return signs

    @property
    def kept_near_null(self):
        return array_of(self.near_null_kept).copy()

    def sweep(self, x, int side, bint forward):
        """`x` is in double precision, with contiguous rows."""
        result = np.empty_like(x)
        self.given, self.result, self.side = view_of(x), view_of(result), side
        self.team.run(_forward if forward else _backward, <void*>self)
        return result


cdef void _choose(void* self, ptrdiff_t _) noexcept nogil:
    cdef Matrix* kept = &(<LoneCluster>self).near_null_kept
    kept[0] = duplicate(kept[0], KEPT)
    (<LoneCluster>self).directions = choose_directions(
        (<LoneCluster>self).strips, 0, (<LoneCluster>self).symmetry, (<LoneCluster>self).tolerance,
        PivotRule(0, 0, NULL), (<LoneCluster>self).near_null, kept)


cdef void _forward(void* self, ptrdiff_t _) noexcept nogil:
    forward_clusters(&(<LoneCluster>self).level, 0, 1, (<LoneCluster>self).side, (<LoneCluster>self).given,
                     (<LoneCluster>self).result)


cdef void _backward(void* self, ptrdiff_t _) noexcept nogil:
    backward_clusters(&(<LoneCluster>self).level, 0, 1, (<LoneCluster>self).side, (<LoneCluster>self).given,
                      (<LoneCluster>self).result)
