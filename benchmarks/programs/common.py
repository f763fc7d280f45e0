"""What the measuring programs share: the command line, the stored system, and the memory."""

from __future__ import annotations

import ast
import ctypes
import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

TOLERANCE = 1e-6


def arguments() -> tuple[Path, str, dict[str, Any], list[str]]:
    """The system, the solver, the words of the form name=value, and the others, which are for PETSc."""
    path, solver, *words = sys.argv[1:]
    settings = {name: _literal(value) for name, value in (word.split("=") for word in words if "=" in word)}
    return Path(path), solver, settings, [word for word in words if "=" not in word]


def _literal(text: str) -> object:
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def read(path: Path) -> tuple[sp.csr_matrix, dict[str, np.ndarray]]:
    return sp.csr_matrix(sp.load_npz(path)), dict(np.load(path.with_suffix(".extra.npz")))


def resident_gb(field: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 2**20


def begin() -> float:
    """Returns freed memory to the system, restarts the high-water mark, and tells the runner."""
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    print(f"started at {time.monotonic()} s with {(baseline := resident_gb('VmRSS'))} GB", file=sys.stderr)
    return baseline


def end(baseline: float) -> float:
    """The gigabytes that were added at the peak."""
    print("stopped", file=sys.stderr)
    return resident_gb("VmHWM") - baseline


def report(is_solved: bool = True, **figures: Any) -> None:
    def shortened(value: Any) -> Any:
        if isinstance(value, (float, np.floating)):
            return float(f"{value:.4g}") if np.isfinite(value) else None
        if isinstance(value, dict):
            return {name: shortened(each) for name, each in value.items()}
        return list(map(shortened, value)) if isinstance(value, (list, np.ndarray)) else value

    record = {"status": "solved" if is_solved else "not converged", **shortened(figures)}
    print(json.dumps(record, default=lambda number: number.item()), flush=True)
