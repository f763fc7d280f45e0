"""Checksums show that a file is as it was written. This shows that what was written fits together.

Nothing here can tell whether the numbers in the factors are right. The fronts check their own shapes.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from pcstrum._fronts.numeric import SYMMETRIES
from pcstrum._policy.thresholds import KINDS
from pcstrum._solver.saved.structure import is_forest, is_permutation

_MATRIX_TYPES = "<f4", "<f8", "<c8", "<c16"  # in the order of their numbers in the fronts
_JSON_TYPES: dict[str, tuple[type, ...]] = {
    "bool": (bool,),
    "int": (int,),
    "float": (int, float),
    "float | None": (int, float, type(None)),
    "str": (str,),
}


def require_sound_facts(facts: dict[str, Any], classes: dict[str, Any]) -> None:
    """`classes` has the dataclass that each group of facts is for."""
    for group, kind in classes.items():
        given = facts.get(group) or {}
        for field in dataclasses.fields(kind):
            if field.name in given and field.type in _JSON_TYPES:
                value = given[field.name]
                is_negative = field.type == "int" and field.name != "sign" and not 0 <= value < 2**63
                _require(isinstance(value, _JSON_TYPES[field.type]) and not is_negative, f"fact {field.name}")
    _require(facts["plan"]["compression"] in KINDS, "fact compression")
    _require(facts["system"]["symmetry"] in SYMMETRIES, "fact symmetry")
    _require(facts["system"]["sign"] in (1, -1), "fact sign")


def require_sound_scalars(facts: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    data, fronts = arrays["data"], arrays["fronts"]
    _require(data.dtype.str in _MATRIX_TYPES and data.ndim == 1, "array data")
    number = 2 * (data.dtype.kind == "c") + facts["plan"]["double"]
    _require(fronts.dtype == np.uint8 and fronts.ndim == 1, "array fronts")
    _require(fronts[:4].tobytes() == number.to_bytes(4, "little"), "array fronts")


def require_sound_arrays(facts: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    """Of factors on one rank."""
    size, fronts, entries = facts["stats"]["rows"], len(arrays["parent"]), len(arrays["data"])
    wide = np.promote_types(arrays["data"].dtype, np.float64)
    modes = arrays["right"].shape[-1:] if "right" in arrays else ()
    forms: list[tuple[str, Any, tuple[int, ...]]] = [
        ("order column_order", np.int32, (size,)),
        ("cluster_path", np.uint32, (size,)),
        ("rows columns coupling", np.float64, (size,)),
        ("diagonal", arrays["data"].real.dtype, (size,)),
        ("prescribed", bool, (size,)),
        ("fingerprint", wide, (size,)),
        ("right", wide, (size, *modes)),
        ("left", wide, (size, *modes) if "left" in arrays and arrays["left"].size else (size, 0)),
        ("indptr", np.int64, (size + 1,)),
        ("indices", np.int32, (entries,)),
        ("parent level", np.int32, (fronts,)),
        ("compressed", bool, (fronts,)),
        ("pivot_start", np.int32, (fronts + 1,)),
        ("update_start", np.int64, (fronts + 1,)),
        ("update_index update_position", np.int32, (arrays["update_index"].size,)),
    ]
    couplings = arrays.get("substitution_data", np.empty(0)).size
    forms += [
        ("whole_rows whole_columns whole_coupling", np.float64, (size,)),
        ("whole_diagonal", arrays["data"].real.dtype, (size,)),
        ("whole_prescribed", bool, (size,)),
        ("vacant", np.int64, (facts["found"].get("vacancies", 0),)),
        ("substitution_steps", np.int32, (2, size)),
        ("substitution_blocks substitution_order substitution_pivot_columns", np.int32, (size,)),
        ("substitution_pivots", wide, (size,)),
        ("substitution_indptr", np.int64, (size + 1,)),
        ("substitution_indices", np.int32, (couplings,)),
        ("substitution_data", wide, (couplings,)),
    ]
    _require("vacant" in arrays or not facts["found"].get("vacancies"), "array vacant")
    for names, dtype, shape in forms:
        for name in arrays.keys() & names.split():
            _require((arrays[name].dtype, arrays[name].shape) == (dtype, shape), f"array {name}")
    for name, end in (
        ("indptr", entries),
        ("substitution_indptr", couplings),
        ("pivot_start", size),
        ("update_start", len(arrays["update_index"])),
    ):
        starts = arrays.get(name, np.array([0, end]))
        _require(starts[0] == 0 and starts[-1] == end and (starts[:-1] <= starts[1:]).all(), f"array {name}")
    for name in arrays.keys() & {"indices", "vacant", "substitution_indices", "substitution_pivot_columns"}:
        _require(_lies_below(arrays[name], size), f"array {name}")
    _require(
        _lies_below(arrays.get("substitution_steps", np.empty(0)), 2 * size + 2), "array substitution_steps"
    )
    for name in arrays.keys() & {"order", "column_order", "substitution_order"}:
        _require(is_permutation(arrays[name]), f"array {name}")
    for name in arrays.keys() & {
        "rows",
        "columns",
        "coupling",
        "whole_rows",
        "whole_columns",
        "whole_coupling",
    }:
        _require(not size or 0 < arrays[name].min() <= arrays[name].max() < np.inf, f"array {name}")
    tree = "pivot_start", "parent", "update_start", "update_index", "update_position"
    _require(is_forest(*(arrays[name] for name in tree)), "tree")


def _lies_below(numbers: np.ndarray, end: int) -> bool:
    return not numbers.size or 0 <= numbers.min() <= numbers.max() < end


def _require(condition: Any, what: str) -> None:
    if not condition:
        raise ValueError(f"it is damaged: its {what} does not fit the rest")
