"""Finite-element models on random meshes of a box, before their boundary values are imposed."""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import minimum_spanning_tree

from support.refined_reference import direct_solver

CORNERS = np.array(list(itertools.product((0, 1), repeat=3)))
# Kuhn's six tetrahedra. Their vertices ascend, so neighbours agree on the direction of an edge.
TETRAHEDRA = np.array([np.cumsum((0, *steps)) for steps in itertools.permutations((1, 2, 4))])
EDGES = np.array(list(itertools.combinations(range(4), 2)))
FACES = np.array([np.delete(np.arange(4), opposite) for opposite in range(4)])
# From the gradient of a displacement to its divergence, and to its strain in Mandel's notation.
TRACE = np.eye(3).reshape(1, 9)
STRAIN = np.vstack([np.eye(9)[[0, 4, 8]], (np.eye(9)[[5, 2, 1]] + np.eye(9)[[7, 6, 3]]) / np.sqrt(2)])


def decades(rng, lowest, highest):
    return 10.0 ** rng.uniform(lowest, highest)


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


@dataclass(frozen=True)
class Space:
    dofs: np.ndarray  # (cell, shape function)
    value: np.ndarray  # (cell, quadrature point, component, shape function)
    derivative: np.ndarray | None  # gradient, curl or divergence, laid out likewise
    points: np.ndarray  # where each unknown sits
    directions: np.ndarray  # unknown i interpolates f as directions[i] . f(points[i])

    @property
    def size(self):
        return len(self.points)

    def vector(self):
        """Three interleaved copies of a scalar space; component 3 i + j of the gradient is d_i u_j."""
        dofs = (3 * self.dofs[:, :, None] + np.arange(3)).reshape(len(self.dofs), -1)
        value, gradient = np.kron(self.value, np.eye(3)), np.kron(self.derivative, np.eye(3))
        return Space(dofs, value, gradient, self.points.repeat(3, axis=0), np.tile(np.eye(3), (self.size, 1)))

    def interpolate(self, function):
        return (function(self.points)[:, : self.directions.shape[1]] * self.directions).sum(axis=1)


def scalar_space(dofs, value, gradient, points):
    value = np.broadcast_to(value[:, None, :], (len(dofs), len(value), 1, dofs.shape[1]))
    return Space(dofs, value, gradient, points, np.ones((len(points), 1)))


