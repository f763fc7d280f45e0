"""From factors to the facts and arrays of a file, and back.

The names below belong to the format. If a field is renamed in the code, it keeps its name here.
"""

from __future__ import annotations

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from pcstrum._analysis.preparation.partition import WHOLE, Outside, Partition
from pcstrum._analysis.preparation.scaling import Scaling
from pcstrum._analysis.symbolic.tree import FrontTree
from pcstrum._policy.options import Options
from pcstrum._policy.records import Diagnosis, Fault, Plan, Trial
from pcstrum._runtime.team import Team
from pcstrum._runtime.threads import sequential_blas
from pcstrum._solver.builder import threads_for
from pcstrum._solver.checks.null_modes import NullModes
from pcstrum._solver.checks.operator import product_with
from pcstrum._solver.factors import Factors
from pcstrum._solver.hints import Hints
from pcstrum._solver.matrix import Matrix
from pcstrum._solver.reducible.substitution import Substitution
from pcstrum._solver.saved.consistency import require_sound_arrays, require_sound_facts, require_sound_scalars
from pcstrum._solver.saved.container import Generated, Sections, as_bytes, map_file, read, write_file
from pcstrum._solver.statistics import Block, Level, Statistics
from pcstrum._solver.system import System

_TREE = "order pivot_start parent level update_start update_index update_position cluster_path".split()
_MATRIX = "indptr indices data".split()
_SCALING = "rows columns column_order".split()
_BY_UNKNOWN = "diagonal coupling prescribed".split()
_SYSTEM = "symmetry symmetric_pattern equals_transpose matched weak_diagonal sign may_be_definite".split()
_PLAN = "compression rtol double half direct".split()
_FOUND = """cause compressed is_exact definite opposed_pivots replaced_pivots pinned_pivots needs_refinement
    nearly_singular vacancies""".split()
_SUBSTITUTION = "steps blocks order pivot_columns pivots".split()
_CLASSES = {
    "plan": Plan,
    "system": System,
    "whole": System,
    "found": Diagnosis,
    "trial": Trial,
    "stats": Statistics,
}
_OF_THE_RUN = "threads max_memory progress estimate out_of_core save load solves reuse".split()  # not saved
_ROUNDING_ERRORS = 1000  # by which the fingerprints of one matrix may differ


def save(factors: Factors, options: Options, path: Path) -> None:
    write_file(path, *_contents_of(factors, options))


def pickled(factors: Factors, options: Options) -> bytes:
    return as_bytes(*_contents_of(factors, options))


def load(source: Path | bytes, threads: int | None) -> tuple[Factors, Options]:
    with sequential_blas, _blaming(source if isinstance(source, Path) else "a pickle"):
        facts, arrays = read(
            map_file(source) if isinstance(source, Path) else np.frombuffer(source, np.uint8)
        )
        options = Options(**facts["options"], threads=threads)
        return _factors_of(
            facts, arrays, threads_for(options, Hints(), facts["stats"]["nonzeros"]), Hints()
        ), options


def load_for(matrix: Matrix, path: Path, threads: int, hints: Hints) -> Factors:
    """They must be this matrix's."""
    with matrix.partition.ranks.together(), _blaming(path):
        sequential_blas.reserve(threads)
        facts, arrays = read(map_file(path))
        _require_same_shape(facts, arrays, matrix)
        _require_same_values(factors := _factors_of(facts, arrays, threads, hints, matrix.partition), matrix)
    return factors


