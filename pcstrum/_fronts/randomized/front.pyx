"""The randomized front of Ghysels, Li, Rouet, Williams and Napov: an HSS matrix that is never formed.

The root of its HSS tree separates pivots from update rows, so F21 = U2 B21 V1^T and F12 = U1 B12 V2^T.
F11 gets a ULV-like factorization, and the update stays in the form

    F22 - (U2 B21) (V1^T F11^-1 U1) (B12 V2^T) = F22 - theta phi^T.
"""

from libc.math cimport sqrt
from libc.stdint cimport int64_t

from pcstrum._dense.entrywise cimport column_norms, copy
from pcstrum._dense.matrix cimport KEPT, SCRATCH, entries, new_matrix, new_vectors, transposed
from pcstrum._dense.product cimport multiply
from pcstrum._fronts.archive cimport (archive_array, archive_flag, archive_matrix, archive_number, make_room,
                                      require, require_indices, require_shape)
from pcstrum._fronts.interface cimport FrontKind, Vectors
from pcstrum._fronts.layout cimport pivot_count, pivot_rule
from pcstrum._fronts.randomized.implicit cimport (ImplicitFront, cluster_tree, extract_from_front,
                                                  implicit_front, multiply_front)
from pcstrum._fronts.update cimport UPDATE_NODE, Update, new_structured, new_update
from pcstrum._runtime.team cimport keep, scratch
from pcstrum.hss._basis cimport Basis
from pcstrum.hss._clusters cimport Cluster, NodeRange, children_of
from pcstrum.hss._compress cimport Source, compress
from pcstrum.hss._generators cimport coupling_into, free_hss
from pcstrum.hss._access cimport expand_basis
from pcstrum.hss._ulv cimport Step, factor_ulv, ulv_backward, ulv_forward


cdef class RandomizedFront(FrontKind):
    def __init__(self):
        self.samples_children = True

    cdef void factor(self, const Factorization* f, int front) noexcept nogil:
        cdef ImplicitFront implicit = implicit_front(f, front)
        cdef Source source = Source(&implicit, multiply_front, extract_from_front, implicit.labels, f.dtype)
        cdef Hss hss = compress(source, cluster_tree(&implicit), front_sampling(f, front))
        cdef int side, top = pivot_node(f, front), size = update_count(&f.tree, front)
        cdef const Basis* basis = hss.nodes[top].basis
        cdef RandomizedFactors* factors = <RandomizedFactors*>keep(sizeof(RandomizedFactors))
        cdef Matrix inner = new_matrix(basis[1].rank, basis[0].rank, f.dtype, SCRATCH)
        factors.ulv = factor_ulv(&hss, top, pivot_rule(f, front), inner)
        for side in range(2):
            factors.border[side] = new_vectors(size, basis[1 - side].rank, f.dtype, KEPT)
            if entries(factors.border[side]):
                expand_basis(&hss, UPDATE_NODE, side, coupling_into(hss.nodes[0].coupling, 1, side),
                             factors.border[side])
        finish_front(f, front, factors, hss, factors.border, inner)

    cdef void forward(self, const Factorization* f, int front, const Vectors* x) noexcept nogil:
        """x2 -= (U2 B21) (V1^T F11^-1 x1)"""
        cdef const RandomizedFactors* factors = <const RandomizedFactors*>f.fronts[front].factors
        cdef Matrix outgoing = new_vectors(factors.border[x.side].cols, x.pivot.cols, x.pivot.dtype, SCRATCH)
        ulv_forward(&factors.ulv, x.side, x.pivot, outgoing)
        multiply(-1, factors.border[x.side], outgoing, 1, x.update)

    cdef void backward(self, const Factorization* f, int front, const Vectors* x) noexcept nogil:
        """x1 = F11^-1 (x1 - U1 (B12 V2^T x2))"""
        cdef const RandomizedFactors* factors = <const RandomizedFactors*>f.fronts[front].factors
        cdef Matrix border = factors.border[1 - x.side]
        cdef Matrix incoming = new_vectors(border.cols, x.pivot.cols, x.pivot.dtype, SCRATCH)
        multiply(1, transposed(border), x.update, 0, incoming)
        ulv_backward(&factors.ulv, x.side, x.pivot, incoming)

    cdef void archive(self, const Factorization* f, int front, Archive* a) noexcept nogil:
        make_room(a, &f.fronts[front].factors, 1, sizeof(RandomizedFactors))
        cdef RandomizedFactors* factors = <RandomizedFactors*>f.fronts[front].factors
        archive_randomized(a, factors)
        if a.loads:
            check_loaded(&factors.ulv, factors.border, pivot_count(&f.tree, front),
                         update_count(&f.tree, front))

    cdef double largest_multiplier(self, const Factorization* f, int front) noexcept nogil:
        return (<const RandomizedFactors*>f.fronts[front].factors).growth

    cdef list hss_blocks(self, const Factorization* f, int front):
        return ulv_blocks(&(<const RandomizedFactors*>f.fronts[front].factors).ulv,
                          pivot_count(&f.tree, front))


