"""A trial of some options, and the file that keeps the trials."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from pcstrum._tools.files.blame import blaming
from pcstrum._tools.files.writing import write_whole
from pcstrum._tools.petsc_options import Options, as_words

_VERSION_KEY, _VERSION = "pcstrum_trials_format", 1


@dataclass(frozen=True)
class Trial:
    """These fields are stored in users' files: a new one needs a default."""

    options: Options  # those that differ from the defaults
    outcome: str  # "converged", "not converged", "cut short" or "failed"
    chosen: dict[str, Any] = field(default_factory=dict)  # by the solver, from its statistics
    analyses: int = 0
    analysis_seconds: float = 0.0
    factor_seconds: float = 0.0  # the rest of the set-up
    solve_seconds: float = 0.0  # for one right-hand side
    iterations: int = 0
    factor_bytes: int = 0
    peak_bytes: int = 0

    @property
    def converged(self) -> bool:
        return self.outcome == "converged"

    @property
    def label(self) -> str:
        return (
            " ".join(as_words(self.options)).replace("-pc_hssmf_", "").replace("-ksp_type ", "") or "defaults"
        )

    def seconds(self, solves: int) -> float:
        """Without the analysis, which all trials share."""
        return self.factor_seconds + solves * self.solve_seconds

    @property
    def rerun_seconds(self) -> float:
        return self.analysis_seconds + self.seconds(1)


class TrialStore:
    """The trials of one search. Those of other searches in the same file are left as they are."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._searches: dict[str, list[Trial]] = {}
        if path and path.exists():
            with blaming(path):
                self._searches = _parse(path.read_bytes())

    def trials(self, search: str) -> list[Trial]:
        return list(self._searches.get(search, []))

    def add(self, search: str, trial: Trial) -> None:
        self._searches.setdefault(search, []).append(trial)
        if self._path:
            searches = {key: list(map(asdict, trials)) for key, trials in self._searches.items()}
            write_whole(
                self._path, json.dumps({_VERSION_KEY: _VERSION, "searches": searches}, indent=1).encode()
            )


def _parse(data: bytes) -> dict[str, list[Trial]]:
    try:
        stored = json.loads(data)
        if (version := stored[_VERSION_KEY]) <= _VERSION:
            return {key: list(map(_checked, trials)) for key, trials in stored["searches"].items()}
    except (ValueError, KeyError, TypeError, AttributeError):
        raise ValueError(
            "it is damaged, or holds no trials: move it away, or choose another output"
        ) from None
    raise ValueError(f"it has the format {version}, but this pcstrum reads up to {_VERSION}: upgrade pcstrum")


def _checked(stored: dict[str, Any]) -> Trial:
    trial = Trial(**stored)
    for name, example in vars(Trial({}, "")).items():
        if not isinstance(
            getattr(trial, name), (int, float) if isinstance(example, float) else type(example)
        ):
            raise TypeError(name)
    return trial