@contextmanager
def _blaming(source: Path | str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None
    except (AttributeError, LookupError, OverflowError, TypeError) as error:
        raise ValueError(f"{source}: it is damaged: its description lacks or garbles {error}") from None


def _contents_of(factors: Factors, options: Options) -> tuple[dict[str, Any], Sections]:
    system, fronts, found = factors.system, factors.fronts, factors.found
    (tree, layout), partition = fronts.layout(), system.matrix.partition
    facts = {
        "rank": partition.ranks.rank,
        "own_rows": _own_rows(system.matrix),
        "edition": partition.ranks.broadcast(secrets.token_hex(8)) if partition.ranks.size > 1 else None,
        "options": {name: value for name, value in asdict(options).items() if name not in _OF_THE_RUN},
        "plan": _members(factors.plan, _PLAN),
        "system": _members(system, [*_SYSTEM, "deficiency"]),
        "whole": system.whole and _members(system.whole, _SYSTEM),
        "found": _members(found, _FOUND),
        "fault": found.fault and found.fault.name,
        "log_determinant": [found.log_determinant.real, found.log_determinant.imag],
        "trial": found.trial and _members(found.trial, ["iterations", "lag"]),
        "floating": found.null_modes and found.null_modes.floating,
        "pinned_modes": found.null_modes and found.null_modes.pinned,
        "stats": asdict(factors.stats),
        "warnings": factors.warnings,
    }
    sections = {
        **_members(tree, _TREE),
        **layout,
        **_members(system.given.matrix, _MATRIX),
        **_arrays_of(system),
        **(_prefixed("whole_", _arrays_of(system.whole)) if system.whole else {}),
        **(
            _prefixed("substitution_", _substitution_arrays(system.substitution))
            if system.substitution
            else {}
        ),
        "vacant": system.vacant,
        **(_members(found.trial, ["ritz_values"]) if found.trial else {}),
        **(_members(found.null_modes, ["right", "left"]) if found.null_modes else {}),
        "fingerprint": factors.fingerprint,
        "fronts": Generated(fronts.save(), fronts.save),
    }
    return facts, {name: section for name, section in sections.items() if section is not None}


def _factors_of(
    facts: dict[str, Any],
    arrays: dict[str, np.ndarray],
    threads: int,
    hints: Hints,
    partition: Partition = WHOLE,
) -> Factors:
    """Its arrays are those given."""
    if (count := facts["stats"]["ranks"]) != partition.ranks.size:
        raise ValueError(
            f"it holds factors for {count} rank{'s' * (count > 1)}, not for {partition.ranks.size}"
        )
    if len(set(partition.ranks.listed(facts["edition"]))) > 1:
        raise ValueError("the files of the ranks were not saved together")
    if facts["rank"] != partition.ranks.rank:
        raise ValueError(f"it holds the part of rank {facts['rank']}, not of {partition.ranks.rank}")
    require_sound_facts(facts, _CLASSES)
    require_sound_scalars(facts, arrays)
    if count == 1:
        require_sound_arrays(facts, arrays)
    stats = {**facts["stats"], "threads": threads, "reasons": tuple(facts["stats"]["reasons"])}
    for name, kind in (("levels", Level), ("root_blocks", Block)):
        stats[name] = tuple(kind(*row) for row in stats[name])
    matrix = Matrix(arrays["indptr"], arrays["indices"], arrays["data"], partition)
    system = _system_of(facts["system"], arrays, matrix, threads)
    if facts.get("whole"):
        whole = _system_of(facts["whole"], _under("whole_", arrays), matrix, threads)
        steps = _under("substitution_", arrays)
        substitution = _substitution_of(steps, partition) if steps else None
        system = replace(system, whole=whole, substitution=substitution, vacant=arrays.get("vacant"))
    found = Diagnosis(
        fault=facts["fault"] and Fault[facts["fault"]],
        log_determinant=complex(*facts["log_determinant"]),
        trial=facts["trial"] and Trial(**facts["trial"], ritz_values=arrays["ritz_values"]),
        null_modes=NullModes(arrays["right"], arrays["left"], facts["floating"], facts.get("pinned_modes", 0))
        if "right" in arrays
        else None,
        **facts["found"],
    )
    plan, tree = Plan(**facts["plan"]), FrontTree(ordering=stats["ordering"], **{n: arrays[n] for n in _TREE})
    fronts = hints.fronts.restored(tree, Team(threads), system, arrays, plan.compression)
    factors = Factors(system, fronts, plan, found)
    factors.stats, factors.warnings = Statistics(**stats), tuple(facts["warnings"])
    factors.fingerprint = arrays["fingerprint"]
    return factors


def _require_same_shape(facts: dict[str, Any], arrays: dict[str, np.ndarray], matrix: Matrix) -> None:
    saved, given = (facts["stats"]["rows"], arrays["data"].dtype), (matrix.totals()[0], matrix.dtype)
    if saved != given:
        cause = "one with {} rows of {}, not {} of {}".format(*saved, *given)
        raise ValueError(f"it holds the factors of another matrix: {cause}")
    if (
        facts["stats"]["ranks"] == matrix.partition.ranks.size > 1
        and facts["rank"] == matrix.partition.ranks.rank
    ):
        if facts["own_rows"] != _own_rows(matrix):
            raise ValueError("it holds the factors of another distribution of the rows")


def _require_same_values(factors: Factors, matrix: Matrix) -> None:
    """Up to the rounding errors of assembly."""
    scaled = factors.plain.using(product_with(matrix, factors.stats.threads))
    with np.errstate(all="ignore"):
        difference = scaled.largest(scaled.fingerprint() - factors.fingerprint)
    if not difference <= _ROUNDING_ERRORS * scaled.epsilon:
        raise ValueError(
            f"it holds the factors of another matrix: the scaled rows differ by {difference:.0e}"
        )


def _arrays_of(system: System) -> dict[str, Any]:
    return _members(system.scaling, _SCALING) | _members(system, _BY_UNKNOWN)


def _system_of(facts: dict[str, Any], arrays: dict[str, np.ndarray], matrix: Matrix, threads: int) -> System:
    scaling = Scaling(arrays["rows"], arrays["columns"], arrays.get("column_order"))
    members: dict[str, Any] = facts | {name: arrays[name] for name in _BY_UNKNOWN}
    return System(matrix, scaling, threads=threads, **members)


def _substitution_arrays(substitution: Substitution) -> dict[str, Any]:
    arrays = _members(substitution, _SUBSTITUTION) | _members(substitution.couplings, _MATRIX)
    if outside := substitution.couplings.partition.outside:
        arrays |= _prefixed("outside_", _members(outside, _MATRIX)) | {"ghosts": outside.ghosts.names}
    return arrays


def _substitution_of(arrays: dict[str, np.ndarray], partition: Partition) -> Substitution:
    if partition.outside:
        ghosts = partition.select(arrays["ghosts"].copy())
        indptr, indices, data = (arrays[f"outside_{name}"] for name in _MATRIX)
        partition = partition.with_outside(Outside(indptr, indices, data, ghosts))
    couplings = Matrix(arrays["indptr"], arrays["indices"], arrays["data"], partition)
    return Substitution(couplings, *(arrays[name] for name in _SUBSTITUTION))


def _prefixed(prefix: str, arrays: dict[str, Any]) -> dict[str, Any]:
    return {prefix + name: array for name, array in arrays.items()}


def _under(prefix: str, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def _own_rows(matrix: Matrix) -> list[int]:
    """The first, and their count."""
    return [matrix.partition.first, matrix.size]


def _members(thing: object, names: list[str]) -> dict[str, Any]:
    values = {name: getattr(thing, name) for name in names}
    return {name: value.item() if isinstance(value, np.generic) else value for name, value in values.items()}
