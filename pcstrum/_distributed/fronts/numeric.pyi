from collections.abc import Sequence
from typing import Any

import numpy as np

from pcstrum._fronts.numeric import Numeric
from pcstrum._runtime.team import Team

class SharedNumeric(Numeric):
    def __init__(
        self, tree: Any, team: Team, holders: np.ndarray, ranks: Any, stages: Sequence[tuple[Any, np.ndarray]]
    ) -> None: ...
    @property
    def spare_rows(self) -> int: ...
    def prepare_to_load(self, spare_rows: int | None) -> None: ...
