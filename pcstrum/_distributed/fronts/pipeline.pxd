from pcstrum._distributed.fronts.tiles cimport Tiles
from pcstrum._distributed.letters cimport Letter
from pcstrum._fronts.blr.product cimport Term


cdef struct Eliminator:     # what a kind of front does with a stage
    void* factors
    # Turns a process's tiles of its panel into a letter. If NULL they go whole, and terms have no bases.
    Letter* (*compress)(const Tiles* t, int stage) noexcept nogil
    # On its owner, from the payload of each process's letter. The term may be scratch.
    Term (*eliminate)(const Tiles* t, void* factors, int stage, char** payloads) noexcept nogil


cdef void eliminate_tiles(const Tiles* t, Eliminator eliminator) noexcept nogil
