from pcstrum._fronts.scaled.levels cimport Level


cdef list level_blocks(const Level* level)
