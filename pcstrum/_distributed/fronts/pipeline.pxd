from pcstrum._distributed.fronts.tiles cimport Tiles
from pcstrum._fronts.blr.product cimport Term
from pcstrum._fronts.dense.elimination cimport Panel


cdef struct Eliminator:     # what a kind of front does with a stage that this process owns
    void* factors
    Panel (*new_panel)(const Tiles* t, void* factors, int stage) noexcept nogil
    Term (*eliminate)(const Tiles* t, void* factors, int stage, Panel panel) noexcept nogil  # may be scratch
    bint compresses         # or else the bases of its terms are identities


cdef void eliminate_tiles(const Tiles* t, Eliminator eliminator) noexcept nogil
