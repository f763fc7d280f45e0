from pcstrum._dense.matrix cimport Matrix
from pcstrum._distributed.fronts.sharing cimport Sharing
from pcstrum._fronts.update cimport Update

cdef enum:
    MOST_TURNS = 32     # of `fetch_patches`, so that what arrives can take the place of what has left


cdef struct Request:       # a block of a front that a process assembles
    int process
    int top
    int bottom
    int left
    int right


cdef struct Child:      # what its first process tells the others
    int front
    int width           # of its block columns, or of its tiles if it is shared
    int nodes           # of its HSS tree, if its update is structured
    int hss_rank
    int low_rank        # the columns of theta and phi
    int delayed         # pivots; the owner of its last stage tells these


cdef struct Children:   # of a shared front
    const Sharing* s
    int count
    Child* at
    Update* updates     # what this process has left of them
    char* fetched[MOST_TURNS]   # the borrowed memory of the patches


cdef Children take_children(const Sharing* s, int front) noexcept nogil
cdef void release_columns(const Children* children, int columns) noexcept nogil
cdef void release_children(const Children* children) noexcept nogil
cdef void assemble_blocks(const Children* children, const Request* needs, const Matrix* blocks,
                          int count) noexcept nogil
cdef void fetch_patches(Children* children, const Request* needs, int count, int pivots) noexcept nogil
cdef void free_patches(Children* children) noexcept nogil
cdef void replicate_updates(const Sharing* s, int front) noexcept nogil


cdef inline char** column_memory(const Update* update, int column_block) noexcept nogil:
    return update.several + column_block if update.several else <char**>&update.only
