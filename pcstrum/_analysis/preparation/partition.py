"""Which rows of a matrix a process answers for."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from pcstrum._runtime.ranks import ALONE, Ranks


class Ghosts(Protocol):
    """The indices of other ranks that a rank's rows meet. All ranks make each call."""

    names: np.ndarray  # their numbers in the whole matrix, ascending

    def fetch(self, own: np.ndarray) -> np.ndarray:
        """Their rows of a distributed vector or block."""

    def combine(self, listed: np.ndarray, operation: np.ufunc, own: np.ndarray) -> None:
        """Fold a row for each of them into its owner's."""


@dataclass(frozen=True, eq=False)
class Outside:
    """The entries of a rank's rows in the columns of its ghosts, in CSR form."""

    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray
    ghosts: Ghosts

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.indptr, self.indices, self.data

    def scipy(self) -> sp.csr_array:
        return canonical_view(*self.arrays, len(self.ghosts.names))


class Partition:
    """Here, all of them. Under MPI a rank has its diagonal block as the matrix, and the rest `outside`."""

    ranks: Ranks = ALONE
    first = 0  # of the rank's rows, in the whole matrix
    outside: Outside | None = None

    def with_outside(self, outside: Outside | None) -> Partition:
        return self

    def select(self, names: np.ndarray) -> Ghosts:
        """These ascending indices of other ranks."""
        raise NotImplementedError("a whole matrix has nothing outside")

    def transposed(self) -> Partition:
        return self

    def extended(self, own_values: np.ndarray) -> np.ndarray:
        """A vector or block, followed by the ghosts' rows."""
        if not self.outside:
            return own_values
        return np.concatenate([own_values, self.outside.ghosts.fetch(own_values)])

    def mirrors(self, rows: np.ndarray, ghosts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For these places outside, the entries opposite to them, and whether they are stored."""
        raise NotImplementedError("a whole matrix has nothing outside")

    def gathered(
        self,
        indptr: np.ndarray,
        indices: np.ndarray,
        data: np.ndarray | None = None,
        needed: Callable[[np.ndarray], np.ndarray] = np.abs,
    ) -> tuple[np.ndarray, ...]:
        """The arrays of the whole matrix on rank 0, and () elsewhere; of the data, just what is `needed`."""
        return (indptr, indices) if data is None else (indptr, indices, data)

    def spread(self, whole: np.ndarray) -> np.ndarray:
        """Each rank's part of a real vector that rank 0 has."""
        return whole


WHOLE = Partition()


def csr_view(indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, columns: int) -> sp.csr_array:
    """Unchecked. The constructor is slow, and would copy wide indices and small slices."""
    view = copy.copy(_blank_csr(len(indptr) - 1, columns))
    view.data, view.indices, view.indptr = data, indices, indptr
    return view


def canonical_view(indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, columns: int) -> sp.csr_array:
    """For products. From 2^31 entries on, SciPy needs a 64-bit copy of the indices."""
    index_type = np.int32 if len(data) < 2**31 else np.int64
    indptr, indices = (array.astype(index_type, copy=False) for array in (indptr, indices))
    view = csr_view(indptr, indices, data, columns)
    view.has_canonical_format = True
    return view


@lru_cache(maxsize=512)
def _blank_csr(rows: int, columns: int) -> sp.csr_array:
    blank = sp.csr_array((rows, columns))
    del blank.indptr  # which is long
    return blank
