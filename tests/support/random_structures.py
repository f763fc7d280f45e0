"""Families of matrices whose rank and inertia follow from their construction, in their natural units."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from support.random_models import decades, pick

NONE = np.zeros(0, int)


@dataclass
class Structure:
    A: sp.sparray
    field: np.ndarray  # of each unknown
    symmetric: bool = False  # equal to the `Source.mirrored` of itself
    negative: int | None = None  # eigenvalues, if A is Hermitian
    # Without these rows and as many columns, A is regular. Their count is the nullity.
    dependent_rows: np.ndarray | None = None
    free_columns: np.ndarray | None = None  # by default the same
    stored_zeros: sp.sparray | None = None
    load_sizes: np.ndarray | float = 1.0

    def __post_init__(self):
        self.A = sp.csr_array(self.A)
        if self.dependent_rows is None:
            self.dependent_rows = NONE
        if self.free_columns is None:
            self.free_columns = self.dependent_rows


class Source:
    """The random parts that the families share. `arithmetic` is real, Hermitian or complex symmetric."""

    def __init__(self, rng, arithmetic):
        self.rng, self.arithmetic, self.notes = rng, arithmetic, []
        self.note = self.notes.append

    def values(self, count):
        values = self.rng.standard_normal(count)
        return values if self.arithmetic == "real" else values + 1j * self.rng.standard_normal(count)

    def mirrored(self, A):
        return A.T if self.arithmetic == "complex symmetric" else A.conj().T

    def scattered(self, rows, columns, per_row):
        count = int(np.ceil(per_row * rows))
        places = self.rng.integers(rows, size=count), self.rng.integers(columns, size=count)
        return sp.csr_array((self.values(count), places), (rows, columns))

    def grid(self, size):
        dimensions = pick(self.rng, 1, 2, 2, 3, 3, 3)
        sides = size ** (1 / dimensions) * self.rng.uniform(0.8, 1.25, dimensions)
        return np.maximum(2 if dimensions == 1 else 1, np.rint(sides)).astype(int)

    def diffusion(self, size):
        """On a grid of about that size that nothing holds, with equal or random conductances."""
        G = gradient(np.maximum(2, self.grid(size)))
        conductances = 10.0 ** (pick(self.rng, 0, 0, 0.5, 1.5) * self.rng.uniform(-1, 1, G.shape[0]))
        return sp.csr_array(G.T @ diagonal(conductances) @ G)

    def definite(self, size):
        K = self.diffusion(size)
        return K + decades(self.rng, -3, 0) * diagonal(K.diagonal())

    def transport(self, size):
        """Diffusion with a drift, whose rows sum to zero."""
        rates = self.diffusion(size)
        rates = sp.csr_array(diagonal(rates.diagonal()) - rates)
        rates.data *= self.rng.uniform(0.5, 1.5, rates.nnz)
        return diagonal(rates.sum(axis=1)) - rates

    def regular(self, size):
        if self.rng.random() < 0.5:
            return self.definite(size)
        A = self.transport(size)
        return A + decades(self.rng, -3, 0) * diagonal(A.diagonal())

    def constraints(self, count, unknowns):
        """Random ones of full rank."""
        own = sp.csr_array(sp.identity(unknowns))[self.rng.permutation(unknowns)[:count]]
        return own + self.scattered(count, unknowns, self.rng.uniform(1, 4))

    def network(self, nodes, arcs):
        """The incidence matrix of a connected graph, with a row for each node."""
        rng, extra = self.rng, arcs - nodes + 1
        heads = np.r_[np.arange(1, nodes), rng.integers(nodes, size=extra)]
        others = (heads[nodes - 1 :] + rng.integers(1, nodes, size=extra)) % nodes
        tails = np.r_[rng.integers(np.arange(1, nodes)), others]
        places = np.r_[heads, tails], np.tile(np.arange(arcs), 2)
        return sp.csr_array((np.repeat([1.0, -1.0], arcs), places), (nodes, arcs))

    def reverse_pattern(self, coupling):
        """Or None. An assembler that knows only the mesh stores a one-way coupling both ways."""
        if self.rng.random() >= 0.3:
            return None
        self.note("the reverse couplings are stored zeros")
        return coupling.T

    def saddle_point(self, H, C, corner=None, **known):
        A = sp.bmat([[H, self.mirrored(C)], [C, corner]])
        return Structure(A, np.repeat([0, 1], C.shape[::-1]), symmetric=True, **known)


def diagonal(entries):
    places = np.arange(len(entries) + 1)
    return sp.csr_array((entries, places[:-1], places), (len(entries),) * 2)


def gradient(shape):
    """A row for each edge of a grid."""
    nodes = np.arange(np.prod(shape)).reshape(shape)
    tails, heads = (
        np.concatenate([np.delete(nodes, end, axis).ravel() for axis in range(len(shape))]) for end in (-1, 0)
    )
    places = np.tile(np.arange(len(tails)), 2), np.r_[tails, heads]
    return sp.csr_array((np.repeat([-1.0, 1.0], len(tails)), places), (len(tails), nodes.size))


def gauge_of(null_space):
    """The unknowns that best determine a null vector."""
    return la.qr(null_space.T, mode="r", pivoting=True)[1][: null_space.shape[1]]


def interior_point(source, size):
    """[[H + D, C^H], [C, -delta I]] is quasi-definite, whatever the rank of C."""
    rng = source.rng
    m = max(2, int(size * rng.uniform(0.15, 0.45)))
    n = max(m + 1, size - m)
    kind = pick(rng, "random", "random", "network", "network without a root", "repeated")
    if kind == "random":
        C = source.constraints(m, n)
    elif kind == "repeated":
        C = source.constraints(m, n)[np.r_[: m - 1, 0]]
    else:
        C = source.network(m + 1, n)[1:] if kind == "network" else source.network(m, n)
    spread, delta = pick(rng, 8, 8, rng.uniform(4, 8), rng.uniform(1, 4)), decades(rng, -12, -6)
    stage = pick(rng, "spread", "spread", "two clusters", "two clusters", "two clusters, degenerate")
    if stage == "spread":
        exponents = rng.uniform(-1, 1, n)
    else:
        # At a vertex that is not degenerate, as many variables are off their bounds as there are constraints.
        off_bounds = m * (rng.uniform(0.3, 0.95) if "degenerate" in stage else rng.uniform(1, n / m))
        exponents = np.where(rng.permutation(n) < off_bounds, -1, 1) * rng.uniform(pick(rng, 1, 0.8), 1, n)
    H, program = diagonal(10.0 ** (spread * exponents)), pick(rng, "linear", "linear", "quadratic")
    if program == "quadratic":
        root = source.scattered(max(1, n // 2), n, 2)
        H = H + source.mirrored(root) @ root
    source.note(f"{program} program, {m} {kind} constraints, D 10^+-{spread:.1f} {stage}, delta {delta:.0e}")
    return source.saddle_point(H, C, diagonal(np.full(m, -delta)), negative=m)


def redundant_constraints(source, size):
    rng = source.rng
    H = source.definite(0.75 * size)
    n = H.shape[0]
    rank = max(1, int(n * rng.uniform(0.05, 0.4)))
    surplus = pick(rng, 1, int(rng.integers(1, 6)), int(rng.integers(1, rank + 1)), min(rank, 30))
    kind = pick(rng, "duplicated", "combined", "combined", "repeated point", "network")
    if kind == "network":
        C, surplus = source.network(rank + 1, n), 1
    else:
        if kind == "repeated point":  # structurally singular
            C = sp.csr_array(sp.identity(n))[rng.permutation(n)[:rank]]
        else:
            C = source.constraints(rank, n)
        if kind == "combined":
            more = source.scattered(surplus, rank, 2) @ C + C[rng.integers(rank, size=surplus)]
        else:
            more = C[rng.integers(rank, size=surplus)] * pick(rng, 1, 1, -1, 0.3)
        C = sp.vstack([C, more])
    source.note(f"{rank} constraints and {surplus} redundant ones ({kind})")
    return source.saddle_point(H, C, negative=rank, dependent_rows=n + rank + np.arange(surplus))


def multiple_eigenvalue(source, size):
    """The Laplacian of a square or a cube, whose symmetry repeats most eigenvalues."""
    rng, dimensions = source.rng, pick(source.rng, 2, 3, 3)
    side = max(2, round(size ** (1 / dimensions)))
    angles = np.pi * np.arange(1, side + 1) / (side + 1)
    spectrum = reduce(np.add.outer, [-2 * np.cos(angles)] * dimensions)  # without the diagonal
    shift = rng.choice(np.sort(spectrum, axis=None)[1 : pick(rng, 12, None, None)])
    if abs(shift - round(shift)) < 1e-12:
        shift = round(shift)
    waves = np.sin(np.outer(np.arange(1, side + 1), angles))
    modes = [reduce(np.kron, waves[:, index].T) for index in np.argwhere(abs(spectrum - shift) < 1e-12)]
    G = gradient([side] * dimensions)
    K = sp.csr_array(G.T @ G)
    A = K - diagonal(K.diagonal()) - diagonal(np.full(K.shape[0], float(shift)))
    source.note(
        f"grid of {side}^{dimensions} on the {len(modes)}-fold eigenvalue {shift + 2 * dimensions:.6g}"
    )
    negative, gauge = int(np.sum(spectrum < shift - 1e-12)), gauge_of(np.column_stack(modes))
    return Structure(A, np.zeros(K.shape[0], int), True, negative, gauge)


def truss(source, size):
    """A free plane truss of triangles, and three unknowns that would hold it."""
    rng, side = source.rng, max(2, round((size / 2) ** 0.5))
    nodes = np.arange(side**2).reshape(side, side)
    points = np.indices(nodes.shape).reshape(2, -1).T + rng.uniform(-0.2, 0.2, (nodes.size, 2))
    tails = np.r_[nodes[:-1].ravel(), nodes[:, :-1].ravel(), nodes[:-1, :-1].ravel()]
    heads = np.r_[nodes[1:].ravel(), nodes[:, 1:].ravel(), nodes[1:, 1:].ravel()]
    bars = points[heads] - points[tails]
    columns = np.column_stack([2 * heads, 2 * heads + 1, 2 * tails, 2 * tails + 1]).ravel()
    stretch = sp.csr_array((np.hstack([bars, -bars]).ravel(), (np.arange(len(bars)).repeat(4), columns)))
    return stretch.T @ stretch, np.array([0, 1, 2 * nodes[0, -1]])


def floating_parts(source, size):
    rng = source.rng
    count = pick(rng, 1, int(rng.integers(2, 7)), int(rng.integers(2, 7)), int(rng.integers(25, 50)))
    kind, held = pick(rng, "diffusion", "diffusion", "transport", "truss"), rng.random() < 0.3
    sizes = 2 + size * rng.dirichlet(np.full(count + held, 2))
    parts = [
        truss(source, each) if kind == "truss" else (getattr(source, kind)(each), np.array([0]))
        for each in sizes[:count]
    ]
    parts += [(source.definite(sizes[-1]), NONE)] if held else []
    lengths = [part.shape[0] for part, _ in parts]
    gauge = np.concatenate([first + own for first, (_, own) in zip(np.cumsum([0, *lengths]), parts)])
    source.note(f"{count} floating parts ({kind})" + " and a held one" * held)
    A, field = sp.block_diag([part for part, _ in parts]), np.arange(len(parts)).repeat(lengths)
    return Structure(A, field, kind != "transport", 0, gauge)


def curl_curl(source, size):
    """On a staggered grid with free walls. The gradients are its null space."""
    rng = source.rng
    shape = np.maximum(2, np.rint((min(size, 800) / 2.5) ** (1 / 3) * rng.uniform(0.8, 1.25, 3))).astype(int)

    def derivative(along, edges):
        """Of the values on the edges in one direction."""
        factors = [sp.identity(side - (axis == edges)) for axis, side in enumerate(shape)]
        factors[along] = gradient([shape[along]])
        return reduce(lambda left, right: sp.kron(left, right, "csr"), factors)

    blocks = [[None] * 3 for _ in range(3)]
    for face, first, second in (0, 1, 2), (1, 2, 0), (2, 0, 1):
        blocks[face][second], blocks[face][first] = derivative(first, second), -derivative(second, first)
    curl, contrast = sp.csr_array(sp.bmat(blocks)), pick(rng, 1, 1, decades(rng, 0, 3))
    A = curl.T @ diagonal(contrast ** rng.random(curl.shape[0])) @ curl
    # A spanning tree: all edges along x, those along y in one wall, and those along z in one corner.
    x_edges, y_edges, _ = shape.prod() // shape * (shape - 1)
    wall, corner = (shape[1] - 1) * shape[2], shape[2] - 1
    tree = np.r_[: x_edges + wall, x_edges + y_edges + np.arange(corner)]
    source.note(f"curl-curl on {' x '.join(map(str, shape))} nodes, contrast {contrast:.0e}")
    return Structure(A, np.zeros(A.shape[0], int), True, 0, tree)


def coupled_one_way(source, blocks, strength, reach):
    """Each block feels some of the `reach` blocks before it."""
    rng, lengths = source.rng, np.array([block.shape[0] for block in blocks])
    starts, field = np.cumsum([0, *lengths]), np.arange(len(blocks)).repeat(lengths)
    rows = rng.integers(starts[1], starts[-1], int(np.ceil(starts[-1] * pick(rng, 0.05, 1, 1, 2))))
    columns = rng.integers(starts[np.maximum(0, field[rows] - reach)], starts[field[rows]])
    coupling = sp.csr_array((strength * source.values(len(rows)), (rows, columns)), (starts[-1],) * 2)
    return Structure(sp.block_diag(blocks) + coupling, field, stored_zeros=source.reverse_pattern(coupling))


def one_way_fields(source, size):
    rng, count = source.rng, int(source.rng.integers(2, 5))
    blocks = [source.regular(2 + each) for each in size * rng.dirichlet(np.full(count, 3))]
    if rng.random() < 0.3:
        source.note("identity rows")
        blocks.insert(0, sp.identity(max(1, size // 8)))
    strength = decades(rng, -2, 4)
    structure = coupled_one_way(source, blocks, strength, count)
    sizes = 10.0 ** (pick(rng, 0, 8, 16, 24) * rng.uniform(-1, 0, len(blocks)))
    sizes = pick(rng, sizes, np.sort(sizes))
    structure.load_sizes = sizes[structure.field]
    listed = " ".join(f"{each:.0e}" for each in sizes)
    source.note(f"fields with loads of {listed}, coupled one way by {strength:.0e}")
    return structure


def chain_of_blocks(source, size):
    rng = source.rng
    length = int(rng.integers(2, 13))
    count = max(2, size // length)
    shape, weight = (length, length), pick(rng, 0, 1, 2) * length**0.5
    blocks = [source.values(length**2).reshape(shape) + weight * np.eye(length) for _ in range(count)]
    strength, span = decades(rng, -1.5, 0.5), pick(rng, 0, 8, 20)
    structure = coupled_one_way(source, blocks, strength, pick(rng, 1, 3, count))
    structure.load_sizes = np.logspace(-span, 0, count)[structure.field]
    source.note(f"{count} blocks of {length} coupled one way by {strength:.0e}, loads rising by 1e{span}")
    return structure


def triangular(source, size):
    rng, kind = source.rng, pick(source.rng, "bidiagonal", "random", "upwind")
    if kind == "bidiagonal":
        growth = decades(rng, 0, 30)
        A = sp.identity(size) - growth ** (1 / size) * sp.eye(size, k=-1)
    elif kind == "random":
        growth = decades(rng, -0.5, 0.7)
        below = sp.tril(source.scattered(size, size, rng.uniform(2, 10)), -1)
        A = diagonal(rng.choice([-1, 1], size) * rng.uniform(0.5, 2, size)) + growth * below
    else:
        shape = source.grid(size)
        growth, G = decades(rng, 0, min(0.5, 30 / shape.sum())), gradient(shape)
        A = len(shape) * sp.identity(G.shape[1]) + growth * sp.tril(G.T @ G, -1)
    source.note(f"triangular ({kind}) with growth {growth:.2g}")
    return Structure(A, np.arange(A.shape[0]) // 10, stored_zeros=source.reverse_pattern(A))


def singular_block(source, size):
    rng, count = source.rng, int(source.rng.integers(2, 5))
    sizes, which = 2 + size * rng.dirichlet(np.full(count, 3)), int(rng.integers(count))
    floating = pick(rng, source.diffusion, source.transport)
    blocks = [(floating if k == which else source.regular)(each) for k, each in enumerate(sizes)]
    strength = decades(rng, -2, 0)
    structure = coupled_one_way(source, blocks, strength, count)
    structure.dependent_rows = structure.free_columns = np.flatnonzero(structure.field == which)[:1]
    source.note(f"{count} fields coupled one way by {strength:.0e}, of which number {which} floats")
    return structure


def zero_rows(source, size):
    rng = source.rng
    kind = pick(
        rng, *["rows and columns"] * 3, "rows", "rows", "columns", "rows and columns of a saddle point"
    )
    symmetric = "and" in kind and ("saddle" in kind or rng.random() < 0.7)
    A = source.definite(size) if symmetric else source.regular(size)
    n = A.shape[0]
    count = min(n - 1, pick(rng, 1, int(rng.integers(1, 6)), 30, int(rng.integers(1, n // 2 + 1))))
    inactive, structure = rng.permutation(n)[:count], Structure(A, np.zeros(n, int), symmetric, 0)
    if "saddle" in kind:
        m = max(1, (n - count) // 5)
        active = sp.csr_array(sp.identity(n))[np.setdiff1d(np.arange(n), inactive)]
        structure = source.saddle_point(A, source.constraints(m, n - count) @ active, negative=m)
    whole, stored = structure.A, pick(rng, "stored", "absent", "stored on the diagonal")
    mask = diagonal(1.0 * ~np.isin(np.arange(whole.shape[0]), inactive))
    A = mask @ whole if "rows" in kind else whole
    structure.A = sp.csr_array(A @ mask if "columns" in kind else A)
    structure.dependent_rows = structure.free_columns = inactive
    structure.stored_zeros = {"stored": whole, "absent": None}.get(stored, mask)
    source.note(f"{count} zero {kind}, {stored}")
    return structure


# Each family's share of the draws.
FAMILIES = {
    interior_point: 16,
    redundant_constraints: 13,
    multiple_eigenvalue: 10,
    floating_parts: 8,
    curl_curl: 4,
    one_way_fields: 8,
    chain_of_blocks: 4,
    triangular: 5,
    singular_block: 4,
    zero_rows: 10,
}
