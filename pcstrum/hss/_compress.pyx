"""HSS compression by randomized sampling and interpolative decomposition, with adaptive rank.

Samples arrive in rounds. A node holds those that its parent has not yet taken: whole while it is still
short of samples for its rank, and reduced to its skeleton afterwards. So a round passes only its new
samples through the nodes that are done, and no generator is computed twice.
"""

from libc.math cimport sqrt
from libc.stddef cimport ptrdiff_t
from libc.string cimport memcpy, memset

from pcstrum._dense.entrywise cimport column_norms, conjugate, copy, duplicate, scale
from pcstrum._dense.group cimport EVERYONE, Group, add_up_counts, deliver, post, post_bytes
from pcstrum._dense.indexed cimport gather_rows
from pcstrum._dense.matrix cimport (
    BORROWED,
    SCRATCH,
    block,
    col_block,
    cols_from,
    epsilon,
    new_matrix,
    new_vectors,
    row_block,
    rows_from,
    transposed,
)
from pcstrum._dense.orthogonal cimport factor_qr
from pcstrum._dense.product cimport multiply
from pcstrum._runtime.team cimport borrow, give_back, release_scratch, scratch, scratch_mark
from pcstrum.hss._basis cimport Basis, interpolate_rows, reduce_by
from pcstrum.hss._clusters cimport UP, Cluster, sweep_shared
from pcstrum.hss._generators cimport Node, coupling_into, number_slots, oriented
from pcstrum.hss._random cimport fill_random
from pcstrum.hss._sharing cimport share_generators

cdef enum:
    OVERSAMPLING = 10
    NOISE = 16          # rounding errors in a sample, in units of the precision


cdef struct Samples:    # by side
    Matrix[2] random
    Matrix[2] product   # of the off-diagonal block row with the random vectors


cdef struct Progress:
    Samples held
    int* indices[2]     # by side, the rows of A that the samples stand for
    double noise        # the size of the rounding errors in the products
    bint started
    bint done


cdef struct Compression:
    Source source
    Sampling sampling
    Owners owners
    Hss hss
    Progress* progress
    Samples fresh


cdef Hss compress(Source source, Clusters tree, Sampling sampling, Owners owners,
                  int shared_from) noexcept nogil:
    """A rank gets the generators of its own nodes, and of those from the index `shared_from` on."""
    cdef Compression c
    cdef void* start = scratch_mark()
    cdef int node, side, count = sampling.samples
    memset(&c, 0, sizeof(c))
    c.source, c.sampling, c.hss.tree, c.hss.kind = source, sampling, tree, source.kind
    c.owners = owners
    c.hss.nodes = <Node*>memset(borrow(tree.count * sizeof(Node)), 0, tree.count * sizeof(Node))
    c.progress = <Progress*>memset(scratch(tree.count * sizeof(Progress)), 0, tree.count * sizeof(Progress))
    cdef void* mark = scratch_mark()
    while not c.progress[0].done:
        if tree.count > 1:
            _draw_samples(&c, min(count, tree.at[0].size + OVERSAMPLING))
        sweep_shared(tree, owners, 0, UP, _advance, _carry, &c, 1e7)
        if owners.of:
            post_bytes(owners.group, owners.of[0], EVERYONE, &c.progress[0].done, sizeof(bint))
            deliver(owners.group)
        release_scratch(mark)
        count = sampling.sample_increment
    for node in range(tree.count):
        _free(&c.progress[node].held)
        for side in range(2):
            give_back(c.progress[node].indices[side])
    if owners.of:
        share_generators(&c.hss, owners, shared_from)
    number_slots(&c.hss)
    release_scratch(start)
    return c.hss


cdef void _draw_samples(Compression* c, int count) noexcept nogil:
    cdef int side, size = c.hss.tree.at[0].size
    cdef Matrix random = new_vectors(size, count, c.hss.kind, SCRATCH)
    fill_random(random, c.source.labels, c.hss.samples, c.sampling.seed, c.sampling.uniform)
    c.hss.samples += count
    for side in range(2):
        c.fresh.product[side] = new_vectors(size, count, c.hss.kind, SCRATCH)
        c.fresh.random[side] = random
        if c.sampling.power_iterations and count < size:
            c.fresh.random[side] = duplicate(random, SCRATCH)
            _iterate_power(c, side, c.fresh.random[side], c.fresh.product[side])
        c.source.multiply(c.source.context, side, c.fresh.random[side], c.fresh.product[side])


cdef void _iterate_power(Compression* c, int side, Matrix random, Matrix work) noexcept nogil:
    """random = (A^H A)^q random, made orthogonal at each step and left with entries of about 1."""
    for _ in range(c.sampling.power_iterations):
        c.source.multiply(c.source.context, side, random, work)
        _orthonormalize(work)
        conjugate(work)
        c.source.multiply(c.source.context, 1 - side, work, random)
        conjugate(random)
        _orthonormalize(random)
    scale(random, sqrt(random.rows))


