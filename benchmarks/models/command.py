"""The command line that the models share, and the files of a system."""

import argparse
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

Build = Callable[[float], tuple[sp.csr_matrix, np.ndarray, dict[str, Any]]]


def parse(
    description: str | None, names: Iterable[str], resolution: float | None = 1.0
) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("name", choices=names)
    parser.add_argument("out", type=Path)
    parser.add_argument("resolution", type=float, nargs="?", default=resolution)
    return parser.parse_args()


def write_system(name: str, build: Build, resolution: float, out: Path) -> None:
    start = time.perf_counter()
    matrix, rhs, extras = build(resolution)
    seconds = time.perf_counter() - start
    sp.save_npz(out, matrix, compressed=False)
    np.savez(out.with_suffix(".extra.npz"), rhs=rhs, **extras)
    print(f"{name}: {len(rhs)} unknowns, {matrix.nnz} nonzeros, {matrix.dtype}, {seconds:.1f} s")
