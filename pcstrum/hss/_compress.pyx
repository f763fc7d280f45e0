"""HSS compression by randomized sampling and interpolative decomposition, with adaptive rank.

Samples arrive in rounds. A node holds those that its parent has not yet taken: whole while it is still
short of samples for its rank, and reduced to its skeleton afterwards. So a round passes only its new
samples through the nodes that are done, and no generator is computed twice.
"""

from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from pcstrum._dense.entrywise cimport column_norms, conjugate, copy, duplicate, scale
from pcstrum._dense.indexed cimport gather_rows
from pcstrum._dense.matrix cimport (BORROWED, SCRATCH, block, col_block, cols_from, epsilon, new_matrix,
                                    new_vectors, row_block, rows_from, transposed)
from pcstrum._dense.qr cimport factor_qr
from pcstrum._dense.product cimport multiply
from pcstrum._runtime.team cimport borrow, give_back, release_scratch, scratch, scratch_mark
from pcstrum.hss._basis cimport Basis, interpolate_rows, reduce_by
from pcstrum.hss._clusters cimport FACTOR_NODE_COST, UP, Cluster, sweep
from pcstrum.hss._generators cimport Node, coupling_into, number_slots, oriented
from pcstrum.hss._random cimport fill_random

cdef enum:
    OVERSAMPLING = 10
    NOISE = 16          # rounding errors in a sample, in units of the precision


cdef Hss compress(Source source, Clusters tree, Sampling sampling) noexcept nogil:
    cdef void* start = scratch_mark()
    cdef Sampler c = begin_sampling(source, tree, sampling)
    cdef void* mark = scratch_mark()
    while not c.progress[0].done:
        draw_samples(&c)
        sweep(tree, 0, UP, sample_node, &c, FACTOR_NODE_COST)
        release_scratch(mark)
    end_sampling(&c)
    number_slots(&c.hss)
    release_scratch(start)
    return c.hss


cdef Sampler begin_sampling(Source source, Clusters tree, Sampling sampling) noexcept nogil:
    cdef Sampler c
    memset(&c, 0, sizeof(c))
    c.source, c.sampling, c.hss.tree, c.hss.dtype = source, sampling, tree, source.dtype
    c.hss.nodes = <Node*>memset(borrow(tree.count * sizeof(Node)), 0, tree.count * sizeof(Node))
    c.progress = <Progress*>memset(scratch(tree.count * sizeof(Progress)), 0, tree.count * sizeof(Progress))
    return c


cdef void end_sampling(Sampler* c) noexcept nogil:
    cdef int node, side
    for node in range(c.hss.tree.count):
        free_samples(&c.progress[node].held)
        for side in range(2):
            give_back(c.progress[node].indices[side])


cdef void draw_samples(Sampler* c) noexcept nogil:
    """A round's random vectors R, with A R and A^T R, as scratch. A single leaf needs none."""
    if c.hss.tree.count == 1:
        return
    cdef int side, size = c.hss.tree.at[0].size
    cdef int count = min(c.sampling.sample_increment if c.hss.samples else c.sampling.samples,
                         size + OVERSAMPLING)
    cdef Matrix random = new_vectors(size, count, c.hss.dtype, SCRATCH)
    fill_random(random, c.source.labels, c.hss.samples, c.sampling.seed, c.sampling.uniform)
    c.hss.samples += count
    for side in range(2):
        c.fresh.product[side] = new_vectors(size, count, c.hss.dtype, SCRATCH)
        c.fresh.random[side] = random
        if c.sampling.power_iterations and count < size:
            c.fresh.random[side] = duplicate(random, SCRATCH)
            _iterate_power(c, side, c.fresh.random[side], c.fresh.product[side])
        c.source.multiply(c.source.context, side, c.fresh.random[side], c.fresh.product[side])


cdef void _iterate_power(Sampler* c, int side, Matrix random, Matrix work) noexcept nogil:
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
    cdef Matrix columns = new_matrix(vectors.rows, vectors.cols, vectors.dtype, SCRATCH)
    copy(vectors, columns)
    factor_qr(columns, columns.cols, block(columns, 0, 0, 0, 0))
    copy(columns, vectors)
    release_scratch(mark)


cdef void sample_node(void* context, ptrdiff_t node) noexcept nogil:
    """One round at one node."""
    cdef Sampler* c = <Sampler*>context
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
    append_samples(&progress.held, &samples)
    if not progress.done and _find_bases(c, node):
        _reduce(c.hss.nodes[node].basis, &progress.held)
        progress.done = True


