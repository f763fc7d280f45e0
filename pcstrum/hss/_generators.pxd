# An HSS matrix. Sibling clusters i and j couple by A[i, j] = U_i B_ij V_j^T, where the basis of a parent
# is given in terms of its children's. The transposes are plain, for complex matrices too.
#
# A `side` is 0 for A and its rows' bases U, or 1 for A^T and V; code written for one serves both.

from pcstrum._dense.matrix cimport Dtype, Matrix, row_block, transposed
from pcstrum._runtime.team cimport give_back
from pcstrum.hss._basis cimport Basis, free_basis
from pcstrum.hss._clusters cimport Clusters


cdef struct Node:
    Basis[2] basis      # by side; of rank 0 at the root
    Matrix diagonal     # of a leaf
    Matrix[2] coupling  # of a parent: B from its right child to its left, and the reverse


cdef struct Hss:        # the generators are borrowed
    Clusters tree
    Node* nodes
    Dtype dtype
    int[2] slots        # by side, the sum of all ranks
    int max_rank
    int samples


cdef inline Matrix oriented(Matrix a, int side) noexcept nogil:
    return transposed(a) if side else a


cdef inline Matrix coupling_into(const Matrix* coupling, int child, int side) noexcept nogil:
    """What takes the sibling's coefficients to those of child 0 or 1."""
    return oriented(coupling[child ^ side], side)


cdef inline Matrix own_slot(Basis basis, Matrix coefficients) noexcept nogil:
    return row_block(coefficients, basis.slot, basis.rank)


cdef inline Matrix sibling_slots(Basis left, Basis right, Matrix coefficients) noexcept nogil:
    return row_block(coefficients, left.slot, left.rank + right.rank)


cdef inline void number_slots(Hss* hss) noexcept nogil:
    cdef int node, side
    for side in range(2):
        hss.slots[side] = 0
        for node in range(hss.tree.count):
            hss.nodes[node].basis[side].slot = hss.slots[side]
            hss.slots[side] += hss.nodes[node].basis[side].rank
            hss.max_rank = max(hss.max_rank, hss.nodes[node].basis[side].rank)


cdef inline void free_hss(Hss* hss) noexcept nogil:
    cdef int node, side
    for node in range(hss.tree.count):
        give_back(hss.nodes[node].diagonal.data)
        for side in range(2):
            free_basis(hss.nodes[node].basis[side])
            give_back(hss.nodes[node].coupling[side].data)
    give_back(hss.nodes)
    hss.nodes = NULL
