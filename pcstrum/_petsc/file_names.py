"""The files of the options `save` and `load`, where several solvers of one process have the same options."""

from __future__ import annotations

import os
import weakref
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

from pcstrum._policy.options import Options

_ACTIONS = "save", "load"


class _Claim:
    """Of a solver to a name. It lapses with the last reference to it."""

    def __init__(self, given: str, number: int) -> None:
        self.given, self.number = given, number


_claims: weakref.WeakValueDictionary[tuple[str, str, int], _Claim] = weakref.WeakValueDictionary()


class FileNames:
    """Of one solver. The blocks of block Jacobi and Schwarz methods are numbered as they are first set up."""

    def __init__(self) -> None:
        self._claims: dict[str, _Claim] = {}

    def own(self, options: Options, is_block: bool) -> Options:
        """With `-blockN` after the names, for every block but the first."""
        changes: dict[str, Any] = {}
        for action in _ACTIONS:
            if not (path := getattr(options, action)):
                self._claims.pop(action, None)
            elif (number := self._claim(action, os.path.realpath(path))) and is_block:
                changes[action] = Path(f"{path}-block{number}")
        return replace(options, **changes) if changes else options

    @property
    def saves_second(self) -> bool:
        """Whether another solver that still existed was the first to save under this one's given name."""
        return "save" in self._claims and self._claims["save"].number > 0

    def release(self) -> None:
        self._claims.clear()

    def _claim(self, action: str, given: str) -> int:
        if action not in self._claims or self._claims[action].given != given:
            number = next(number for number in count() if (action, given, number) not in _claims)
            self._claims[action] = _claims[action, given, number] = _Claim(given, number)
        return self._claims[action].number
