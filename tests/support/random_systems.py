"""Seeded problems of every family: a structure in random units and numbering, with a load and the truth."""

from dataclasses import replace

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from support import random_problems
from support.block_reference import BlockFactors, inverse_norm, parity
from support.random_models import decades, pick
from support.random_problems import Problem
from support.random_structures import FAMILIES, Source, diagonal
from support.refined_reference import EPSILON, IllPosed, equilibration, extended, refined, scaled

FINITE_ELEMENTS = "finite_elements"
SHARES = {FINITE_ELEMENTS: 18} | {family.__name__: share for family, share in FAMILIES.items()}
SIZES = {(2, 20): 0.1, (20, 120): 0.2, (120, 500): 0.6, (500, 1500): 0.1}
MAX_ATTEMPTS = 200
# The gap that determines the rank: after equilibration, no singular value lies between ZERO and these.
ZERO, LEAST_OF_REGULAR, LEAST_OF_SINGULAR = 2e-14, 1e-10, 1e-7
PLAINLY_OUTSIDE = 0.03  # of the load's norm, in its natural units and in the given ones
MOST_DENSE_ROWS = 800


def weighted(rng, shares):
    weights = np.array(list(shares.values()))
    return list(shares)[rng.choice(len(shares), p=weights / weights.sum())]


def family_of(seed):
    return weighted(np.random.default_rng([seed, 0, 1]), SHARES)


def draw(seed, family, complex_allowed):
    rng = np.random.default_rng([seed, 0, 2])
    if family == FINITE_ELEMENTS:
        size = weighted(rng, {0.45: 3, 0.6: 4, 0.8: 2, 1.0: 1})
        return with_inertia(random_problems.draw(seed, complex_allowed, size))
    # These survive a redraw, which would otherwise favour the easy kinds.
    build, size = (
        next(each for each in FAMILIES if each.__name__ == family),
        rng.integers(*weighted(rng, SIZES)),
    )
    load = weighted(rng, {"consistent": 4, "nearly consistent": 2.5, "noise": 2, "outside": 1.5})
    arithmetic = (
        weighted(rng, {"real": 1, "Hermitian": 5, "complex symmetric": 4}) if complex_allowed else "real"
    )
    for attempt in range(MAX_ATTEMPTS):
        source = Source(np.random.default_rng([seed, attempt + 1, 3]), arithmetic)
        try:
            with np.errstate(all="ignore"):
                return System(source, build(source, int(size))).posed(load)
        except IllPosed:
            continue
    raise RuntimeError(f"seed {seed} gave no well-posed problem in {MAX_ATTEMPTS} attempts")


def symmetry_of(A):
    return "Hermitian" if (A != A.conj().T).nnz == 0 else "complex symmetric" if (A != A.T).nnz == 0 else None


def with_inertia(problem):
    """From the dense spectrum, if that is cheap and has a clear gap."""
    A = problem.A
    if A.shape[0] > MOST_DENSE_ROWS or symmetry_of(A) != "Hermitian":
        return problem
    scales = equilibration(A)[0]
    spectrum = la.eigvalsh(scaled(A, scales, scales).toarray())
    zero = (abs(spectrum) < ZERO) & problem.singular
    least = LEAST_OF_SINGULAR if problem.singular else LEAST_OF_REGULAR
    if zero.any() != problem.singular or abs(spectrum[~zero]).min() < least:
        return problem
    if problem.null_space is not None and zero.sum() != problem.null_space.shape[1]:
        return problem  # a true eigenvalue is as small as a null one
    inertia = tuple(int(each.sum()) for each in (spectrum < -ZERO, zero, spectrum > ZERO))
    return replace(problem, inertia=inertia, nullity=inertia[1])


def with_stored_zeros(A, pattern):
    A, pattern = sp.coo_array(A), sp.coo_array(pattern)
    places = np.r_[A.row, pattern.row].astype(np.int32), np.r_[A.col, pattern.col].astype(np.int32)
    return sp.csr_array((np.r_[A.data, np.zeros(pattern.nnz)], places), A.shape)


def orthonormal(vectors):
    return la.qr(vectors, mode="economic", check_finite=False)[0] if vectors.size else vectors


def without(basis, x):
    return x - basis @ (basis.conj().T @ x)


