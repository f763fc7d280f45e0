from pcstrum._distributed.fronts.delays cimport Arrivals
from pcstrum._distributed.fronts.redistribution cimport Children
from pcstrum._distributed.fronts.tiles cimport Tiles
from pcstrum._distributed.packets cimport Packet
from pcstrum._fronts.blr.product cimport Term
from pcstrum._fronts.dense.elimination cimport Pivoting
from pcstrum._fronts.dense.stage cimport Stage


cdef struct Delivery:       # all that the owner of a stage needs to eliminate it
    int stage
    Pivoting pivoting
    char** payloads         # of each process's packet
    const Arrivals* delayed


cdef struct Eliminated:
    const Stage* stage
    Term term               # may be scratch


cdef struct Eliminator:     # what a kind of front does with a stage
    void* factors
    # Turns a process's tiles of its panel into a packet. If NULL they go whole, and terms have no bases.
    # They also go whole to a stage that takes over delayed pivots, whose columns only its owner has.
    Packet* (*compress)(const Tiles* t, int stage) noexcept nogil
    Eliminated (*eliminate)(const Tiles* t, void* factors, Delivery delivery) noexcept nogil


cdef void eliminate_tiles(const Tiles* t, const Children* children, Eliminator eliminator) noexcept nogil
