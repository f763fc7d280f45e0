from pcstrum._dense.matrix cimport Dtype, Matrix
from pcstrum.hss._generators cimport Hss


cdef struct Structured:     # F22 - theta phi^T, where F22 is the block of `hss` at UPDATE_NODE
    Hss hss
    Matrix[2] factors       # theta, which is borrowed, and phi


cdef struct Patch:          # a borrowed block of a dense update
    Matrix values
    int row
    int col


cdef struct Update:         # the Schur complement that a front hands to its parent
    char* only              # if dense, its block columns: one,
    char** several          # or a list of them. They start at the diagonal if `lower`.
    Structured* structured
    Patch* patches          # or just some of its blocks, as `_distributed` fetches them
    int patch_count
    int size
    int width
    Dtype dtype
    bint lower


cdef enum:                  # the children of the root of a front's HSS tree
    PIVOT_NODE = 1
    UPDATE_NODE = 2


cdef Update new_update(int size, int width, Dtype dtype, bint lower) noexcept nogil
cdef Update new_structured(Hss hss, int size, int rank, const Matrix* phi) noexcept nogil
cdef void allocate_columns(Update* update, int column_block) noexcept nogil
cdef void free_columns(Update* update, int count) noexcept nogil
cdef void free_update(Update* update) noexcept nogil
cdef Matrix update_tile(const Update* update, int row, int col, int rows, int cols) noexcept nogil
cdef void add_update(const Update* update, const int* positions, int row, int col,
                     Matrix target) noexcept nogil
cdef void multiply_update(const Update* update, int side, Matrix x, Matrix y) noexcept nogil
cdef void extract_update(const Update* update, const int* rows, const int* cols, Matrix result) noexcept nogil