KIND = RandomizedFront()


cdef void archive_randomized(Archive* a, RandomizedFactors* factors) noexcept nogil:
    cdef Ulv* ulv = &factors.ulv
    cdef int node, side
    for side in range(2):
        archive_matrix(a, &factors.border[side])
        archive_number(a, &ulv.slots[side])
    archive_number(a, &ulv.top)
    archive_number(a, &ulv.tree.count)
    archive_array(a, &ulv.tree.at, ulv.tree.count, sizeof(Cluster))
    require(ulv.tree.at != NULL or ulv.tree.count == 0)
    make_room(a, &ulv.steps, ulv.tree.count, sizeof(Step))
    for node in range(ulv.tree.count):
        _archive_step(a, ulv.steps + node, ulv.tree.at[node].left != 0)


cdef void _archive_step(Archive* a, Step* step, bint has_children) noexcept nogil:
    """A node outside the pivot block has the shapes of its bases only, and a leaf has no V of its own."""
    cdef int side
    for side in range(2):
        archive_number(a, &step.basis[side].size)
        archive_number(a, &step.basis[side].rank)
        archive_number(a, &step.basis[side].slot)
    if not archive_flag(a, step.solution.data != NULL):
        return
    archive_number(a, &step.offset)
    archive_matrix(a, &step.solution)
    archive_matrix(a, &step.response)
    for side in range(1 + has_children):
        archive_array(a, &step.basis[side].order, step.basis[side].size, sizeof(int))
        archive_matrix(a, &step.basis[side].e)
    for side in range(2 * has_children):
        archive_matrix(a, &step.coupling[side])


cdef Sampling front_sampling(const Factorization* f, int front) noexcept nogil:
    """It starts with as many samples as its children's ranks, since ranks seldom fall towards the root."""
    cdef Sampling sampling = f.sampling
    cdef int child = f.tree.first_child[front]
    while child >= 0:
        sampling.samples = max(sampling.samples, f.records[child].hss_rank)
        child = f.tree.next_sibling[child]
    return sampling


cdef void finish_front(const Factorization* f, int front, RandomizedFactors* factors, Hss hss,
                       const Matrix* borders, Matrix inner) noexcept nogil:
    """Record the factors, and hand `hss` on in the update. `inner` is V1^T F11^-1 U1.

    phi is borders[1]: the update refers to it if the factors keep those very borders. It copies it if they
    keep only some rows, as in `_distributed`.
    """
    cdef int size = update_count(&f.tree, front)
    cdef bint are_kept = borders == factors.border
    cdef Update* update = &f.fronts[front].update
    f.fronts[front].factors, factors.growth = factors, 0
    f.records[front].hss_rank = hss.max_rank
    f.records[front].entries = factors.ulv.entries + entries(factors.border[0]) + entries(factors.border[1])
    if not size:
        free_hss(&hss)
        update[0] = new_update(0, 0, f.dtype, False)
        return
    update[0] = new_structured(hss, size, inner.cols, &borders[1] if are_kept else NULL)
    multiply(1, borders[0], inner, 0, update.structured.factors[0])
    factors.growth = _largest_row_norm(update.structured.factors[0])
    if not are_kept:
        copy(borders[1], update.structured.factors[1])


