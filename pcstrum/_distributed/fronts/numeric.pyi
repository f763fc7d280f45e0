from collections.abc import Sequence
from typing import Any

import numpy as np

from pcstrum._fronts.numeric import Numeric
from pcstrum._runtime.team import Team

class SharedNumeric(Numeric):
    whole_pivot_blocks: bool
    def __init__(
        self, tree: Any, team: Team, holders: np.ndarray, ranks: Any, stages: Sequence[tuple[Any, np.ndarray]]
    ) -> None: ...
