from pcstrum._dense.matrix cimport Matrix
from pcstrum._distributed.fronts.grid cimport Grid, grid_owner
from pcstrum._distributed.fronts.redistribution cimport Children
from pcstrum._distributed.fronts.sharing cimport Sharing
from pcstrum._distributed.packets cimport Packet
from pcstrum._fronts.blr.clusters cimport Clusters
from pcstrum._fronts.dense.elimination cimport Panel


cdef enum Content:      # of a packet about a stage
    DELAYED_PIVOTS      # that it takes over
    PANEL_TILES
    LEFT_FACTOR         # side 0 of its term,
    RIGHT_FACTOR        # and side 1
    CONTENTS


cdef struct Tile:
    Matrix values
    int row             # its blocks
    int col


cdef struct Tiles:      # of a shared front, whose rows are cut into blocks: its stages, then its update's
    const Sharing* s
    const Clusters* clusters
    Grid grid
    int blocks
    int* start          # of each block in the front; one more than the blocks
    Tile* own           # this process's, in the order of the panels that they belong to
    int* panel_start    # of each block's in `own`
    Packet** packets    # by stage, the memory of those tiles, ready to be handed over; or NULL


cdef int tile_edge(const Sharing* s, int front, int narrowest) noexcept nogil
cdef Tiles new_tiles(const Sharing* s, const Clusters* clusters) noexcept nogil
cdef int panel_length(const Tiles* t, int block) noexcept nogil
cdef Tile panel_tile(const Tiles* t, int block, int index) noexcept nogil
cdef Matrix own_tile(const Tiles* t, int row, int col) noexcept nogil
cdef void read_panel(const Tiles* t, int stage, char** places, Panel panel) noexcept nogil
cdef void allocate_stages(const Tiles* t) noexcept nogil
cdef void assemble_front(const Tiles* t, const Children* children) noexcept nogil
cdef void assemble_update(const Tiles* t, const Children* children) noexcept nogil


cdef inline int block_size(const Tiles* t, int block) noexcept nogil:
    return t.start[block + 1] - t.start[block]


cdef inline int block_number(const Tiles* t, int block) noexcept nogil:
    """By which it is dealt out. The update's start anew, so that a parent knows where they lie."""
    return block if block < t.clusters.stages else block - t.clusters.stages


cdef inline int tile_owner(const Tiles* t, int row, int col) noexcept nogil:
    return grid_owner(t.grid, block_number(t, row), block_number(t, col))


cdef inline int label_of(int stage, int content) noexcept nogil:
    return CONTENTS * stage + content
