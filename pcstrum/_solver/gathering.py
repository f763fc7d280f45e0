"""When rank 0 may hold the whole of a matrix that is spread over several ranks."""

from __future__ import annotations

from pcstrum._solver.matrix import Matrix
from pcstrum._solver.setup.memory import available_memory

_FEW_ROWS = 30_000  # which one rank analyses sooner than several can share the work


def is_easily_gathered(matrix: Matrix) -> bool:
    return matrix.partition.ranks.size == 1 or matrix.totals()[0] < _FEW_ROWS


def require_room_to_gather(matrix: Matrix, purpose: str, cost: tuple[int, int], limit: int | None) -> None:
    """`cost` has the bytes that rank 0 will need for each entry and for each row."""
    if is_easily_gathered(matrix):
        return
    rows, entries = matrix.totals()
    need, name = cost[0] * entries + cost[1] * rows, "max_memory is" if limit else "it can get"
    if matrix.partition.ranks.rank == 0 and (room := limit or available_memory()) is not None and need > room:
        raise MemoryError(
            f"for {purpose}, rank 0 must gather the whole matrix: that takes about {need / 2**20:.0f} MiB, "
            f"but {name} {room / 2**20:.0f} MiB"
        )
