"""Which rows of a matrix a process answers for."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pcstrum._runtime.ranks import ALONE, Ranks


class Partition:
    """Here, all of them. Under MPI a rank holds a square matrix with the entries of its own rows and columns.

    The other indices that those meet are its ghosts, and their diagonal entries are there too. A pass over
    that matrix is therefore right for the own indices, and `completed` makes it right for the ghosts.
    """

    ranks: Ranks = ALONE
    own = slice(None)
    names: np.ndarray | None = None  # the number of each index in the whole matrix, unless that is itself
    first = 0  # the name of the first own index

    def name(self, index: int) -> int:
        return int(index if self.names is None else self.names[index])

    def extended(self, own_values: np.ndarray) -> np.ndarray:
        """A vector or block for the own indices, with the ghosts' rows from their owners."""
        return own_values

    def completed(self, values: np.ndarray, indices: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Values for these indices, the ghosts' replaced by their owners', which must list them too."""
        return values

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