cdef void _orthonormalize(Matrix vectors) noexcept nogil:
    cdef void* mark = scratch_mark()
    cdef Matrix columns = new_matrix(vectors.rows, vectors.cols, vectors.kind, SCRATCH)
    copy(vectors, columns)
    factor_qr(columns, columns.cols, block(columns, 0, 0, 0, 0))
    copy(columns, vectors)
    release_scratch(mark)


cdef void _advance(void* context, ptrdiff_t node) noexcept nogil:
    """One round at one node."""
    cdef Compression* c = <Compression*>context
    cdef Cluster cluster = c.hss.tree.at[node]
    cdef Progress* progress = &c.progress[node]
    cdef Samples samples
    if cluster.left and not (c.progress[cluster.left].done and c.progress[cluster.left + 1].done):
        return
    if not progress.started:
        _extract_generators(c, node)
        progress.started = True
    if node == 0:
        _finish_root(c)
        return
    samples = _children_samples(c, node) if cluster.left else _leaf_samples(c, node)
    if progress.done:
        _reduce(c.hss.nodes[node].basis, &samples)
    _append(&progress.held, &samples)
    if not progress.done and _find_bases(c, node):
        _reduce(c.hss.nodes[node].basis, &progress.held)
        progress.done = True


cdef void _carry(void* context, int node, int source, int target) noexcept nogil:
    """Once a node is done, its parent's rank keeps a copy of its progress, and takes over its samples."""
    cdef Compression* c = <Compression*>context
    cdef const Group* group = c.owners.group
    cdef Progress* progress = &c.progress[node]
    cdef Basis* basis = c.hss.nodes[node].basis
    cdef Samples moved = progress.held
    cdef int[3] shape = [0, 0, 0]   # the two ranks, and the samples
    cdef int side
    if group.rank == source and progress.done:
        shape[0], shape[1], shape[2] = basis[0].rank, basis[1].rank, moved.random[0].cols
    add_up_counts(group, shape, 3)
    if not shape[2]:
        return
    for side in range(2):
        if group.rank == target:
            basis[side].rank, progress.done = shape[side], True
            moved.product[side] = new_vectors(shape[side], shape[2], c.hss.kind, BORROWED)
            moved.random[side] = new_vectors(shape[1 - side], shape[2], c.hss.kind, BORROWED)
            if not progress.indices[side]:
                progress.indices[side] = <int*>borrow(shape[side] * sizeof(int))
        post(group, source, target, moved.product[side])
        post(group, source, target, moved.random[side])
        post_bytes(group, source, target, progress.indices[side], shape[side] * sizeof(int))
    post_bytes(group, source, target, &progress.noise, sizeof(double))
    deliver(group)
    if group.rank == source:
        _free(&progress.held)
    elif group.rank == target:
        _append(&progress.held, &moved)


cdef void _extract_generators(Compression* c, int node) noexcept nogil:
    """D or B, which are submatrices of A because the bases interpolate."""
    cdef Cluster cluster = c.hss.tree.at[node]
    cdef Node* generators = &c.hss.nodes[node]
    cdef Node* children = c.hss.nodes + cluster.left
    cdef Progress* progress = &c.progress[node]
    cdef Progress* below = c.progress + cluster.left
    cdef int i, side, first, second
    if not cluster.left:
        for side in range(2):
            progress.indices[side] = <int*>borrow(cluster.size * sizeof(int))
            for i in range(cluster.size):
                progress.indices[side][i] = cluster.start + i
        generators.diagonal = new_matrix(cluster.size, cluster.size, c.hss.kind, BORROWED)
        c.source.extract(c.source.context, progress.indices[0], progress.indices[1], generators.diagonal)
        return
    for i in range(2):
        generators.coupling[i] = new_matrix(children[i].basis[0].rank, children[1 - i].basis[1].rank,
                                            c.hss.kind, BORROWED)
        c.source.extract(c.source.context, below[i].indices[0], below[1 - i].indices[1],
                         generators.coupling[i])
    for side in range(2):
        first, second = children[0].basis[side].rank, children[1].basis[side].rank
        progress.indices[side] = <int*>borrow((first + second) * sizeof(int))
        memcpy(progress.indices[side], below[0].indices[side], first * sizeof(int))
        memcpy(progress.indices[side] + first, below[1].indices[side], second * sizeof(int))
    progress.noise = max(below[0].noise, below[1].noise)


