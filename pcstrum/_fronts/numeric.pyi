from typing import Any

import numpy as np

from pcstrum._runtime.team import Team

SYMMETRIES: tuple[str, ...]
RECORD: np.dtype

class Numeric:
    def __init__(self, tree: Any, team: Team) -> None: ...
    @property
    def tree(self) -> Any: ...
    @property
    def team(self) -> Team: ...
    @property
    def records(self) -> np.ndarray: ...
    def factor(
        self,
        matrices: tuple[Any, Any],
        orders: tuple[np.ndarray, np.ndarray],
        scales: tuple[np.ndarray, np.ndarray],
        near_null: tuple[np.ndarray, np.ndarray],
        compressed: np.ndarray,
        skipped: np.ndarray,
        *,
        compression: str,
        dtype: np.dtype,
        quantizes: bool,
        symmetry: str,
        stiffening: float,
        tiny_pivot: float,
        replacement: float,
        threshold_pivoting: bool,
        leaf_size: int,
        sampling: dict[str, Any],
    ) -> None: ...
    def save(self, target: np.ndarray | None = ...) -> int: ...
    def load(
        self,
        source: np.ndarray,
        orders: tuple[np.ndarray, np.ndarray],
        scales: tuple[np.ndarray, np.ndarray],
        compressed: np.ndarray,
        *,
        compression: str,
        symmetry: str,
    ) -> None: ...
    def solve(self, given: np.ndarray, side: int, result: np.ndarray | None = ...) -> np.ndarray: ...
    def largest_multipliers(self) -> np.ndarray: ...
    def blocks(self, front: int) -> list[tuple[int, int, int]]: ...
