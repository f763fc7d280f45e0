from pcstrum._dense.matrix cimport Matrix
from pcstrum._distributed.fronts.tiles cimport Tiles
from pcstrum._distributed.letters cimport Letter
from pcstrum._fronts.blr.compression cimport Piece


cdef Letter* compress_tiles(const Tiles* t, int stage) noexcept nogil
cdef Matrix read_pieces(const Tiles* t, int stage, char** places, Piece* pieces) noexcept nogil
