"""The shared randomized front.

Its processes divide the columns of each product, the nodes of the HSS tree and the rows of the borders among
them. Each has all of the children's updates, and all of its own.
"""

from pcstrum._dense.entrywise cimport copy, duplicate, set_zero
from pcstrum._dense.matrix cimport KEPT, SCRATCH, Matrix, new_matrix, new_vectors, row_block, transposed
from pcstrum._dense.product cimport multiply
from pcstrum._distributed.fronts.redistribution cimport replicate_updates
from pcstrum._distributed.fronts.sharing cimport SharedFrontKind
from pcstrum._distributed.hss cimport (Owners, compress_shared, factor_ulv_shared, ulv_backward_shared,
                                       ulv_forward_shared)
from pcstrum._distributed.messages cimport Group, allreduce, broadcast, first_owned, owned_count, run_owner
from pcstrum._fronts.archive cimport Archive, archive_array, make_room
from pcstrum._fronts.interface cimport Vectors
from pcstrum._fronts.layout cimport Factorization, pivot_count, pivot_rule, update_count
from pcstrum._fronts.randomized.front cimport (RandomizedFactors, archive_randomized, finish_front,
                                               front_sampling, pivot_node, ulv_blocks)
from pcstrum._fronts.randomized.implicit cimport (ImplicitFront, cluster_tree, extract_from_front,
                                                  implicit_front, multiply_front)
from pcstrum._fronts.update cimport UPDATE_NODE
from pcstrum._runtime.team cimport keep
from pcstrum.hss._basis cimport Basis
from pcstrum.hss._clusters cimport Clusters
from pcstrum.hss._compress cimport Source
from pcstrum.hss._generators cimport Hss, coupling_into
from pcstrum.hss._access cimport expand_basis


cdef struct SharedRandomizedFactors:
    RandomizedFactors own   # this process's nodes, and its rows of the borders
    Owners owners


cdef struct SharedSource:
    ImplicitFront implicit
    const Group* group


cdef class SharedRandomizedFront(SharedFrontKind):
    def __init__(self):
        self.samples_children = True

    cdef void factor(self, const Factorization* f, int front) noexcept nogil:
        cdef const Group* group = &self.sharing.group
        replicate_updates(self.sharing, front)
        cdef SharedSource shared = SharedSource(implicit_front(f, front), group)
        cdef int side, top = pivot_node(f, front), size = update_count(&f.tree, front)
        cdef Clusters tree = cluster_tree(&shared.implicit)
        cdef SharedRandomizedFactors* factors
        factors = <SharedRandomizedFactors*>keep(sizeof(SharedRandomizedFactors))
        factors.owners = Owners(group, _node_owners(group, tree, size))
        # Labels count a process's own unknowns, and so differ between processes: the source has none.
        cdef Hss hss = compress_shared(Source(&shared, _multiply, _extract, NULL, f.dtype), tree,
                                       front_sampling(f, front), factors.owners, pivot_count(&f.tree, front))
        cdef const Basis* basis = hss.nodes[top].basis
        cdef Matrix inner = new_matrix(basis[1].rank, basis[0].rank, f.dtype, SCRATCH)
        factors.own.ulv = factor_ulv_shared(&hss, factors.owners, top, pivot_rule(f, front), inner)
        cdef Matrix[2] borders
        for side in range(2):
            borders[side] = new_vectors(size, basis[1 - side].rank, f.dtype, SCRATCH)
            if size:
                _expand_border(&hss, factors.owners, side, borders[side])
            factors.own.border[side] = duplicate(_own_rows(group, borders[side]), KEPT)
        finish_front(f, front, &factors.own, hss, borders, inner)
        f.fronts[front].factors = factors

    cdef void forward(self, const Factorization* f, int front, const Vectors* x) noexcept nogil:
        cdef const SharedRandomizedFactors* factors = _factors(f, front)
        cdef Matrix border = factors.own.border[x.side]
        cdef Matrix outgoing = new_vectors(border.cols, x.pivot.cols, x.pivot.dtype, SCRATCH)
        allreduce(&self.sharing.group, x.pivot)
        ulv_forward_shared(&factors.own.ulv, factors.owners, x.side, x.pivot, outgoing)
        multiply(-1, border, outgoing, 1, _own_rows(&self.sharing.group, x.update))

    cdef void backward(self, const Factorization* f, int front, const Vectors* x) noexcept nogil:
        cdef const SharedRandomizedFactors* factors = _factors(f, front)
        cdef Matrix border = factors.own.border[1 - x.side]
        cdef Matrix incoming = new_vectors(border.cols, x.pivot.cols, x.pivot.dtype, SCRATCH)
        multiply(1, transposed(border), _own_rows(&self.sharing.group, x.update), 0, incoming)
        allreduce(&self.sharing.group, incoming)
        ulv_backward_shared(&factors.own.ulv, factors.owners, x.side, x.pivot, incoming)

    cdef void archive(self, const Factorization* f, int front, Archive* a) noexcept nogil:
        make_room(a, &f.fronts[front].factors, 1, sizeof(SharedRandomizedFactors))
        cdef SharedRandomizedFactors* factors = <SharedRandomizedFactors*>f.fronts[front].factors
        archive_randomized(a, &factors.own)
        archive_array(a, &factors.owners.of, factors.own.ulv.tree.count, sizeof(int))
        factors.owners.group = &self.sharing.group

    cdef double largest_multiplier(self, const Factorization* f, int front) noexcept nogil:
        return _factors(f, front).own.growth

    cdef list hss_blocks(self, const Factorization* f, int front):
        return ulv_blocks(&_factors(f, front).own.ulv, pivot_count(&f.tree, front))


