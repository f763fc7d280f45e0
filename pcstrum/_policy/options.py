"""The options, each declared once: keywords, PETSc options, `-help` and the reference page come from here."""

from __future__ import annotations

import difflib
import math
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from pcstrum._policy.thresholds import KINDS
from pcstrum._runtime.cores import MOST_THREADS

INT_MAX = 2**31 - 1
MAX_BLOCK = 2**20  # leaves room to add and double block sizes in a C int


class Domain(Protocol):
    """The values that an option may take; `str` describes them."""

    def accept(self, value: Any) -> Any:
        """The stored form of a Python value, or None if it lies outside."""

    def read(self, text: str) -> Any:
        """The Python value that a command line spells as `text`; may raise ValueError."""


def _is_number(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


class Choice:
    def __init__(self, *names: str) -> None:
        self.names = names

    def __str__(self) -> str:
        return "one of " + ", ".join(self.names)

    def accept(self, value: Any) -> str | None:
        return str(value) if isinstance(value, str) and value in self.names else None

    def read(self, text: str) -> str:
        return text.lower()


@dataclass
class Integer:
    lowest: int
    highest: int = INT_MAX

    def __str__(self) -> str:
        return f"an integer from {self.lowest} to {self.highest}"

    def accept(self, value: Any) -> int | None:
        return int(value) if _is_number(value, Integral) and self.lowest <= value <= self.highest else None

    def read(self, text: str) -> int:
        return int(text)


@dataclass
class Tolerance:
    below: float = math.inf

    def __str__(self) -> str:
        return "a finite number >= 0" if math.isinf(self.below) else f"a number >= 0 and < {self.below:g}"

    def accept(self, value: Any) -> float | None:
        return float(value) if _is_number(value, Real) and 0 <= float(value) < self.below else None

    def read(self, text: str) -> float:
        return float(text)


class Flag:
    SPELLINGS = {
        **dict.fromkeys(["", "1", "true", "yes", "on"], True),
        **dict.fromkeys(["0", "false", "no", "off"], False),
    }

    def __str__(self) -> str:
        return "true or false"

    def accept(self, value: Any) -> bool | None:
        return bool(value) if isinstance(value, (bool, np.bool_)) else None

    def read(self, text: str) -> bool | None:
        return self.SPELLINGS.get(text.lower())


class Grid:
    def __str__(self) -> str:
        return f"nx,ny or nx,ny,nz: positive integers with a product of at most {INT_MAX}"

    def accept(self, value: Any) -> tuple[int, ...] | None:
        if isinstance(value, str):
            value = self.read(value)
        elif isinstance(value, np.ndarray):
            value = value.tolist()
        if not isinstance(value, (list, tuple)) or len(value) not in (2, 3):
            return None
        sizes = [Integer(1).accept(size) or 0 for size in value]
        return (*sizes, 1)[:3] if 0 < math.prod(sizes) <= INT_MAX else None

    def read(self, text: str) -> list[int]:
        return [int(size) for size in text.split(",")]


class Bytes:
    def __str__(self) -> str:
        return "a positive number of bytes, or a size such as 512M or 8G (K, M, G, T: powers of 1024)"

    def accept(self, value: Any) -> int | None:
        if isinstance(value, str):
            value = self.read(value)
        return int(value) if _is_number(value, Real) and 1 <= value < 2**63 else None

    def read(self, text: str) -> float:
        unit = re.search(r"([KMGT])(I?B)?$|B$", text.strip().upper())
        if unit is None:
            return float(text)
        power = "KMGT".index(unit[1]) + 1 if unit[1] else 0
        return float(text.strip()[: unit.start()]) * 2.0 ** (10 * power)


@dataclass
class PathName:
    of: str

    def __str__(self) -> str:
        return f"the name of a {self.of}"

    def accept(self, value: Any) -> Path | None:
        name = os.fsdecode(value) if isinstance(value, (str, bytes, os.PathLike)) else ""
        return Path(name) if name and "\0" not in name else None

    def read(self, text: str) -> str:
        return text


@dataclass(frozen=True)
class Declaration:
    """One option. A default of None means that the solver chooses; a command line spells that `auto`."""

    name: str
    default: Any
    domain: Domain
    help: str

    def check(self, value: Any, label: str | None = None, *, from_text: bool = False) -> Any:
        """The stored form of `value`, or a ValueError that calls the option `label`."""
        if self.default is None and (value is None or isinstance(value, str) and value.lower() == "auto"):
            return None
        try:
            accepted = self.domain.accept(self.domain.read(value) if from_text else value)
        except (ValueError, OverflowError):
            accepted = None
        if accepted is None:
            raise ValueError(f"option {label or self.name} is {value!r}, but must be {self.domain}")
        return accepted


def spell(value: Any) -> str:
    """A stored value as a command line gives it."""
    if isinstance(value, Path):
        return str(value)
    if isinstance(value, tuple):
        return ",".join(map(str, value))
    return "auto" if value is None else str(value).lower()


def nearest_name(name: str, names: Iterable[str] = ()) -> str:
    """The one of `names`, or else of the declared ones, that is most like `name`."""
    return difflib.get_close_matches(name.lower(), names or DECLARATIONS, n=1, cutoff=0)[0]


def _option(default: Any, domain: Domain, help: str) -> Any:
    return field(default=default, metadata={"domain": domain, "help": help})


@dataclass(frozen=True, init=False)
class Options:
    """Validated settings of one factorization. None and "auto" leave the choice to the solver."""

    compression: str = _option(
        "auto",
        Choice("auto", *KINDS),
        "Kind of the large fronts: dense (a direct solver), block low-rank, HSS by randomized sampling, "
        "or scaled HSS",
    )
    rtol: float | None = _option(None, Tolerance(below=1), "Relative compression tolerance")
    atol: float | None = _option(None, Tolerance(), "Absolute compression tolerance")
    switch_level: int | None = _option(
        None, Integer(0), "Compress the fronts in this many top levels of the elimination tree"
    )
    min_separator: int | None = _option(
        None,
        Integer(1),
        "Compress the fronts whose separator is at least this large; with switch_level, both must hold",
    )
    leaf_size: int | None = _option(
        None, Integer(2, MAX_BLOCK), "Size of the leaves of an HSS tree, or of the clusters of a blr front"
    )
    samples: int | None = _option(
        None, Integer(1, MAX_BLOCK), "Random vectors that a randomized front starts with"
    )
    sample_increment: int | None = _option(
        None, Integer(1, MAX_BLOCK), "Random vectors added whenever there are too few for the rank"
    )
    distribution: str = _option("normal", Choice("normal", "uniform"), "Distribution of the random vectors")
    seed: int = _option(0, Integer(0), "Seed of the random vectors")
    power_iterations: int = _option(0, Integer(0, 16), "Power iterations that sharpen the random samples")
    precision: str = _option(
        "auto",
        Choice("auto", "half", "single", "mixed", "double"),
        "Precision of the factors; half computes in single and stores most entries in 16 bits, "
        "and mixed computes in double and stores them in single. "
        "With compression none, auto keeps that of the matrix",
    )
    symmetry: str = _option(
        "auto",
        Choice("auto", "general", "symmetric", "positive_definite"),
        "Symmetry that the factorization uses",
    )
    ordering: str = _option(
        "auto", Choice("auto", "metis", "geometric", "natural"), "Fill-reducing ordering of the unknowns"
    )
    grid: tuple[int, int, int] | None = _option(
        None, Grid(), "Nodes of a regular grid, numbered with x fastest, for the geometric ordering"
    )
    matching: str = _option(
        "auto",
        Choice("auto", "none", "product"),
        "Permute and scale so that the product of the diagonal entries is nearly largest",
    )
    singular: str = _option(
        "auto",
        Choice("auto", "factor", "refuse"),
        "What becomes of a structurally singular matrix, as one with a row of zeros; "
        "auto factors it under PETSc, and refuses it in factorize",
    )
    solves: int | None = _option(
        None,
        Integer(1),
        "Solves that will come for each matrix; auto counts them, and changes factors to suit",
    )
    reuse: bool = _option(
        True, Flag(), "Keep the factors for a new matrix while that is faster than new ones"
    )
    threads: int | None = _option(
        None,
        Integer(1, MOST_THREADS),
        "Threads per rank; auto takes OMP_NUM_THREADS, or else the rank's share of the cores",
    )
    max_memory: int | None = _option(None, Bytes(), "Memory that the factorization may take per rank")
    progress: bool = _option(False, Flag(), "Show a progress bar during long set-ups")
    estimate: bool = _option(False, Flag(), "Print the expected memory and flops before each factorization")
    out_of_core: Path | None = _option(
        None, PathName("folder"), "Keep the factors in a temporary file there, outside max_memory"
    )
    save: Path | None = _option(None, PathName("file"), "Write the factors there after each factorization")
    load: Path | None = _option(
        None,
        PathName("file"),
        "Read the factors from there instead of factoring; they must be of this matrix",
    )
    error_analysis: bool = _option(
        False, Flag(), "Estimate the condition number and the error of the factors, by some twenty solves"
    )

    def __init__(self, **keywords: Any) -> None:
        for name in keywords:
            if name not in DECLARATIONS:
                raise ValueError(f"unknown option {name!r}; the nearest is {nearest_name(name)!r}")
        for name, option in DECLARATIONS.items():
            vars(self)[name] = option.check(keywords[name]) if name in keywords else option.default

    @property
    def asks_for_structured_fronts(self) -> bool:
        return self.compression in KINDS and KINDS[self.compression].fully_structured

    @property
    def may_match(self) -> bool:
        return self.matching == "auto" and self.symmetry in ("auto", "general")

    @property
    def asks_for_compression(self) -> bool:
        """Whether a kind of compression is named, or implied by its tolerance or its fronts."""
        if self.compression != "auto":
            return self.compression != "none"
        return any(value is not None for value in (self.rtol, self.switch_level, self.min_separator))


DECLARATIONS = {each.name: Declaration(each.name, each.default, **each.metadata) for each in fields(Options)}

# Of the factor package alone. It concerns no factors, so it is not saved with them.
SCHUR_SOLVE = Declaration(
    "schur_solve",
    "interior",
    Choice("whole", "interior"),
    "What MatSolve solves after MatFactorSetSchurIS: the whole system, or the block of the other unknowns",
)
