"""The HSS matrix of a shared front, whose nodes are divided among the processes."""

from libc.stddef cimport ptrdiff_t
from libc.string cimport memset

from pcstrum._dense.entrywise cimport set_zero
from pcstrum._dense.matrix cimport BORROWED, new_matrix, new_vectors
from pcstrum._distributed.messages cimport (EVERYONE, allreduce, allreduce_ints, broadcast, transfer,
                                            transfer_bytes, wait_all)
from pcstrum._runtime.team cimport borrow, give_back, parallel_for, release_scratch, scratch, scratch_mark
from pcstrum.hss._basis cimport Basis
from pcstrum.hss._clusters cimport (DOWN, FACTOR_NODE_COST, SOLVE_NODE_COST, UP, Cluster, NodeRange,
                                    children_of)
from pcstrum.hss._compress cimport (Progress, Sampler, Samples, append_samples, begin_sampling, draw_samples,
                                    end_sampling, free_samples, sample_node)
from pcstrum.hss._generators cimport Node, number_slots, own_slot
from pcstrum.hss._ulv cimport (UlvFactoring, UlvSolve, begin_backward, begin_factoring, begin_forward,
                               end_factoring, end_forward, factor_node)

# A sweep over an HSS tree in which each process visits its own nodes.

cdef struct SharedLevel:
    NodeRange nodes
    Owners owners
    Body body
    Carrier carry
    void* context


cdef void sweep_shared(Clusters tree, Owners owners, int top, Direction direction, Body body, Carrier carry,
                       void* context, double node_cost) noexcept nogil:
    _sweep(tree, SharedLevel(NodeRange(top, 1), owners, body, carry, context), direction, node_cost)


cdef void _sweep(Clusters tree, SharedLevel level, Direction direction, double node_cost) noexcept nogil:
    cdef SharedLevel below = level
    below.nodes = children_of(tree, level.nodes)
    if below.nodes.count and direction == UP:
        _sweep(tree, below, direction, node_cost)
        _cross(tree, level, direction)
    parallel_for(level.nodes.count, _visit_if_own, &level, level.nodes.count * node_cost)
    if below.nodes.count and direction == DOWN:
        _cross(tree, level, direction)
        _sweep(tree, below, direction, node_cost)


cdef void _cross(Clusters tree, SharedLevel level, Direction direction) noexcept nogil:
    """The edges from this level to children on other processes."""
    cdef const int* owner = level.owners.of
    cdef int node, child
    cdef bint crossed = False
    for node in range(level.nodes.first, level.nodes.first + level.nodes.count):
        for child in range(tree.at[node].left, tree.at[node].left + 2 if tree.at[node].left else 0):
            if owner[child] != owner[node]:
                level.carry(level.context, level.owners.group, child,
                            owner[child if direction == UP else node],
                            owner[node if direction == UP else child])
                crossed = True
    if crossed:
        wait_all(level.owners.group)


cdef void _visit_if_own(void* context, ptrdiff_t index) noexcept nogil:
    cdef SharedLevel* level = <SharedLevel*>context
    if level.owners.of[level.nodes.first + index] == level.owners.group.me:
        level.body(level.context, level.nodes.first + index)


# Randomized compression of an HSS matrix whose nodes lie on several processes.

cdef Hss compress_shared(Source source, Clusters tree, Sampling sampling, Owners owners,
                         int shared_from) noexcept nogil:
    """A process gets the generators of its own nodes, and of those from the index `shared_from` on."""
    cdef void* start = scratch_mark()
    cdef Sampler c = begin_sampling(source, tree, sampling)
    cdef void* mark = scratch_mark()
    while not c.progress[0].done:
        draw_samples(&c)
        sweep_shared(tree, owners, 0, UP, sample_node, _carry_samples, &c, FACTOR_NODE_COST)
        transfer_bytes(owners.group, owners.of[0], EVERYONE, &c.progress[0].done, sizeof(bint))
        wait_all(owners.group)
        release_scratch(mark)
    end_sampling(&c)
    share_generators(&c.hss, owners, shared_from)
    release_scratch(start)
    return c.hss


cdef void _carry_samples(void* context, const Group* group, int node, int source, int target) noexcept nogil:
    """Once a node is done, its parent's process keeps a copy of its progress, and takes over its samples."""
    cdef Sampler* c = <Sampler*>context
    cdef Progress* progress = &c.progress[node]
    cdef Basis* basis = c.hss.nodes[node].basis
    cdef Samples moved = progress.held
    cdef int[3] shape = [0, 0, 0]   # the two ranks, and the samples
    cdef int side
    if group.me == source and progress.done:
        shape[0], shape[1], shape[2] = basis[0].rank, basis[1].rank, moved.random[0].cols
    allreduce_ints(group, shape, 3)
    if not shape[2]:
        return
    for side in range(2):
        if group.me == target:
            basis[side].rank, progress.done = shape[side], True
            moved.product[side] = new_vectors(shape[side], shape[2], c.hss.dtype, BORROWED)
            moved.random[side] = new_vectors(shape[1 - side], shape[2], c.hss.dtype, BORROWED)
            if not progress.indices[side]:
                progress.indices[side] = <int*>borrow(shape[side] * sizeof(int))
        transfer(group, source, target, moved.product[side])
        transfer(group, source, target, moved.random[side])
        transfer_bytes(group, source, target, progress.indices[side], shape[side] * sizeof(int))
    transfer_bytes(group, source, target, &progress.noise, sizeof(double))
    wait_all(group)
    if group.me == source:
        free_samples(&progress.held)
    elif group.me == target:
        append_samples(&progress.held, &moved)


