from pcstrum._dense.matrix cimport Matrix
from pcstrum._fronts.dense.elimination cimport Elimination, Panel, Pivoting
from pcstrum._fronts.layout cimport Factorization

# Sets the tile at (row, col) of the update to its part of -L21 U12.
ctypedef void (*TileProduct)(const void* factors, int row, int col, Matrix tile) noexcept nogil


cdef void eliminate_and_update(const Factorization* f, int front, Panel panel, Pivoting pivoting,
                               Elimination* result) noexcept nogil
cdef void form_update(const Factorization* f, int front, TileProduct product, const void* factors, int edge,
                      int depth) noexcept nogil
cdef void form_tile(const Factorization* f, int front, TileProduct product, const void* factors, int edge,
                    int down, int across) noexcept nogil
cdef void record_elimination(const Factorization* f, int front, const Elimination* e) noexcept nogil
cdef void quantize_elimination(const Factorization* f, int front, Elimination* e) noexcept nogil
cdef void free_children(const Factorization* f, int front, int columns) noexcept nogil
cdef int equal_tiles(int size, int most) noexcept nogil
