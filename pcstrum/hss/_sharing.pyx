"""An HSS matrix whose nodes lie on several ranks."""

from libc.string cimport memset

from pcstrum._dense.group cimport EVERYONE, add_up_counts, deliver, post, post_bytes
from pcstrum._dense.matrix cimport BORROWED, new_matrix
from pcstrum._runtime.team cimport borrow, scratch
from pcstrum.hss._basis cimport Basis
from pcstrum.hss._clusters cimport Cluster
from pcstrum.hss._generators cimport Node


cdef void share_generators(Hss* hss, Owners owners, int first) noexcept nogil:
    """Tell all ranks the shape of every basis, and the generators of the nodes from the index `first` on."""
    cdef int node, side, count = 4 * hss.tree.count
    cdef int* shapes = <int*>memset(scratch(count * sizeof(int)), 0, count * sizeof(int))
    cdef Basis* basis
    for node in range(hss.tree.count):
        if owners.of[node] == owners.group.rank:
            for side in range(2):
                basis = &hss.nodes[node].basis[side]
                shapes[4 * node + side], shapes[4 * node + 2 + side] = basis.size, basis.rank
    add_up_counts(owners.group, shapes, count)
    for node in range(hss.tree.count):
        for side in range(2):
            basis = &hss.nodes[node].basis[side]
            basis.size, basis.rank = shapes[4 * node + side], shapes[4 * node + 2 + side]
    for node in range(hss.tree.count):
        if hss.tree.at[node].start >= first:
            if owners.of[node] != owners.group.rank:
                _allocate(hss, node)
            _post(hss.nodes + node, owners, owners.of[node])
    deliver(owners.group)


cdef void _allocate(Hss* hss, int node) noexcept nogil:
    cdef Cluster cluster = hss.tree.at[node]
    cdef Node* own = hss.nodes + node
    cdef const Node* children = hss.nodes + cluster.left
    cdef Basis* basis
    cdef int k
    for k in range(2):
        basis = &own.basis[k]
        basis.order = <int*>borrow(basis.size * sizeof(int))
        basis.e = new_matrix(basis.size - basis.rank, basis.rank, hss.kind, BORROWED)
        if cluster.left:
            own.coupling[k] = new_matrix(children[k].basis[0].rank, children[1 - k].basis[1].rank, hss.kind,
                                         BORROWED)
    if not cluster.left:
        own.diagonal = new_matrix(cluster.size, cluster.size, hss.kind, BORROWED)


cdef void _post(const Node* node, Owners owners, int source) noexcept nogil:
    cdef int k
    post(owners.group, source, EVERYONE, node.diagonal)
    for k in range(2):
        post_bytes(owners.group, source, EVERYONE, node.basis[k].order, node.basis[k].size * sizeof(int))
        post(owners.group, source, EVERYONE, node.basis[k].e)
        post(owners.group, source, EVERYONE, node.coupling[k])