cdef void _finish_root(Compression* c) noexcept nogil:
    """Give the root bases of rank 0, so that it needs no case of its own later."""
    cdef Node* nodes = c.hss.nodes
    cdef int i, side, size
    for side in range(2):
        size = nodes[1].basis[side].rank + nodes[2].basis[side].rank if c.hss.tree.count > 1 else \
            c.hss.tree.at[0].size
        nodes[0].basis[side] = Basis(size, 0, <int*>borrow(size * sizeof(int)),
                                     new_matrix(size, 0, c.hss.kind, BORROWED), 0)
        for i in range(size):
            nodes[0].basis[side].order[i] = i
    c.progress[0].done = True


cdef Samples _leaf_samples(Compression* c, int node) noexcept nogil:
    cdef Cluster cluster = c.hss.tree.at[node]
    cdef Samples samples
    cdef double* squares = <double*>scratch(cluster.size * sizeof(double))
    cdef int i, side
    cdef double largest = 0
    for side in range(2):
        samples.random[side] = duplicate(row_block(c.fresh.random[side], cluster.start, cluster.size),
                                         BORROWED)
        samples.product[side] = duplicate(row_block(c.fresh.product[side], cluster.start, cluster.size),
                                          BORROWED)
        column_norms(transposed(samples.product[side]), squares)
        for i in range(cluster.size):
            largest = max(largest, squares[i])
        multiply(-1, oriented(c.hss.nodes[node].diagonal, side), samples.random[side], 1,
                 samples.product[side])
    c.progress[node].noise = NOISE * epsilon(c.hss.kind) * sqrt(largest / samples.random[0].cols)
    return samples


cdef Samples _children_samples(Compression* c, int node) noexcept nogil:
    cdef int side, left = c.hss.tree.at[node].left
    cdef Samples* first = &c.progress[left].held
    cdef Samples* second = &c.progress[left + 1].held
    cdef const Matrix* coupling = c.hss.nodes[node].coupling
    cdef Samples samples
    for side in range(2):
        multiply(-1, coupling_into(coupling, 0, side), second.random[side], 1, first.product[side])
        multiply(-1, coupling_into(coupling, 1, side), first.random[side], 1, second.product[side])
        samples.random[side] = _stacked(first.random[side], second.random[side])
        samples.product[side] = _stacked(first.product[side], second.product[side])
    _free(first)
    _free(second)
    return samples


cdef bint _find_bases(Compression* c, int node) noexcept nogil:
    cdef Progress* progress = &c.progress[node]
    cdef Basis* basis = c.hss.nodes[node].basis
    cdef int k, side, count = progress.held.product[0].cols
    cdef double atol = max(c.sampling.atol, progress.noise) * sqrt(count)
    for side in range(2):
        if basis[side].order != NULL:
            continue
        if not interpolate_rows(progress.held.product[side], c.sampling.rtol, atol, count - OVERSAMPLING,
                                &basis[side]):
            return False
        for k in range(basis[side].rank):
            progress.indices[side][k] = progress.indices[side][basis[side].order[k]]
    return True


cdef void _reduce(const Basis* basis, Samples* samples) noexcept nogil:
    cdef Samples reduced
    cdef Matrix like = samples.random[0]
    cdef int side
    for side in range(2):
        reduced.product[side] = new_vectors(basis[side].rank, like.cols, like.kind, BORROWED)
        gather_rows(samples.product[side], basis[side].order, reduced.product[side])
        reduced.random[side] = new_vectors(basis[1 - side].rank, like.cols, like.kind, BORROWED)
        reduce_by(basis[1 - side], samples.random[side], reduced.random[side])
    _free(samples)
    samples[0] = reduced


cdef void _append(Samples* held, Samples* more) noexcept nogil:
    cdef Samples joined = more[0]
    cdef int side
    if held.random[0].data != NULL:
        for side in range(2):
            joined.random[side] = _side_by_side(held.random[side], more.random[side])
            joined.product[side] = _side_by_side(held.product[side], more.product[side])
        _free(held)
        _free(more)
    held[0] = joined


cdef Matrix _stacked(Matrix top, Matrix bottom) noexcept nogil:
    cdef Matrix both = new_vectors(top.rows + bottom.rows, top.cols, top.kind, BORROWED)
    copy(top, row_block(both, 0, top.rows))
    copy(bottom, rows_from(both, top.rows))
    return both


cdef Matrix _side_by_side(Matrix left, Matrix right) noexcept nogil:
    cdef Matrix both = new_vectors(left.rows, left.cols + right.cols, left.kind, BORROWED)
    copy(left, col_block(both, 0, left.cols))
    copy(right, cols_from(both, left.cols))
    return both


cdef void _free(Samples* samples) noexcept nogil:
    cdef int side
    for side in range(2):
        give_back(samples.random[side].data)
        give_back(samples.product[side].data)
    memset(samples, 0, sizeof(Samples))
