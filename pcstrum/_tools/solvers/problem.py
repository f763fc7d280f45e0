"""The linear system that a command works on: from a file or the gallery, and dealt out to the ranks."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from pcstrum import gallery
from pcstrum._tools.files.blame import blaming
from pcstrum._tools.files.reading import checked_vectors, read_system, read_vectors
from pcstrum._tools.terminal import in_bytes, show_progress
from pcstrum._tools.world import World

_GALLERY_NAME = re.compile(r"\w+:.*|[A-Z]\dD")
_SAMPLE_SIDE = 6
_ASSEMBLY_BYTES_PER_ENTRY = 30


@dataclass(frozen=True)
class Problem:
    name: str
    format: str
    nonzeros: int
    rhs_origin: str
    is_complex: bool
    matrix: sp.csr_array  # this rank's rows
    rhs: np.ndarray  # the same rows; a column for each right-hand side

    @property
    def rows(self) -> int:
        return self.matrix.shape[1]

    def __str__(self) -> str:
        field = "complex" if self.matrix.dtype.kind == "c" else "real"
        return f"{self.name} ({self.format}): {self.rows} rows, {self.nonzeros} nonzeros, {field}"


def load(name: str, rhs_file: Path | None = None, scalar: str | None = None) -> Problem:
    """The whole system. A file goes before a gallery system of the same name."""
    show_progress(f"reading {name}")
    if not os.path.exists(name) and _GALLERY_NAME.fullmatch(name):
        with blaming(name):
            matrix, rhs, format = _from_gallery(name), None, "gallery"
    else:
        matrix, rhs, format = read_system(Path(name), scalar)
    rows = matrix.shape[0]
    if rhs_file:
        rhs, origin = read_vectors(rhs_file, rows, scalar), f"from {rhs_file}"
    elif rhs is not None:
        with blaming(name):
            rhs, origin = checked_vectors(rhs, rows), "from the matrix's file"
    else:
        rhs, origin = matrix @ np.random.default_rng(0).standard_normal((rows, 1)), "A x for a random x"
    is_complex = np.iscomplexobj(matrix) or np.iscomplexobj(rhs)
    return Problem(name, format, matrix.nnz, origin, is_complex, matrix, rhs)


def dealt_out(whole: Problem | None, world: World) -> Problem:
    """This rank's consecutive rows of the problem that the root holds."""

    def part_of(rank: int) -> Problem:
        assert whole
        if world.size == 1:
            return whole
        rows = slice(whole.rows * rank // world.size, whole.rows * (rank + 1) // world.size)
        return replace(whole, matrix=whole.matrix[rows], rhs=whole.rhs[rows])

    return world.deal(part_of)


def _from_gallery(name: str) -> sp.csr_array:
    system, _, side = name.upper().partition(":")
    sample = gallery.build(system, _SAMPLE_SIDE)
    if not (side.isdecimal() and len(side) < 10):
        raise ValueError(f"a gallery system needs the number of points along a side, as in {system}:20")
    needed = _ASSEMBLY_BYTES_PER_ENTRY * sample.nnz * (int(side) / _SAMPLE_SIDE) ** int(system[1])
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if needed > memory:
        raise ValueError(
            f"its assembly needs about {in_bytes(needed)}, but the machine has {in_bytes(memory)}"
        )
    return gallery.build(system, int(side))
