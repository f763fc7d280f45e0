"""What a sample of its rows tells about the differential operator behind a matrix."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pcstrum._solver.matrix import Matrix

_SAMPLED_ROWS = 500
_CANCELLED = 0.03  # of the sum of a row's moduli
_MOST_FIELDS = 6
_DOMINANT = 2.1  # the sum of a row's moduli over its diagonal is at most 2 in an M-matrix
_SHIFTS = 1e-9, 0.4  # above rounding, and at four points a wavelength or more


@dataclass(frozen=True)
class Evidence:
    fields: int = 0  # the most interleaved fields whose constants a third of the rows nearly annihilate
    dominant: bool = False  # most rows are diagonally dominant, or nearly
    modes: float = 0.0  # negative eigenvalues, if it looks like a Laplacian less k^2 in 3D
    damping: float = 0.0  # the imaginary part of that k^2, relative to it


def gather_evidence(matrix: Matrix, block_size: int) -> Evidence:
    total = matrix.totals()[0]
    if total == 0:
        return Evidence()
    counts = sorted({min(block_size, _MOST_FIELDS), 3, 2, 1}, reverse=True)
    diagonal, moduli, sums = _sample(matrix, total, counts)
    cancelled = {count: np.abs(sums[count]).max(axis=1) <= _CANCELLED * moduli for count in counts}
    fields = next((count for count in counts if cancelled[count].mean() > 1 / 3), 0)
    dominant = bool(np.mean(moduli <= _DOMINANT * np.abs(diagonal)) > 1 / 2)

    # A row of -Laplace - k^2 sums to about -(k h)^2 / 6 of its diagonal.
    with np.errstate(all="ignore"):
        shifts = -sums[1][:, 0] / diagonal
    shifts = shifts[(shifts.real > _SHIFTS[0]) & (shifts.real < _SHIFTS[1])]
    if len(shifts) < 2 / 3 * _SAMPLED_ROWS:
        return Evidence(fields, dominant)
    shift = float(np.median(shifts.real))
    modes = total * (6 * shift) ** 1.5 / (6 * np.pi**2)  # Weyl's law
    return Evidence(fields, dominant, modes, float(np.abs(shifts.imag).mean()) / shift)


def _sample(
    matrix: Matrix, total: int, counts: list[int]
) -> tuple[np.ndarray, np.ndarray, dict[int, np.ndarray]]:
    """Of each row: its diagonal entry, the sum of its moduli, and its sums by interleaved field."""
    partition = matrix.partition
    own = range(matrix.size)[partition.own]
    sample = np.random.default_rng(0).integers(total, size=_SAMPLED_ROWS)
    places = np.flatnonzero((sample >= partition.first) & (sample < partition.first + len(own)))
    entries = matrix.scipy()[own.start + sample[places] - partition.first].tocoo()
    rows, values = places[entries.row], entries.data
    columns = entries.col if partition.names is None else partition.names[entries.col]

    def row_sums(terms: np.ndarray, count: int = 1) -> np.ndarray:
        sums = np.zeros((_SAMPLED_ROWS, count), np.result_type(terms, float))
        np.add.at(sums, (rows, columns % count), terms)
        return partition.ranks.sum(sums)

    diagonal, moduli = row_sums(values * (columns == sample[rows])), row_sums(np.abs(values))
    return diagonal[:, 0], moduli[:, 0], {count: row_sums(values, count) for count in counts}