cdef void _extract_generators(Sampler* c, int node) noexcept nogil:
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
        generators.diagonal = new_matrix(cluster.size, cluster.size, c.hss.dtype, BORROWED)
        c.source.extract(c.source.context, progress.indices[0], progress.indices[1], generators.diagonal)
        return
    for i in range(2):
        generators.coupling[i] = new_matrix(children[i].basis[0].rank, children[1 - i].basis[1].rank,
                                            c.hss.dtype, BORROWED)
        c.source.extract(c.source.context, below[i].indices[0], below[1 - i].indices[1],
                         generators.coupling[i])
    for side in range(2):
        first, second = children[0].basis[side].rank, children[1].basis[side].rank
        progress.indices[side] = <int*>borrow((first + second) * sizeof(int))
        memcpy(progress.indices[side], below[0].indices[side], first * sizeof(int))
        memcpy(progress.indices[side] + first, below[1].indices[side], second * sizeof(int))
    progress.noise = max(below[0].noise, below[1].noise)


cdef void _finish_root(Sampler* c) noexcept nogil:
    """Give the root bases of rank 0, so that it needs no case of its own later."""
    cdef Node* nodes = c.hss.nodes
    cdef int i, side, size
    for side in range(2):
        size = nodes[1].basis[side].rank + nodes[2].basis[side].rank if c.hss.tree.count > 1 else \
            c.hss.tree.at[0].size
        nodes[0].basis[side] = Basis(size, 0, <int*>borrow(size * sizeof(int)),
                                     new_matrix(size, 0, c.hss.dtype, BORROWED), 0)
        for i in range(size):
            nodes[0].basis[side].order[i] = i
    c.progress[0].done = True


cdef Samples _leaf_samples(Sampler* c, int node) noexcept nogil:
    """S = (A R)[leaf] - D R[leaf], which leaves the off-diagonal block row times R."""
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
    c.progress[node].noise = NOISE * epsilon(c.hss.dtype) * sqrt(largest / samples.random[0].cols)
    return samples


cdef Samples _children_samples(Sampler* c, int node) noexcept nogil:
    """S = [S1 - B12 R2; S2 - B21 R1], without the couplings between the two children."""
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
    free_samples(first)
    free_samples(second)
    return samples


cdef bint _find_bases(Sampler* c, int node) noexcept nogil:
    """S ~ U S[skeleton], by an interpolative decomposition. False if the rank needs more samples."""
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
    """S = S[skeleton], and R = V^T R."""
    cdef Samples reduced
    cdef Matrix like = samples.random[0]
    cdef int side
    for side in range(2):
        reduced.product[side] = new_vectors(basis[side].rank, like.cols, like.dtype, BORROWED)
        gather_rows(samples.product[side], basis[side].order, reduced.product[side])
        reduced.random[side] = new_vectors(basis[1 - side].rank, like.cols, like.dtype, BORROWED)
        reduce_by(basis[1 - side], samples.random[side], reduced.random[side])
    free_samples(samples)
    samples[0] = reduced


cdef void append_samples(Samples* held, Samples* more) noexcept nogil:
    cdef Samples joined = more[0]
    cdef int side
    if held.random[0].data != NULL:
        for side in range(2):
            joined.random[side] = _side_by_side(held.random[side], more.random[side])
            joined.product[side] = _side_by_side(held.product[side], more.product[side])
        free_samples(held)
        free_samples(more)
    held[0] = joined


cdef Matrix _stacked(Matrix top, Matrix bottom) noexcept nogil:
    cdef Matrix both = new_vectors(top.rows + bottom.rows, top.cols, top.dtype, BORROWED)
    copy(top, row_block(both, 0, top.rows))
    copy(bottom, rows_from(both, top.rows))
    return both


cdef Matrix _side_by_side(Matrix left, Matrix right) noexcept nogil:
    cdef Matrix both = new_vectors(left.rows, left.cols + right.cols, left.dtype, BORROWED)
    copy(left, col_block(both, 0, left.cols))
    copy(right, cols_from(both, left.cols))
    return both


cdef void free_samples(Samples* samples) noexcept nogil:
    cdef int side
    for side in range(2):
        give_back(samples.random[side].data)
        give_back(samples.product[side].data)
    memset(samples, 0, sizeof(Samples))