cdef void share_generators(Hss* hss, Owners owners, int first) noexcept nogil:
    """Tell everyone the shape of each basis, and the generators of the nodes from the index `first` on."""
    cdef int node, side, count = 4 * hss.tree.count
    cdef int* shapes = <int*>memset(scratch(count * sizeof(int)), 0, count * sizeof(int))
    cdef Basis* basis
    for node in range(hss.tree.count):
        if owners.of[node] == owners.group.me:
            for side in range(2):
                basis = &hss.nodes[node].basis[side]
                shapes[4 * node + side], shapes[4 * node + 2 + side] = basis.size, basis.rank
    allreduce_ints(owners.group, shapes, count)
    for node in range(hss.tree.count):
        for side in range(2):
            basis = &hss.nodes[node].basis[side]
            basis.size, basis.rank = shapes[4 * node + side], shapes[4 * node + 2 + side]
    for node in range(hss.tree.count):
        if hss.tree.at[node].start >= first:
            if owners.of[node] != owners.group.me:
                _allocate(hss, node)
            _broadcast_node(hss.nodes + node, owners, owners.of[node])
    wait_all(owners.group)
    number_slots(hss)


cdef void _allocate(Hss* hss, int node) noexcept nogil:
    cdef Cluster cluster = hss.tree.at[node]
    cdef Node* own = hss.nodes + node
    cdef const Node* children = hss.nodes + cluster.left
    cdef Basis* basis
    cdef int k
    for k in range(2):
        basis = &own.basis[k]
        basis.order = <int*>borrow(basis.size * sizeof(int))
        basis.e = new_matrix(basis.size - basis.rank, basis.rank, hss.dtype, BORROWED)
        if cluster.left:
            own.coupling[k] = new_matrix(children[k].basis[0].rank, children[1 - k].basis[1].rank, hss.dtype,
                                         BORROWED)
    if not cluster.left:
        own.diagonal = new_matrix(cluster.size, cluster.size, hss.dtype, BORROWED)


cdef void _broadcast_node(const Node* node, Owners owners, int source) noexcept nogil:
    cdef int k
    transfer(owners.group, source, EVERYONE, node.diagonal)
    for k in range(2):
        transfer_bytes(owners.group, source, EVERYONE, node.basis[k].order, node.basis[k].size * sizeof(int))
        transfer(owners.group, source, EVERYONE, node.basis[k].e)
        transfer(owners.group, source, EVERYONE, node.coupling[k])


# The ULV-like factorization and its solve. Each process has the steps of its nodes, and the shapes of all.
#
# Each passes and gets the whole vectors, though between the two sweeps `x` holds its own steps alone.

cdef Ulv factor_ulv_shared(const Hss* hss, Owners owners, int top, PivotRule rule,
                           Matrix inner) noexcept nogil:
    cdef void* mark = scratch_mark()
    cdef UlvFactoring f = begin_factoring(hss, top, rule)
    sweep_shared(hss.tree, owners, top, UP, factor_node, _carry_remainder, &f, FACTOR_NODE_COST)
    if owners.of[top] == owners.group.me:
        end_factoring(&f, inner)
    broadcast(owners.group, owners.of[top], inner)
    release_scratch(mark)
    return f.ulv


cdef void _carry_remainder(void* context, const Group* group, int node, int source,
                           int target) noexcept nogil:
    cdef UlvFactoring* f = <UlvFactoring*>context
    cdef const Basis* basis = f.hss.nodes[node].basis
    if group.me == target:
        f.remainders[node] = new_matrix(basis[0].rank + basis[1].rank, basis[0].rank, f.hss.dtype, BORROWED)
    transfer(group, source, target, f.remainders[node])
    wait_all(group)
    if group.me == source:
        give_back(f.remainders[node].data)


cdef void ulv_forward_shared(const Ulv* ulv, Owners owners, int side, Matrix x,
                             Matrix outgoing) noexcept nogil:
    cdef void* mark = scratch_mark()
    cdef UlvSolve s = begin_forward(ulv, side, x)
    sweep_shared(ulv.tree, owners, ulv.top, UP, s.visit, _carry_vectors, &s, SOLVE_NODE_COST)
    if owners.of[ulv.top] == owners.group.me:
        end_forward(&s, side, outgoing)
    broadcast(owners.group, owners.of[ulv.top], outgoing)
    release_scratch(mark)


cdef void ulv_backward_shared(const Ulv* ulv, Owners owners, int side, Matrix x,
                              Matrix incoming) noexcept nogil:
    cdef void* mark = scratch_mark()
    cdef UlvSolve s = begin_backward(ulv, side, x, incoming)
    set_zero(x)
    sweep_shared(ulv.tree, owners, ulv.top, DOWN, s.visit, _carry_vectors, &s, SOLVE_NODE_COST)
    allreduce(owners.group, x)
    release_scratch(mark)


cdef void _carry_vectors(void* context, const Group* group, int node, int source, int target) noexcept nogil:
    cdef UlvSolve* s = <UlvSolve*>context
    transfer(group, source, target, own_slot(s.ulv.steps[node].basis[0], s.skeleton))
    transfer(group, source, target, own_slot(s.ulv.steps[node].basis[1], s.known))
