from pcstrum._dense.matrix cimport Matrix, Symmetry
from pcstrum._dense.pivots cimport PivotRule
from pcstrum._fronts.scaled.levels cimport Directions


cdef Directions choose_directions(Matrix* strips, int first, Symmetry symmetry, double tolerance,
                                  PivotRule rule, Matrix near_null, Matrix* kept_near_null) noexcept nogil