cdef double _largest_row_norm(Matrix a) noexcept nogil:
    cdef double* squares = <double*>scratch(a.rows * sizeof(double))
    cdef double largest = 0
    cdef int i
    column_norms(transposed(a), squares)
    for i in range(a.rows):
        largest = max(largest, squares[i])
    return sqrt(largest)


cdef list ulv_blocks(const Ulv* ulv, int pivots):
    """`hss_blocks` for the nodes within the first `pivots` indices."""
    blocks = []
    for node in range(1, ulv.tree.count):
        start, stop = ulv.tree.at[node].start, ulv.tree.at[node].start + ulv.tree.at[node].size
        if stop <= pivots:
            blocks.append((start, stop, max(ulv.steps[node].basis[0].rank, ulv.steps[node].basis[1].rank)))
    return blocks


# What the factors of a randomized front must satisfy, if they come from a file, for a solve to be safe.

cdef enum:
    MOST_LEVELS = 1000  # a solve recurses over them


cdef void check_loaded(const Ulv* ulv, const Matrix* borders, int pivots, int update_rows) noexcept nogil:
    cdef NodeRange nodes = NodeRange(ulv.top, 1)
    cdef int node, side, depth = 0
    _check_numbering(ulv, pivots + update_rows)
    while nodes.count:
        depth += 1
        require(depth <= MOST_LEVELS)
        for node in range(nodes.first, nodes.first + nodes.count):
            _check_step(ulv, node, pivots)
        nodes = children_of(ulv.tree, nodes)
    for side in range(2):
        require_shape(borders[side], update_rows, ulv.steps[ulv.top].basis[1 - side].rank)


cdef void _check_numbering(const Ulv* ulv, int rows) noexcept nogil:
    """The nodes come breadth first, and their slots in that order."""
    cdef int64_t used, found = 1
    cdef int node, side
    for node in range(ulv.tree.count):
        require(node < found and (ulv.tree.at[node].left == 0 or ulv.tree.at[node].left == found))
        found += 2 if ulv.tree.at[node].left else 0
    require(found == ulv.tree.count and ulv.top < found)
    for side in range(2):
        used = 0
        for node in range(ulv.tree.count):
            require(ulv.steps[node].basis[side].slot == used and ulv.steps[node].basis[side].rank <= rows)
            used += ulv.steps[node].basis[side].rank
        require(used == ulv.slots[side])


cdef void _check_step(const Ulv* ulv, int node, int pivots) noexcept nogil:
    cdef Cluster cluster = ulv.tree.at[node]
    cdef const Step* step = ulv.steps + node
    cdef const Step* children = ulv.steps + cluster.left
    cdef int64_t start = <int64_t>cluster.start - ulv.tree.at[ulv.top].start
    cdef int child, rows = cluster.size, decoupled = step.response.cols
    require(step.solution.data != NULL)
    if cluster.left:
        rows = children[0].basis[0].rank + children[1].basis[0].rank
        _check_basis(step.basis[1], children[0].basis[1].rank + children[1].basis[1].rank)
        for child in range(2):
            require_shape(step.coupling[child], children[child].basis[0].rank,
                          children[1 - child].basis[1].rank)
    else:
        require(0 <= rows and 0 <= start <= pivots - rows)
    if decoupled != rows:
        _check_basis(step.basis[0], rows)
        require(decoupled == rows - step.basis[0].rank)
    require(decoupled <= pivots - step.offset)
    require_shape(step.response, <int64_t>rows - decoupled + step.basis[1].rank, decoupled)
    require_shape(step.solution, rows, <int64_t>decoupled + step.basis[0].rank)


cdef void _check_basis(Basis basis, int size) noexcept nogil:
    require(basis.size == size)
    require_shape(basis.e, size - basis.rank, basis.rank)
    require_indices(basis.order, size, size)