class System:
    """A = diag(rows) N diag(columns), where N is the structure's matrix. Renumbering comes last."""

    def __init__(self, source, structure):
        self.source, self.structure, self.rng, self.note = source, structure, source.rng, source.note
        self.size, self.nullity = structure.A.shape[0], len(structure.dependent_rows)
        self.symmetric, self.sign = structure.symmetric, pick(self.rng, 1, 1, 1, 1, -1)
        self.change_units()
        self.kept_rows = np.setdiff1d(np.arange(self.size), structure.dependent_rows)
        self.kept_columns = np.setdiff1d(np.arange(self.size), structure.free_columns)
        self.factors = BlockFactors(self.A[self.kept_rows][:, self.kept_columns])
        self.find_null_spaces()
        self.condition = self.checked_condition()

    def change_units(self):
        rng, source, field = self.rng, self.source, self.structure.field
        kind = pick(rng, *["natural"] * 4, "field", "field", "unknown", "equation")
        spread = 0 if kind == "natural" else pick(rng, 1, 3, 8 if kind == "field" else 4)
        common = pick(rng, 1, 1, decades(rng, -6, 6))

        def units():
            exponents = spread * rng.uniform(-1, 1, self.size)
            moduli = common * 10.0 ** (exponents[field] if kind == "field" else exponents)
            return (
                moduli if source.arithmetic == "real" else moduli * np.exp(2j * np.pi * rng.random(self.size))
            )

        self.symmetric &= kind != "equation"
        self.columns = units()
        self.rows = self.sign * (source.mirrored(self.columns) if self.symmetric else units())
        A = scaled(self.structure.A, self.rows, self.columns)
        self.A = sp.csr_array((A + source.mirrored(A)) / 2) if self.symmetric else A
        self.A.eliminate_zeros()
        self.note(
            source.arithmetic + ", negated" * (self.sign < 0) + f", times {common**2:.0e}" * (common != 1)
        )
        if spread:
            self.note(f"units of 10^+-{spread} for each {kind}")

    def solve(self, b, trans="N"):
        """Drops the dependent equations, and leaves the free unknowns zero."""
        taken, placed = (self.kept_rows, self.kept_columns)[:: 1 if trans == "N" else -1]
        x = np.zeros(b.shape, self.A.dtype)
        if b.size:
            x[placed] = self.factors.solve(b[taken], trans)
        return x

    def find_null_spaces(self):
        """Orthonormal bases in the natural units."""

        def basis(A, free, trans, units):
            vectors = -self.solve(A[:, free].toarray(), trans)
            vectors[free, np.arange(len(free))] = 1
            return orthonormal(units[:, None] * vectors / units[free])

        structure = self.structure
        self.right = basis(self.A, structure.free_columns, "N", self.columns)
        self.left = basis(self.A.conj().T, structure.dependent_rows, "H", self.rows.conj())

    def checked_condition(self):
        if not self.nullity:
            condition, least = self.factors.condition(self.rng), LEAST_OF_REGULAR
        else:
            N, n = self.structure.A, self.size
            if not abs(N @ self.right).max() <= ZERO * abs(N).max():
                raise IllPosed("the null space is not one to rounding")
            # No singular value of a submatrix exceeds its counterpart in the whole matrix.
            empty = [diagonal(1.0 * (abs(self.A).sum(axis=axis) == 0)) for axis in (1, 0)]
            rows, columns = equilibration(self.A + empty[0] + empty[1])

            def equilibrated_solve(b, trans):
                before, after = (rows, columns) if trans == "N" else (columns, rows)
                return self.solve(b / before, trans) / after

            condition, least = inverse_norm(equilibrated_solve, n, self.rng), LEAST_OF_SINGULAR
        if not condition * least <= 1:
            raise IllPosed("the rank has no clear gap")
        return condition

    def field_norms(self, x):
        x = without(self.right, (self.columns * x).astype(complex if np.iscomplexobj(x) else float))
        return np.sqrt(np.bincount(self.structure.field, abs(x) ** 2))

    def load(self, kind):
        """The load, and the size of the numbers whose rounding errors it carries."""
        rng, A = self.rng, self.A
        values = (self.source.values(self.size) + pick(rng, 0, 0, 3)) * self.structure.load_sizes
        if not self.nullity and rng.random() < 0.5:
            self.note("random load")
            return self.rows * values, abs(self.rows * values)
        x = values / self.columns
        f, sizes = (extended(A) @ extended(x)).astype(A.dtype), abs(A) @ abs(x)
        if kind == "consistent":
            self.note("load of a random solution")
            return f, abs(f)
        if kind == "outside":
            share, direction = decades(rng, -1, 1), self.left @ self.source.values(self.nullity)
            b = f + self.rows * direction * share * la.norm(f / self.rows) / la.norm(direction)
            given = orthonormal(self.left / self.rows.conj()[:, None])
            if not la.norm(given.conj().T @ b) >= PLAINLY_OUTSIDE * la.norm(b):
                raise IllPosed("the units hide what is outside the range")
            self.note(f"load outside the range by {share:.1g} times the rest")
            return b, abs(b)
        distance = (
            decades(rng, -11, -3) if kind == "nearly consistent" else pick(rng, 0, decades(rng, -16, -13))
        )
        self.note(f"the load is the residual of an iterate that is off by {distance:.0e}")
        return f - A @ (x * (1 + distance * self.source.values(self.size))), sizes

    def amplification(self, b):
        """A solution's norm over that of the least-squares one, in the units that make this smaller."""
        natural = without(
            self.right, self.columns * self.solve(self.rows * without(self.left, b / self.rows))
        )
        sizes = la.norm(natural), la.norm(natural / self.columns)
        if not min(sizes) > 0:
            raise IllPosed("the load vanishes")
        return lambda x: min(np.linalg.norm(self.columns * x) / sizes[0], np.linalg.norm(x) / sizes[1])

    def numbering(self):
        """The order of the equations, and that of the unknowns."""
        kind = pick(self.rng, *["natural", "reversed", "random"] * 3, "random row", "random row and column")
        self.note(f"{kind} numbering")
        natural, shuffled = np.arange(self.size), self.rng.permutation(self.size)
        unknowns = {"natural": natural, "reversed": natural[::-1], "random row": natural}.get(kind, shuffled)
        self.symmetric &= "row" not in kind
        return self.rng.permutation(self.size) if "row" in kind else unknowns, unknowns

    def posed(self, load):
        structure, n, nullity = self.structure, self.size, self.nullity
        load = load if nullity else "consistent"
        b, rounded = self.load(load)
        reference, attainable = self.solve(b), np.inf
        if load in ("consistent", "nearly consistent"):
            reference, attainable = refined(self.A, b, self.solve, self.field_norms, self.rng, rounded)
        amplification = self.amplification(b) if nullity else lambda x: 1.0

        zeros = (
            sp.csr_array((n, n)) if structure.stored_zeros is None else sp.csr_array(structure.stored_zeros)
        )
        if self.rng.random() < 0.4:
            self.note("the whole diagonal is stored")
            zeros = abs(zeros) + diagonal(np.ones(n))
        equations, unknowns = self.numbering()
        A, back = with_stored_zeros(self.A, zeros)[equations][:, unknowns], np.argsort(unknowns)
        A.sort_indices()

        inertia, determinant = None, (0, -np.inf)
        if self.symmetric and self.source.arithmetic != "complex symmetric":
            inertia = (structure.negative, nullity, n - nullity - structure.negative)[:: self.sign]
        if not nullity:
            sign, logarithm = self.factors.slogdet()
            determinant = sign * parity(equations) * parity(unknowns), logarithm
        units = np.abs([self.rows, self.columns])
        return Problem(
            description="; ".join([*self.source.notes, f"{n} unknowns", f"condition {self.condition:.0e}"]),
            A=A,
            b=b[equations],
            definite=inertia is not None and inertia[0] == 0,
            singular=nullity > 0,
            null_space=(self.right / self.columns[:, None])[unknowns],
            left_null_space=(self.left / self.rows.conj()[:, None])[equations],
            attainable=attainable,
            reference=reference[unknowns],
            field_norms=lambda x: self.field_norms(x[back]),
            load=load,
            amplification=lambda x: amplification(x[back]),
            nullity=nullity,
            inertia=inertia,
            determinant=determinant,
            determinant_error=EPSILON * (self.condition + n + abs(determinant[1])),
            null_space_error=EPSILON * self.condition * (units.max(axis=1) / units.min(axis=1)).max(),
        )
