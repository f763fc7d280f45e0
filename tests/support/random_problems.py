"""Seeded random linear systems as applications pose them, each with a reference solution."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from support.random_models import PHYSICS, Domain, decades, pick
from support.refined_reference import IllPosed, direct_solver, refined_solution, scaled

MAX_ATTEMPTS = 50
# How often each feature is drawn, relative to the others.
COMMON_FEATURES = {"contrast": 4, "units": 3, "dirichlet": 4, "numbering": 2, "sign": 1, "row scaling": 0.7}
SPECIAL_FEATURES = {"floating": 3, "springs": 2, "shift": 2, "constraints": 1.5}  # at most one of these


@dataclass(frozen=True, eq=False)
class Problem:
    description: str
    A: sp.csr_array
    b: np.ndarray
    definite: bool  # Hermitian positive semidefinite
    singular: bool
    null_space: np.ndarray | None  # A Z = 0; None if A is regular or the null space is large
    left_null_space: np.ndarray | None  # W^H A = 0
    attainable: float  # the largest field error to expect of a backward-stable solve in double precision
    reference: np.ndarray  # a solution, in extended precision
    field_norms: Callable[[np.ndarray], np.ndarray]  # 2-norms, blind to the null space
    load: str = "consistent"  # or nearly consistent, noise, or outside the range
    amplification: Callable[[np.ndarray], float] = lambda x: 1.0  # of a solution, over the least-squares one
    # Each of these is None unless it is known, and determined in double precision.
    nullity: int | None = None
    inertia: tuple[int, int, int] | None = None
    determinant: tuple[complex, float] | None = None  # as from slogdet
    determinant_error: float | None = None  # what rounding does to its logarithm
    null_space_error: float | None = None  # and to the direction of a null vector

    def errors(self, x: np.ndarray) -> list[float]:
        """The relative forward error of each field, multipliers last."""
        return (self.field_norms(x - self.reference) / self.field_norms(self.reference)).tolist()


def draw(seed: int, complex_allowed: bool = True, size: float = 1.0) -> Problem:
    """The problem of this seed. `size` multiplies the cells per side."""
    rng = np.random.default_rng(seed)
    # These two survive a redraw, which would otherwise favour the easy kinds.
    shares = np.array([share for share, _ in PHYSICS.values()])
    physics = list(PHYSICS)[rng.choice(len(shares), p=shares / shares.sum())]
    feature_count = rng.choice(6, p=[0.08, 0.25, 0.27, 0.22, 0.12, 0.06])
    for attempt in range(MAX_ATTEMPTS):
        rng = np.random.default_rng([seed, attempt + 1])
        features = draw_features(rng, PHYSICS[physics][1], feature_count)
        domain = Domain(rng, size, features, complex_allowed)
        try:
            return System(domain, physics(domain)).posed()
        except IllPosed:
            continue
    raise RuntimeError(f"seed {seed} gave no well-posed problem in {MAX_ATTEMPTS} attempts")


def draw_features(rng, admitted, count):
    weights = COMMON_FEATURES | {name: SPECIAL_FEATURES[name] for name in admitted}
    order = sorted(weights, key=lambda name: rng.exponential() / weights[name])
    surplus = [name for name in order if name in SPECIAL_FEATURES][1:]
    return set([name for name in order if name not in surplus][:count])


class System:
    """A model on its way to a problem: each step applies one feature."""

    # What has a row for each unknown, and so follows elimination and renumbering.
    PER_UNKNOWN = ("b", "field", "component", "points", "volumes", "gauge", "origin", "right", "left")

    def __init__(self, domain, model):
        self.domain, self.model, self.rng, self.note = domain, model, domain.rng, domain.notes.append
        self.A, self.definite, spaces = model.A, model.definite, model.spaces
        n = self.A.shape[0]
        self.b, self.values = np.zeros(n, self.A.dtype), np.zeros(n)
        self.fixed = np.concatenate(model.fixed)
        self.field = np.repeat(np.arange(len(spaces)), [space.size for space in spaces])
        self.points = np.vstack([space.points for space in spaces])
        repeated = np.r_[False, np.all(self.points[1:] == self.points[:-1], axis=1)]
        self.component = np.arange(n) % 3 * (repeated | np.roll(repeated, -1))
        self.volumes = np.concatenate([domain.mesh.volumes(space) for space in spaces])
        self.gauge = np.isin(np.arange(n), model.gauge)
        self.origin = np.arange(n)  # the number in the model, or -1 for a multiplier
        self.right = np.zeros((n, 0), self.A.dtype) if model.null_space is None else model.null_space
        self.left = self.right if model.left_null_space is None else model.left_null_space

    def posed(self):
        features, method = self.domain.features, "elimination"
        if not self.fixed.any():
            features.discard("dirichlet")
        if "dirichlet" in features:
            # A penalty needs a diagonal, and would let an enclosed fluid leak.
            methods = ["identity rows", "identity rows and columns", "multipliers"]
            if np.all(self.A.diagonal()[self.fixed]) and not self.is_enclosed():
                methods += ["penalty"] * 2
            method = pick(self.rng, *methods)
        self.load(nonzero_values=method == "penalty")
        if "springs" in features:
            self.attach_springs()
        if "shift" in features:
            self.shift_to_eigenvalue()
        if "units" in features:
            self.change_units()
        if "constraints" in features:
            self.tie_points()
        if self.fixed.any():
            self.impose_values(method)
        self.balance_load()
        if "sign" in features:
            self.note("negated")
            self.A, self.b, self.definite = -self.A, -self.b, False
        if "row scaling" in features:
            self.scale_rows()
        return self.solved(self.renumber() if "numbering" in features else np.arange(len(self.b)))

    def is_enclosed(self):
        return self.right.size > 0 and len(self.domain.sides) == 6

    def load(self, nonzero_values):
        rng, mesh, spaces = self.rng, self.domain.mesh, self.model.spaces
        # A second field is loaded by a fluid source or a charge; a control problem only by its target.
        loaded = rng.integers(2) if len(spaces) == 2 else 0
        space, own = spaces[loaded], self.field == loaded
        free, density = ~self.fixed[own], mesh.smooth_field(rng)
        surface = mesh.on_sides(space, [1]) & free
        kinds = ["body", "body", "point"] + ["surface"] * int(surface.any()) + ["no"] * int(self.fixed.any())
        kind = pick(rng, *kinds)
        if self.model.b is not None:
            kind, self.b = "magnetization", self.model.b
        elif kind == "body":
            self.b[own] = mesh.load(space, space.value, density)
        elif kind == "surface":
            self.b[own] = space.interpolate(density) * surface * self.volumes[own] ** (2 / 3)
        elif kind == "point":
            self.b[rng.choice(np.flatnonzero(own & ~self.fixed))] = 1
        self.note(f"{kind} load" + (f" on field {loaded}" if kind != "no" else ""))
        if self.fixed.any() and (nonzero_values or kind == "no" or rng.random() < 0.3):
            self.values[self.field == 0] = spaces[0].interpolate(mesh.smooth_field(rng))
            self.note("nonzero boundary values")

    def attach_springs(self):
        strength, balanced = decades(self.rng, -12, -4), self.rng.random() < 0.5
        self.note(f"springs of {strength:.0e} times the diagonal" + ", balanced load" * balanced)
        if balanced:
            self.balance_load()
        held = self.right.any(axis=1)
        self.A = sp.csr_array(self.A + sp.diags(strength * held * self.A.diagonal()))
        self.right = self.left = self.right[:, :0]
        self.gauge[:] = False

    def shift_to_eigenvalue(self):
        """Towards one of the lowest eigenvalues or, for waves, the resonance next to the frequency."""
        free, rank = np.flatnonzero(~self.fixed), int(self.rng.integers(1, 4)) if self.definite else 1
        K, M = self.A[free][:, free], self.model.mass[free][:, free]
        inverse = spla.LinearOperator(K.shape, direct_solver(K, ()), dtype=float)
        start = self.rng.standard_normal(len(free))
        try:
            offset = spla.eigsh(K, rank, M, sigma=0, OPinv=inverse, v0=start, tol=1e-11, maxiter=20)[0].max()
        except spla.ArpackError as error:
            raise IllPosed("the eigenvalue is not resolved") from error
        eigenvalue = self.model.shift + offset
        if eigenvalue < 1e-6 * self.model.shift:
            raise IllPosed("the nearest eigenvalue is that of the gradients")
        distance = pick(self.rng, -1, 1) * decades(self.rng, -9, -2)
        self.note(f"shift to (1 {distance:+.0e}) times the eigenvalue {eigenvalue:.3g}")
        self.A = self.A - (offset + distance * eigenvalue) * self.model.mass
        # A penalty lowers the eigenvalue a little, perhaps past the shift.
        margin = 1e-5 if "dirichlet" in self.domain.features else 0
        self.definite = self.definite and rank == 1 and distance < -margin

    def change_units(self):
        count, alike = len(self.model.spaces), self.rng.random() < 0.65
        unknowns = 10.0 ** self.rng.uniform(-8, 8, count)
        equations = unknowns if alike else 10.0 ** self.rng.uniform(-8, 8, count)
        listed = [" ".join(f"{unit:.0e}" for unit in units) for units in (unknowns, equations)]
        self.note(f"units {listed[0]} for the fields and {listed[1]} for their equations")
        rows, columns = equations[self.field], unknowns[self.field]
        self.A, self.b, self.values = scaled(self.A, rows, columns), rows * self.b, self.values / columns
        # Each null vector lies within one field, so none changes direction.

    def tie_points(self):
        """Constraints u_a = w u_b + (1 - w) u_c between nearby or distant points."""
        rng = self.rng
        component = rng.choice(self.component[self.field == 0])
        candidates = np.flatnonzero((self.field == 0) & (self.component == component) & ~self.fixed)
        candidates = pick(rng, candidates, rng.permutation(candidates))
        triples = candidates[: len(candidates) // 3 * 3].reshape(-1, 3)
        tied = rng.permutation(triples)[: rng.integers(1, max(2, len(triples) // 4))]
        share = rng.uniform(0.2, 0.8, len(tied))
        weights = np.column_stack([np.ones(len(tied)), -share, share - 1]).ravel()
        C = sp.csr_array((weights, tied.ravel(), np.arange(0, tied.size + 1, 3)), (len(tied), len(self.b)))
        if rng.random() < 0.65:
            self.note(f"{len(tied)} multi-point constraints by multipliers")
            self.add_multipliers(C, tied[:, 0], np.zeros(len(tied)))
        else:
            penalty = decades(rng, 3, 10)
            self.note(f"{len(tied)} multi-point constraints by a penalty of {penalty:.0e}")
            stiffness = penalty * np.median(abs(self.A.diagonal()[candidates]))
            self.A = sp.csr_array(self.A + stiffness * (C.T @ C))

    def add_multipliers(self, C, anchors, values):
        """Appends C x = values. The multipliers of each field's constraints form a field of their own."""
        n, A, fields = len(self.b), self.A, self.field.max() + 1
        reactions, adjoint_reactions = (A @ self.right)[anchors], (A.T @ self.left)[anchors]
        self.take(np.r_[np.arange(n), anchors])
        self.A, self.definite = sp.csr_array(sp.bmat([[A, C.T], [C, None]])), False
        self.b[n:], self.volumes[n:], self.origin[n:], self.gauge[n:] = values, 0, -1, False
        self.field[n:] += fields
        self.right[n:], self.left[n:] = -reactions, -adjoint_reactions
        self.fixed, self.values = (np.pad(array, (0, len(anchors))) for array in (self.fixed, self.values))

    def impose_values(self, method):
        fixed, free, values = self.fixed, ~self.fixed, self.values * self.fixed
        if method == "penalty":
            penalty = decades(self.rng, 8, 30)
            method, springs = f"a penalty of {penalty:.0e}", penalty * fixed * self.A.diagonal()
            self.A, self.b = sp.csr_array(self.A + sp.diags(springs)), self.b + springs * values
        elif method == "multipliers":
            where = np.flatnonzero(fixed)
            self.add_multipliers(sp.identity(len(fixed), format="csr")[where], where, values[where])
        elif method == "identity rows":
            self.left = self.left - fixed[:, None] * (self.A.T @ self.left)
            self.A = sp.csr_array(scaled(self.A, 1.0 * free, np.ones(len(free))) + sp.diags(1.0 * fixed))
            self.b, self.volumes, self.definite = np.where(fixed, values, self.b), self.volumes * free, False
        else:
            self.b = np.where(fixed, values, self.b - self.A @ values)
            if method == "elimination":
                self.take(np.flatnonzero(free))
            else:
                self.A = sp.csr_array(scaled(self.A, 1.0 * free, 1.0 * free) + sp.diags(1.0 * fixed))
        self.note(f"Dirichlet by {method}")

    def balance_load(self):
        """Inertia relief: subtracts the body load that leaves W^H b = 0; twice, for the rounding."""
        if self.left.size:
            relief = self.volumes[:, None] * self.left
            for _ in range(2):
                self.b = self.b - relief @ np.linalg.solve(self.left.T @ relief, self.left.T @ self.b)

    def scale_rows(self):
        spread = self.rng.uniform(1, 8)
        self.note(f"each row scaled by up to 10^+-{spread:.1f}")
        rows = 10.0 ** self.rng.uniform(-spread, spread, len(self.b))
        self.A, self.b = scaled(self.A, rows, np.ones(len(rows))), rows * self.b
        self.left, self.definite = self.left / rows[:, None], False

    def take(self, unknowns):
        self.A = self.A[unknowns][:, unknowns]
        for name in self.PER_UNKNOWN:
            setattr(self, name, getattr(self, name)[unknowns])

    def renumber(self):
        """Renumbers the unknowns, and returns the order in which to list their equations."""
        n = len(self.b)
        kind = pick(self.rng, *["node-major", "field-major", "random"] * 3, "random row")
        self.note(f"{kind} numbering")
        if kind == "random row":
            self.definite = False
            return self.rng.permutation(n)
        keys = {
            "node-major": (self.component, self.field, *self.points.T),
            "field-major": (*self.points.T, self.component, self.field),
            "random": (self.rng.permutation(n),),
        }
        self.take(np.lexsort(keys[kind]))
        return np.arange(n)

    def field_norms(self):
        physical, right, curl = self.origin >= 0, self.right, self.model.curl
        fields = [self.field == field for field in np.unique(self.field)]
        fit = np.linalg.pinv(right[physical]) if right.size else right[physical].T
        if curl is not None:
            curl = curl[:, self.origin[physical]]

        def norms(x):
            x = x - right @ (fit @ x[physical])
            parts = [x[field] for field in fields]
            if curl is not None:
                parts[0] = curl @ parts[0]
            return np.array([np.linalg.norm(part) for part in parts], dtype=float)

        return norms

    def solved(self, equations):
        norms, gauge = self.field_norms(), np.flatnonzero(self.gauge)
        reference, attainable = refined_solution(self.A, self.b, gauge, norms, self.rng)
        A = self.A[equations]
        A.sort_indices()
        features = ", ".join(sorted(self.domain.features)) or "none"
        return Problem(
            description="; ".join([*self.domain.notes, f"{len(self.b)} unknowns", f"features: {features}"]),
            A=sp.csr_array((A.data, A.indices.astype(np.int32), A.indptr.astype(np.int32)), A.shape),
            b=self.b[equations],
            definite=bool(self.definite),
            singular=len(gauge) > 0,
            null_space=self.right if self.right.size else None,
            left_null_space=self.left[equations] if self.left.size else None,
            attainable=attainable,
            reference=reference,
            field_norms=norms,
        )
