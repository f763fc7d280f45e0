"""What the policy is given, and the plan that it returns."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any

import numpy as np

from pcstrum._policy import thresholds
from pcstrum._policy.options import Options

PRECISIONS = {"half": (False, True), "single": (False, False), "mixed": (True, True), "double": (True, False)}


class Need(Enum):
    """Of one application of the factors."""

    AS_FACTORED = auto()  # whatever accuracy the options give, and nobody audits the result
    OPERATOR = auto()  # a fixed linear one
    CONTRACTION = auto()
    DEFINITENESS = auto()
    SOLUTION = auto()


class Role(Enum):
    FINAL = auto()
    INNER = auto()  # an outer method judges the results
    EIGENSOLVER = auto()  # likewise, and it shifts onto eigenvalues on purpose


@dataclass(frozen=True)
class Caller:
    need: Need | None = None  # until it has shown itself; it may then take one application for the solution
    role: Role = Role.FINAL
    prefers_refinement: bool = False  # to exact factors for a direct solve, where that is faster

    @property
    def takes_solution(self) -> bool:
        return self.need in (None, Need.SOLUTION)


@dataclass(frozen=True)
class Conditioning:
    """Why the matrix has soft modes, apart from a fine mesh. Either the elements have them, as in a thin
    shell or a curl-curl operator, and even the lowest fronts have small pivots; or a soft part holds a stiff
    one.
    """

    compliance: float = 1.0
    contrast: float = 1.0

    @property
    def softness(self) -> float:
        """By how much errors in the factors harm more than in a plain diffusion or elasticity problem.

        A stiff part's modes are locally near-null vectors, on which the errors are of second order.
        """
        return max(self.compliance, (self.contrast / thresholds.HARMLESS_CONTRAST) ** 0.5, 1.0)

    def __str__(self) -> str:
        if self.softness == self.compliance:
            return f"the lowest fronts' pivots fall to 1/{self.compliance:.2g} of the diagonal"
        return f"a part is {self.contrast:.0e} times as stiff as what holds it"


@dataclass(frozen=True)
class Measurements:
    """Of the prepared matrix and its tree, over all ranks. `System` explains those that it has too."""

    rows: int
    nonzeros: int
    fronts: int
    exact_flops: float
    exact_entries: float
    front_entries: float  # that are assembled
    is_complex: bool = False
    is_double: bool = True
    symmetry: str = "general"
    may_be_definite: bool = False
    weak_diagonal: bool = False
    matched: bool = False
    has_decoupled_rows: bool = False  # that their diagonal dwarfs,
    has_penalty_rows: bool = False  # and that dwarf the other rows too
    deficiency: str = ""
    substitution_steps: int = 0
    has_whole_tree: bool = True  # rank 0 has
    is_folder_in_memory: bool = False  # that of the option out_of_core
    conditioning: Conditioning = Conditioning()  # until a pilot has measured it

    @property
    def intensity(self) -> float:
        """Flops per real number stored: how many solves a factorization is worth, up to a constant."""
        return self.exact_flops / max((1 + self.is_complex) * self.exact_entries, 1)


@dataclass(frozen=True, eq=False)
class Plan:
    """The choices behind one numeric factorization."""

    compression: str = "none"
    rtol: float = 0.0
    min_separator: int = 1
    double: bool = True
    half: bool = False  # the borders are stored in half the bytes
    direct: bool = False  # one application is to solve the system
    pivoting: bool = False  # by threshold, with delays
    whole_tree: bool = False  # rank 0 analyses the whole matrix
    merges: tuple[np.ndarray, ...] = ()  # in turn, flags for the fronts that are merged into their parents
    match: bool = False  # even at the cost of symmetry
    undivided: bool = False  # a reducible matrix is factored as a whole
    rescalings: int = 0  # from a unit diagonal to Ruiz's equilibration, and back again
    other_nullity: int = 0  # that was found under the other of those two scalings
    null_pivot: float = 0.0  # see `null_bound`
    stiffening: float = 0.0  # the share by which the diagonal is enlarged
    revised: bool = False  # by a remedy
    weaker: Plan | None = None  # the plan that this one is to improve on
    settled: bool = False  # for this one, since a stronger one does not fit the memory
    reasons: tuple[str, ...] = ()

    @property
    def kind(self) -> thresholds.Kind:
        """Of the large fronts."""
        return thresholds.KINDS[self.compression]

    @property
    def precision(self) -> str:
        return next(name for name, flags in PRECISIONS.items() if flags == (self.double, self.half))

    @property
    def equilibrated(self) -> bool:
        return self.rescalings == 1

    @property
    def preparation(self) -> tuple[bool, ...]:
        """Plans that agree in this can share a `System`."""
        return self.match, self.undivided, self.equilibrated

    @property
    def null_bound(self) -> float:
        """A pivot is pinned if its row and column have no larger entry; 0 if none is."""
        reveals_rank = self.pivoting and self.precision == "double" and self.compression == "none"
        return self.null_pivot or thresholds.NOISE_COLUMN * reveals_rank

    def in_precision(self, name: str) -> Plan:
        double, half = PRECISIONS[name]
        return replace(self, double=double, half=half)

    def because(self, reason: str, **changes: Any) -> Plan:
        return replace(self, reasons=(*self.reasons, reason), **changes)

    def dtype(self, is_complex: bool) -> np.dtype:
        """In which the factors are computed."""
        return np.dtype(("FD" if is_complex else "fd")[self.double])


@dataclass(frozen=True)
class Usage:
    """The solves with one matrix."""

    loads: int = 0
    digits: float = 0.0  # that they asked for, all together
    steps: int = 0  # applications of the factors to one vector
    is_unjudged: bool = False  # one was not solved to a tolerance

    def plus(self, loads: int = 0, digits: float = 0.0, steps: int = 0, is_unjudged: bool = False) -> Usage:
        return Usage(
            self.loads + loads, self.digits + digits, self.steps + steps, self.is_unjudged or is_unjudged
        )


@dataclass(frozen=True)
class History:
    """Of the matrices with this pattern, under these options."""

    plan: Plan | None = None  # that served the last one
    hard_matrices: int = 0  # in a row, for which the first choices did not serve
    wants_exact: bool = False  # refinement has been found too weak, or the inertia was asked for
    repays_exact: bool = False  # the solves with this matrix have
    exact_misfits: bool = False  # but those factors do not fit the memory
    declines_exact: bool = False  # or would leave too little of it
    usage: Usage = Usage()  # of the last one
    load_seconds: float = 0.0  # with new approximate factors, by the cost model
    cycle_seconds: float = 0.0  # likewise the latest factorization, and all solves since
    failed_trials: int = 0  # in a row, of factors on the very next matrix
    pause: int = 0  # matrices until the next such trial


@dataclass(frozen=True)
class Task:
    """What a plan is made for."""

    options: Options
    measured: Measurements
    caller: Caller = Caller()
    history: History = History()


class Fault(Enum):
    MEMORY = auto()  # the factors do not fit
    PIVOTS = auto()  # many vanished, or the factors overflowed
    SLOW = auto()  # the trial took too many iterations
    LOST_MODE = auto()  # the trial's error stayed while its residual fell
    SIGNS = auto()  # their errors may have made the factors of a definite matrix indefinite
    UNSTABLE = auto()  # small pivots have cost digits that refinement does not readily restore
    NULL_SPACE = auto()  # it is too large to project out
    SCALING = auto()  # the other one would serve far better, or may
    COUPLING = auto()  # a singular block depends on another, so that substitution fails


@dataclass(frozen=True, eq=False)
class Trial:
    iterations: float  # expected for `thresholds.DIGITS` digits; infinite if GMRES stalled
    lag: float = 0.0  # the most digits by which the error trailed the preconditioned residual
    lost_stiffness: float | None = None  # |B v| / |v| of a mode v that the factors have lost
    ritz_values: np.ndarray = field(default_factory=lambda: np.empty(0))  # of M^-1 B
    steps: int = 0  # that it took, if it passed


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """Of the factors of one attempt."""

    fault: Fault | None = None
    cause: str = ""
    compressed: bool = False  # any front is
    is_exact: bool = False  # none is, and the factors have the precision of the matrix
    definite: bool = False  # the factors are
    opposed_pivots: int = 0  # whose sign is not that of the diagonal
    replaced_pivots: int = 0
    pinned_pivots: int = 0
    delayed_pivots: int = 0
    vacancies: int = 0  # see `System.vacant`
    log_determinant: complex = 0  # of the factors of the scaled matrix, unless they are compressed
    doubtful_signs: bool = False
    flop_share: float = 0.0  # of the flops of exact factors
    trial: Trial | None = None
    needs_refinement: bool = False  # exact factors lose digits
    nearly_singular: bool = False  # so that even exact factors leave errors
    null_modes: Any = None  # the `NullModes`, of which the policy sees only the counts
    unstable_fronts: np.ndarray | None = None
    age: int = 0  # matrices since the one that was factored

    @property
    def nullity(self) -> int:
        amplified = self.null_modes.count - self.null_modes.pinned if self.null_modes else 0
        return self.vacancies + self.pinned_pivots + amplified

    @property
    def is_singular(self) -> bool:
        return bool(self.nullity or self.fault == Fault.NULL_SPACE)

    @property
    def is_flawless(self) -> bool:
        """One application solves any system, with the refinement that it may need."""
        return self.is_exact and not (self.is_singular or self.nearly_singular or self.fault)

    @property
    def keeps_matrix(self) -> bool:
        """If every solve needs it, or the null space does."""
        return self.needs_refinement or self.is_exact and (self.is_singular or self.nearly_singular)