class Mesh:
    """A graded, jittered box. With `split`, a missing slab of cells cuts it in two across x."""

    def __init__(self, rng, cells_per_side, hexahedra, split):
        proportions = rng.uniform(0.75, 1.33, 3)
        proportions /= proportions.prod() ** (1 / 3)
        self.shape = shape = np.maximum(3, np.rint(cells_per_side * proportions).astype(int))
        self.lengths = 10.0 ** (pick(rng, 0.2, 0.2, 0.5, 1.0) * rng.uniform(-1, 1, 3))
        grading, jitter = decades(rng, 0, pick(rng, 0.5, 0.5, 2)), rng.uniform(0, 0.15)
        nodes = np.indices(shape + 1).reshape(3, -1).T
        moved = nodes + jitter * rng.uniform(-1, 1, nodes.shape) * (nodes % shape > 0)
        rate = np.log(grading) * rng.choice((-1, 1), 3)
        self.points = self.lengths * np.expm1(rate * moved / shape) / np.expm1(rate)
        self.beyond_cut = nodes[:, 0] > shape[0] // 2

        self.boxes = np.indices(shape).reshape(3, -1).T
        if split:
            self.boxes = self.boxes[self.boxes[:, 0] != shape[0] // 2]
        self.cells = np.ravel_multi_index(tuple((self.boxes[:, None] + CORNERS).T), shape + 1).T
        if hexahedra:
            gauss = 0.5 + (CORNERS[:, None] - 0.5) / np.sqrt(3)
            factors = np.where(CORNERS, gauss, 1 - gauss)
            self.hats, weight = factors.prod(axis=2), 1 / 8
            slopes = (self.hats[:, :, None] / factors * (2 * CORNERS - 1)).transpose(0, 2, 1)
        else:
            self.cells, self.boxes = self.cells[:, TETRAHEDRA].reshape(-1, 4), self.boxes.repeat(6, axis=0)
            self.hats, weight = (5 - np.sqrt(5)) / 20 + np.eye(4) / np.sqrt(5), 1 / 24
            slopes = np.hstack([-np.ones((3, 1)), np.eye(3)])[None]
        vertices = self.points[self.cells]
        jacobians = slopes @ vertices[:, None]
        layout = (len(self.cells), len(self.hats))
        self.gradients = np.broadcast_to(np.linalg.inv(jacobians) @ slopes, (*layout, 3, len(self.hats)))
        self.weights = np.broadcast_to(weight * abs(np.linalg.det(jacobians)), layout)
        self.quadrature_points = self.hats @ vertices
        self.description = (
            f"{'x'.join(map(str, shape))} {'hexahedral' if hexahedra else 'tetrahedral'} mesh of a "
            f"{'x'.join(f'{length:.2g}' for length in self.lengths)} box, "
            f"grading {grading:.2g}, jitter {jitter:.2f}"
        )

    def _entities(self, local):
        """The vertices of each edge or face, the first place it occurs, and its number in each cell."""
        vertices = self.cells[:, local].reshape(-1, local.shape[1])
        keys = np.ravel_multi_index(tuple(vertices.T), (len(self.points),) * local.shape[1])
        _, first, numbers = np.unique(keys, return_index=True, return_inverse=True)
        return vertices[first], first, numbers.reshape(len(self.cells), -1)

    def constants(self):
        dofs = np.arange(len(self.cells))[:, None]
        return scalar_space(dofs, np.ones((len(self.hats), 1)), None, self.quadrature_points.mean(axis=1))

    def linears(self):
        return scalar_space(self.cells, self.hats, self.gradients, self.points)

    def quadratics(self):
        edges, _, numbers = self._entities(EDGES)
        (a, b), hats, gradients = EDGES.T, self.hats[:, None], self.gradients
        value = np.hstack([self.hats * (2 * self.hats - 1), 4 * self.hats[:, a] * self.hats[:, b]])
        on_edges = 4 * (hats[..., a] * gradients[..., b] + hats[..., b] * gradients[..., a])
        gradient = np.concatenate([(4 * hats - 1) * gradients, on_edges], axis=3)
        points = np.vstack([self.points, self.points[edges].mean(axis=1)])
        return scalar_space(np.hstack([self.cells, len(self.points) + numbers]), value, gradient, points)

    def crouzeix_raviart(self):
        faces, _, numbers = self._entities(FACES)
        return scalar_space(numbers, 1 - 3 * self.hats, -3 * self.gradients, self.points[faces].mean(axis=1))

    def nedelec(self):
        edges, _, numbers = self._entities(EDGES)
        (a, b), hats, gradients = EDGES.T, self.hats[:, None], self.gradients
        value = hats[..., a] * gradients[..., b] - hats[..., b] * gradients[..., a]
        curl = 2 * np.cross(gradients[..., a], gradients[..., b], axis=2)
        ends = self.points[edges]
        return Space(numbers, value, curl, ends.mean(axis=1), ends[:, 1] - ends[:, 0])

    def raviart_thomas(self):
        faces, first, numbers = self._entities(FACES)
        outward = np.where(first[numbers] == np.arange(numbers.size).reshape(numbers.shape), 1, -1)
        volumes = self.weights.sum(axis=1)
        divergence = (outward / volumes[:, None])[:, None, None].repeat(4, axis=1)
        arms = self.quadrature_points[..., None] - self.points[self.cells].transpose(0, 2, 1)[:, None]
        normals = -3 * volumes[:, None, None] * self.gradients[:, 0].transpose(0, 2, 1)
        centres = self.points[faces].mean(axis=1)
        return Space(numbers, arms * divergence / 3, divergence, centres, normals.reshape(-1, 3)[first])

    def tree_gauge(self, fixed_edges):
        """The edges that extend the fixed ones to a spanning tree: one for each free gradient."""
        edges = self._entities(EDGES)[0]
        cost = np.arange(1.0, len(edges) + 1) + len(edges) * ~fixed_edges
        graph = sp.csr_matrix((cost, tuple(edges.T)), shape=(len(self.points),) * 2)
        chosen = minimum_spanning_tree(graph).data.astype(int) - len(edges) - 1
        return chosen[chosen >= 0]

    def form(self, test, left, right, trial=None, coefficient=1.0):
        """The matrix of the integral of coefficient * left . right, with a coefficient per cell."""
        trial = trial or test
        weighted = (self.weights * np.reshape(coefficient, (-1, 1)))[:, :, None, None] * left
        left, right = (factor.reshape(len(factor), -1, factor.shape[3]) for factor in (weighted, right))
        local = left.transpose(0, 2, 1) @ right
        rows, columns = np.broadcast_arrays(test.dofs[:, :, None], trial.dofs[:, None, :])
        return sp.csr_array((local.ravel(), (rows.ravel(), columns.ravel())), shape=(test.size, trial.size))

    def energy(self, space, operator, coefficient=1.0):
        """A form that is symmetric to the last bit."""
        matrix = self.form(space, operator, operator, coefficient=coefficient)
        return sp.csr_array((matrix + matrix.T) * 0.5)

    def load(self, space, operator, function):
        density = function(self.quadrature_points)[..., : operator.shape[2]] * self.weights[..., None]
        return np.bincount(space.dofs.ravel(), np.einsum("cqm,cqmk->ck", density, operator).ravel())

    def volumes(self, space):
        """The share of the volume that belongs to each unknown."""
        per_cell = space.dofs.shape[1]
        return np.bincount(space.dofs.ravel(), self.weights.sum(axis=1).repeat(per_cell)) / per_cell

    def on_sides(self, space, sides):
        """Which unknowns lie on the sides; side 2 d is x_d = 0, and side 2 d + 1 is opposite."""
        relative = space.points / self.lengths
        on_each = [abs(relative[:, side // 2] - side % 2) < 1e-12 for side in sides]
        return np.any([np.zeros(space.size, bool), *on_each], axis=0)

    def smooth_field(self, rng):
        waves, phases = rng.uniform(-4, 4, (3, 3)) / self.lengths[:, None], rng.uniform(0, 2 * np.pi, 3)
        return lambda points: np.sin(points @ waves + phases)

    def wind(self, recirculating):
        """A solenoidal velocity of size one at the quadrature points: an eddy, or inflow at x = 0."""
        x, y, z = np.moveaxis(np.pi * self.quadrature_points / self.lengths, 2, 0)
        if recirculating:
            eddy = np.stack([np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y), 0 * z], axis=2)
            return eddy * self.lengths / self.lengths[:2].max()
        return np.stack([1 + 0.3 * np.sin(y), 0.4 * np.sin(z), 0.2 * np.cos(x)], axis=2)

    def second_material(self, rng, pattern):
        """Which cells hold the second material. Inclusions touch no side of the box."""
        if pattern == "layers":
            return self.boxes[:, rng.integers(3)] // rng.integers(1, 3) % 2 == 1
        if pattern == "chequerboard":
            return (self.boxes // rng.integers(1, 4)).sum(axis=1) % 2 == 1
        lower = rng.integers(1, self.shape - 1, (rng.integers(1, 5), 1, 3))
        upper = np.minimum(lower + rng.integers(1, self.shape // 3 + 2, lower.shape), self.shape - 1)
        return ((self.boxes >= lower) & (self.boxes < upper)).all(axis=2).any(axis=0)


@dataclass
class Model:
    A: sp.csr_array
    spaces: list  # one for each field
    fixed: list  # for each field, which unknowns have Dirichlet values
    definite: bool = False
    mass: sp.csr_array | None = None  # if A may be shifted towards an eigenvalue
    shift: float = 0.0  # the multiple of the mass that is already subtracted
    null_space: np.ndarray | None = None
    left_null_space: np.ndarray | None = None  # if it is not the right one
    gauge: np.ndarray | tuple = ()  # unknowns that, set to zero, make the solution unique
    curl: sp.csr_array | None = None  # if only the curl of the solution is determined
    b: np.ndarray | None = None  # if not every load is admissible


class Domain:
    """What the equations share: the mesh, the material and the fixed sides. `notes` names each draw."""

    def __init__(self, rng, size, features, complex_allowed):
        self.rng, self.size, self.features, self.complex_allowed = rng, size, features, complex_allowed
        self.notes = []

    def discretize(self, name, fewest, most, hexahedra=True, enclosed=False):
        rng, loose = self.rng, bool(self.features & {"floating", "springs"})
        self.split = loose and rng.random() < 0.4
        cells_per_side = self.size * rng.uniform(fewest, most)
        self.mesh = mesh = Mesh(rng, cells_per_side, hexahedra and rng.random() < 0.5, self.split)
        if loose:
            self.sides = [0] if self.split else []
        else:
            self.sides = list(range(6)) if enclosed else pick(rng, [0], [0], [0, 2], [0, 2, 3, 4, 5])
        self.notes += [name, mesh.description, f"fixed sides {self.sides}"]
        if loose:
            self.notes.append("an unconnected free body" if self.split else "floating")
        self.material = np.ones(len(mesh.cells))
        if "contrast" in self.features:
            pattern = pick(rng, "inclusions", "inclusions", "layers", "chequerboard")
            contrast = decades(rng, 2, 12) ** pick(rng, 1, 1, -1)
            self.material[mesh.second_material(rng, pattern)] = contrast
            self.notes.append(f"{pattern} of contrast {contrast:.0e}")
        return mesh

    def model(self, A, spaces, free_motions=None, **known):
        """A model fixed on the fixed sides. `free_motions` cost no energy in a body that nothing holds."""
        fixed = [self.mesh.on_sides(space, self.sides) for space in spaces]
        model = Model(sp.csr_array(A), spaces, fixed, **known)
        if self.features & {"floating", "springs"}:
            loose = self.mesh.beyond_cut | (not self.split)
            loose = np.concatenate([loose.repeat(space.size // len(loose)) for space in spaces])
            model.null_space = free_motions * loose[:, None]
            weights = self.rng.uniform(0.5, 1, len(loose))
            model.gauge = la.qr(model.null_space.T * weights, mode="r", pivoting=True)[1]
            model.gauge = model.gauge[: free_motions.shape[1]]
        return model

    def saddle_point(self, K, B, velocity, pressure):
        model = self.model(sp.bmat([[K, B.T], [B, None]]), [velocity, pressure])
        model.fixed[1][:] = False
        if len(self.sides) == 6:
            model.null_space = np.repeat([0.0, 1.0], [velocity.size, pressure.size])[:, None]
            model.gauge = velocity.size + self.rng.integers(pressure.size, size=1)
        return model

    def wavenumber(self):
        """From 25 down to 5 of the mean cells per wavelength."""
        return 2 * np.pi / self.rng.uniform(5, 25) / (self.mesh.lengths / self.mesh.shape).max()


def diffusion(domain):
    rng = domain.rng
    anisotropy, rotated = pick(rng, 1, decades(rng, 1, 6)), rng.random() < 0.5
    name = f"anisotropy {anisotropy:.0e}{' off the axes' * rotated}" if anisotropy > 1 else "isotropic"
    mesh = domain.discretize(f"diffusion ({name})", 10.5, 14)
    u = mesh.linears()
    axes = la.qr(rng.standard_normal((3, 3)))[0] if rotated else np.eye(3)
    root = np.sqrt(rng.permutation([1, pick(rng, 1, anisotropy), anisotropy]))[:, None] * axes
    K = mesh.energy(u, root @ u.derivative, domain.material)
    return domain.model(K, [u], np.ones((u.size, 1)), definite=True, mass=mesh.energy(u, u.value))


def convection_diffusion(domain):
    rng = domain.rng
    scheme, peclet = pick(rng, "upwind", "Galerkin"), decades(rng, 0, 6)
    eddy = "floating" in domain.features or rng.random() < 0.5
    name = f"convection-diffusion ({scheme}, Peclet {peclet:.0e}, {'eddy' if eddy else 'through flow'})"
    mesh = domain.discretize(name, 10.5, 13)
    u = mesh.linears()
    C = mesh.form(u, u.value, mesh.wind(eddy)[:, :, None] @ u.derivative)
    if scheme == "upwind":  # the least graph Laplacian that leaves no positive entry off the diagonal
        excess = sp.csr_matrix(C).maximum(C.T).maximum(0)
        C = C - excess + sp.diags(excess @ np.ones(u.size))
    K = mesh.energy(u, u.derivative, domain.material * mesh.lengths.max() / peclet)
    model = domain.model(K + C, [u], np.ones((u.size, 1)))
    if "floating" in domain.features:
        loose = np.flatnonzero(model.null_space)
        adjoint, pin = sp.csr_array(model.A[loose][:, loose].T), np.searchsorted(loose, model.gauge)
        solve, density = direct_solver(adjoint, pin), np.ones(len(loose))
        for _ in range(3):
            density -= solve(adjoint @ density)
        model.left_null_space = np.zeros((u.size, 1))
        model.left_null_space[loose, 0] = density
    return model


def elastic_stiffness(domain, u, poisson):
    root = la.cholesky(2 * np.eye(6) + 2 * poisson / (1 - 2 * poisson) * np.pad(np.ones((3, 3)), (0, 3)))
    return domain.mesh.energy(u, root @ STRAIN @ u.derivative, domain.material)


def rigid_motions(mesh):
    arms = (mesh.points - mesh.points.mean(axis=0)) / mesh.lengths.max()
    rotations = [np.cross(axis, arms).ravel() for axis in np.eye(3)]
    return np.column_stack([np.tile(np.eye(3), (len(arms), 1)), *rotations])


def elasticity(domain):
    gap = pick(domain.rng, 0.2, decades(domain.rng, -7, -1))
    mesh = domain.discretize(f"elasticity (Poisson's ratio 0.5 - {gap:.0e})", 6.8, 8.3)
    u = mesh.linears().vector()
    K = elastic_stiffness(domain, u, 0.5 - gap)
    return domain.model(K, [u], rigid_motions(mesh), definite=True, mass=mesh.energy(u, u.value))


def piezoelectricity(domain):
    coupling = decades(domain.rng, -2, 0.5)
    mesh = domain.discretize(f"piezoelectricity (coupling {coupling:.2g})", 5.7, 7)
    potential = mesh.linears()
    u = potential.vector()
    stress_constants = np.zeros((3, 6))  # of a ceramic poled along z
    stress_constants[2, :3], stress_constants[0, 4], stress_constants[1, 3] = (-0.3, -0.3, 1), 0.8, 0.8
    polarization = coupling * stress_constants @ STRAIN @ u.derivative
    E = mesh.form(potential, potential.derivative, polarization, u, np.sqrt(domain.material))
    K, D = elastic_stiffness(domain, u, 0.3), mesh.energy(potential, potential.derivative)
    A = sp.bmat([[K, E.T], [E, -D]])
    return domain.model(A, [u, potential], la.block_diag(rigid_motions(mesh), np.ones((potential.size, 1))))


def waves(domain, u, damping):
    K, M = domain.mesh.energy(u, u.derivative, domain.material), domain.mesh.energy(u, u.value)
    k = domain.wavenumber()
    domain.notes.append(f"wavenumber {k:.3g}" + (f", damping {damping:.0e}" if damping else ""))
    if damping:
        return domain.model(K - k**2 * (1 + 1j * damping) * M, [u])
    return domain.model(K - k**2 * M, [u], mass=M, shift=k**2)


def helmholtz(domain):
    damped = domain.complex_allowed and "shift" not in domain.features and domain.rng.random() < 0.6
    mesh = domain.discretize(f"Helmholtz ({'damped' if damped else 'undamped'})", 10.5, 13)
    return waves(domain, mesh.linears(), decades(domain.rng, -5, 0) if damped else 0)


def curl_curl(domain):
    rng = domain.rng
    kind = pick(rng, "with mass", "indefinite", "ungauged", *["eddy current"] * domain.complex_allowed)
    kind = "indefinite" if "shift" in domain.features else kind
    mesh = domain.discretize(f"curl-curl ({kind})", 6, 7.5, hexahedra=False, enclosed=rng.random() < 0.3)
    u = mesh.nedelec()
    if kind == "indefinite":
        return waves(domain, u, 0)
    if kind == "ungauged":
        model = domain.model(mesh.energy(u, u.derivative, domain.material), [u], definite=True)
        model.gauge = mesh.tree_gauge(model.fixed[0])
        model.b = mesh.load(u, u.derivative, mesh.smooth_field(rng))  # a current curl M is solenoidal
        cell_curls = u.derivative[:, 0] * np.sqrt(mesh.weights[:, :1, None])
        starts = np.arange(0, cell_curls.size + 1, 6)
        model.curl = sp.csr_array((cell_curls.ravel(), u.dofs.repeat(3, axis=0).ravel(), starts))
        return model
    conductivity, in_mass = decades(rng, -8, 4), rng.random() < 0.5
    domain.notes.append(f"mass {conductivity:.0e}, material in the {'mass' if in_mass else 'curl'} term")
    K = mesh.energy(u, u.derivative, 1.0 if in_mass else domain.material)
    M = conductivity * mesh.energy(u, u.value, domain.material if in_mass else 1.0)
    return domain.model(K + M, [u], definite=True) if kind == "with mass" else domain.model(K + 1j * M, [u])


def stokes(domain):
    rng = domain.rng
    reynolds, taylor_hood = pick(rng, 0, decades(rng, 0, 3.5)), rng.random() < 0.5
    enclosed = "constraints" not in domain.features and rng.random() < 0.5
    name = (
        f"{'Oseen' if reynolds else 'Stokes'} ({'enclosed' if enclosed else 'open'}, "
        f"{'Taylor-Hood' if taylor_hood else 'Crouzeix-Raviart'}, Reynolds {reynolds:.0f})"
    )
    mesh = domain.discretize(name, 3.8, 4.5, hexahedra=False, enclosed=enclosed)
    speed = mesh.quadratics() if taylor_hood else mesh.crouzeix_raviart()
    p = mesh.linears() if taylor_hood else mesh.constants()
    K = mesh.energy(speed, speed.derivative, domain.material)
    if reynolds:
        wind = mesh.wind(enclosed) * reynolds / mesh.lengths.max()
        K = K + mesh.form(speed, speed.value, wind[:, :, None] @ speed.derivative)
    u = speed.vector()
    B = -mesh.form(p, p.value, TRACE @ u.derivative, u)
    return domain.saddle_point(sp.kron(K, sp.identity(3), format="csr"), B, u, p)


def darcy(domain):
    enclosed = domain.rng.random() < 0.3
    name = f"mixed Darcy ({'enclosed' if enclosed else 'open'})"
    mesh = domain.discretize(name, 4.2, 5.8, hexahedra=False, enclosed=enclosed)
    flux, p = mesh.raviart_thomas(), mesh.constants()
    B = -mesh.form(p, p.value, flux.derivative, flux)
    return domain.saddle_point(mesh.energy(flux, flux.value, 1 / domain.material), B, flux, p)


def optimal_control(domain):
    """Minimizes |y - target|^2 + cost |u|^2 subject to -div(a grad y) = u: state, control and adjoint."""
    cost = decades(domain.rng, -10, 0)
    mesh = domain.discretize(f"optimal control (cost {cost:.0e})", 7, 9)
    y = mesh.linears()
    K, M = mesh.energy(y, y.derivative, domain.material), mesh.energy(y, y.value)
    model = domain.model(sp.bmat([[M, None, K], [None, cost * M, -M], [K, -M, None]]), [y, y, y])
    model.fixed[1][:] = False
    return model


# Each kind of equation: its share of the draws, and the features that only some kinds admit.
PHYSICS = {
    diffusion: (3, ("floating", "springs", "shift", "constraints")),
    convection_diffusion: (2, ("floating", "springs", "constraints")),
    elasticity: (3, ("floating", "springs", "shift", "constraints")),
    piezoelectricity: (1.5, ("floating", "springs", "constraints")),
    helmholtz: (2, ("shift", "constraints")),
    curl_curl: (3, ("shift",)),
    stokes: (2.5, ("constraints",)),
    darcy: (1.5, ()),
    optimal_control: (1.5, ()),
}
