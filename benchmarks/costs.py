"""A compressed run's costs, against those of exact factors on the same tree."""

from __future__ import annotations

from runner import Record
from systems import COMPLEX
from tables import ratio, value


def solve_flops(record: Record, entries: str) -> float:
    """One multiplication and one addition for each entry of general factors."""
    return (8 if record["problem"] in COMPLEX else 2) * value(record, entries)


def total_flops(record: Record) -> float:
    """Of the factorization and of all applications: one for each iteration and each GMRES(30) cycle."""
    applications = value(record, "its") + value(record, "its") // 30 + 1
    return value(record, "flops") + applications * solve_flops(record, "factor_entries")


def entries_fraction(record: Record) -> float:
    return ratio(value(record, "factor_entries"), value(record, "exact_entries"))


def flops_fraction(record: Record) -> float:
    """Solves included, as in the paper."""
    return ratio(total_flops(record), value(record, "exact_flops") + solve_flops(record, "exact_entries"))
