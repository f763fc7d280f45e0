"""The processes that work on one matrix, and what they do together."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

Item = TypeVar("Item")


class Ranks:
    """A process on its own; `_distributed` has the kind for MPI. All ranks make each call, in one order."""

    size = 1
    rank = 0

    def free(self) -> None:
        """End the use of these ranks."""

    def together(self) -> AbstractContextManager[None]:
        """An exception that one rank raises in this block leaves it on all."""
        return nullcontext()

    def sum(self, numbers: Any) -> Any:
        return numbers

    def max(self, numbers: Any) -> Any:
        return numbers

    def gather(self, item: Item) -> list[Item]:
        """Every rank's item on rank 0, and none elsewhere."""
        return [item]

    def broadcast(self, item: Item, source: int = 0) -> Item:
        return item

    def listed(self, item: Item) -> list[Item]:
        """Every rank's item."""
        return self.broadcast(self.gather(item))

    def min(self, numbers: Any) -> Any:
        return -self.max(-numbers)

    def any(self, flag: Any) -> bool:
        return bool(self.max(int(flag)))

    def all(self, flag: Any) -> bool:
        return not self.any(not flag)


ALONE = Ranks()
