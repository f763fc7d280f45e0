from typing import Any

import numpy as np

from pcstrum._runtime.team import Team

FORMS: tuple[str, ...]
SYMMETRIES: tuple[str, ...]
RECORD: np.dtype

class Numeric:
    def __init__(
        self, tree: Any, team: Team, holders: np.ndarray | None = ..., rank: int = ..., stages: Any = ...
    ) -> None: ...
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
        smooth: np.ndarray,
        forms: np.ndarray,
        *,
        dtype: np.dtype,
        symmetry: str,
        stiffening: float,
        pivot_rule: dict[str, float],
        threshold_pivoting: bool,
        components: int,
        leaf_size: int,
        sampling: dict[str, Any],
        whole_pivot_blocks: bool,
        names: np.ndarray | None = ...,
    ) -> None: ...
    def blocks(self, front: int) -> list[tuple[int, int, int]]: ...
    def largest_multipliers(self) -> np.ndarray: ...
    def solve(self, given: np.ndarray, side: int, result: np.ndarray | None = ...) -> np.ndarray: ...
