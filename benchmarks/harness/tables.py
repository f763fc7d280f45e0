"""Markdown tables of results. A figure that could not be measured is NaN, and is printed as a dash."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from harness.runner import Record


def value(record: Record, name: str) -> float:
    """A figure of a run that solved its system."""
    return record.get(name, math.nan) if record["status"] == "solved" else math.nan


def ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom else math.nan


def fastest(records: Sequence[Record]) -> Record:
    """The fastest that solved the system; failing that, the one that was given longest."""
    solved = [record for record in records if record["status"] == "solved"]
    if solved:
        return min(solved, key=lambda record: record["total_s"])
    return max(records, key=lambda record: record.get("limit_s", 0))


def number(figure: float, unit: str = "") -> str:
    if math.isnan(figure):
        return "–"
    return (f"{figure:,.0f}" if abs(figure) >= 100 else f"{figure:.3g}") + unit


def percent(fraction: float) -> str:
    return number(100 * fraction, "%")


def seconds(record: Record) -> str:
    """The time to solution, or why there is none."""
    if record["status"] == "cut off":
        return "over " + number(record["limit_s"])
    return number(record["total_s"]) if record["status"] == "solved" else record["status"]


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    lines = ["| " + " | ".join(row) + " |" for row in (header, ["---"] * len(header), *rows)]
    print(f"### {title}", "", *lines, "", sep="\n", flush=True)