cdef inline const SharedRandomizedFactors* _factors(const Factorization* f, int front) noexcept nogil:
    return <const SharedRandomizedFactors*>f.fronts[front].factors


cdef inline Matrix _own_rows(const Group* group, Matrix a) noexcept nogil:
    return row_block(a, first_owned(group, group.me, a.rows), owned_count(group, a.rows))


cdef inline Matrix _own_columns(const Group* group, Matrix a) noexcept nogil:
    return transposed(_own_rows(group, transposed(a)))


cdef const int* _node_owners(const Group* group, Clusters tree, int update_size) noexcept nogil:
    """Pivots and update rows are each distributed in runs, and a node follows the index at its middle."""
    cdef int* owner = <int*>keep(tree.count * sizeof(int))
    cdef int node, middle, pivots = tree.at[0].size - update_size
    for node in range(tree.count):
        middle = tree.at[node].start + tree.at[node].size // 2
        if middle < pivots:
            owner[node] = run_owner(group, middle, pivots)
        else:
            owner[node] = run_owner(group, middle - pivots, update_size)
    return owner


cdef void _multiply(void* context, int side, Matrix x, Matrix y) noexcept nogil:
    cdef SharedSource* shared = <SharedSource*>context
    set_zero(y)
    if owned_count(shared.group, x.cols):
        multiply_front(&shared.implicit, side, _own_columns(shared.group, x), _own_columns(shared.group, y))
    allreduce(shared.group, y)


cdef void _extract(void* context, const int* rows, const int* cols, Matrix result) noexcept nogil:
    extract_from_front(&(<SharedSource*>context).implicit, rows, cols, result)


cdef void _expand_border(const Hss* hss, Owners owners, int side, Matrix border) noexcept nogil:
    """OUT border = U2 B21, or V2 B12^T on side 1, on every process."""
    cdef const Group* group = owners.group
    cdef Matrix coupling = new_vectors(hss.nodes[UPDATE_NODE].basis[side].rank, border.cols, hss.dtype,
                                       SCRATCH)
    if group.me == owners.of[0]:
        copy(coupling_into(hss.nodes[0].coupling, 1, side), coupling)
    broadcast(group, owners.of[0], coupling)
    set_zero(border)
    if owned_count(group, border.cols):
        expand_basis(hss, UPDATE_NODE, side, _own_columns(group, coupling), _own_columns(group, border))
    allreduce(group, border)
