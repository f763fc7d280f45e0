"""MPI ranks that fail together.

Each collective call starts by asking whether anyone has failed. A rank that has answers once, on leaving its
`together` block, and that meets the next call of the others. So nobody waits for a message that never comes,
provided that all memory for a call is taken before the question.
"""

from __future__ import annotations

import pickle
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from mpi4py import MPI

from pcstrum._distributed.mailbox import Mailbox
from pcstrum._distributed.traffic import Traffic
from pcstrum._runtime.ranks import Item, Ranks

EVERYONE = -1
LARGEST_MESSAGE = 1 << 30  # bytes; MPI counts in an int
_NO_FAILURE = 2**62

Message = tuple[int, int, np.ndarray]  # source, target, and this rank's end of it


class _CommonFailure(BaseException):
    """Passes all handlers, until each rank is back in the block in which the first one failed."""

    def __init__(self, error: BaseException, depth: int) -> None:
        super().__init__()
        self.errors, self.depth = [error], depth


class MpiRanks(Ranks):
    """Takes over a communicator. `half` is the half that this rank is in, down to itself."""

    def __init__(self, comm: Any, first: int = 0, traffic: Traffic | None = None) -> None:
        self._comm, self._depth = comm, 0
        self.traffic = traffic or Traffic()
        self._promised: deque[np.ndarray] = deque()  # stand-ins for the terms of the next sums
        self.size, self.rank, self.first = comm.size, comm.rank, first
        self.half: MpiRanks | None = None
        if self.size > 1:
            start = 0 if self.rank < self.size // 2 else self.size // 2
            self.half = MpiRanks(comm.Split(start), first + start, self.traffic)

    def free(self) -> None:
        if self.half:
            self.half.free()
        if not MPI.Is_finalized():
            self._comm.Free()

    @contextmanager
    def together(self) -> Iterator[None]:
        self._depth += 1
        errors = []  # emptied by the raise: a cycle through the traceback would keep the factors alive
        try:
            try:
                yield
            except _CommonFailure:
                raise
            except BaseException as error:
                self.agree(error)
            self.agree()
        except _CommonFailure as failure:
            if failure.depth < self._depth:
                raise
            errors = failure.errors
        finally:
            self._depth -= 1
        if errors:
            raise errors.pop()

    def agree(self, error: BaseException | None = None) -> None:
        """Return if no rank has an error."""
        while self._promised:
            self._reduce(self._promised[0], MPI.SUM)
        first = np.array([_NO_FAILURE if error is None else self._depth * self.size + self.rank])
        self._comm.Allreduce(MPI.IN_PLACE, first, MPI.MIN)
        if first[0] != _NO_FAILURE:
            depth, source = divmod(int(first[0]), self.size)
            raise _CommonFailure(self._error_of(source, error), depth)

    def _error_of(self, source: int, own: BaseException | None) -> BaseException:
        """Apart from `agree`, whose frame must not hold what its traceback will lead to."""
        sent = self._comm.bcast(_portable(own) if self.rank == source else None, source)
        return own if own and self.rank == source else sent

    def mailbox(self) -> Mailbox:
        return Mailbox(self._comm, self.agree, self.traffic, LARGEST_MESSAGE)

    def sum(self, numbers: Any) -> Any:
        return self._reduce(np.array(numbers), MPI.SUM)[()]

    def max(self, numbers: Any) -> Any:
        return self._reduce(np.array(numbers), MPI.MAX)[()]

    def allreduce(self, array: np.ndarray) -> None:
        """`sum` in place."""
        total = self._reduce(np.ascontiguousarray(array), MPI.SUM)
        if total is not array:
            array[...] = total

    def promise_sums(self, lengths: Sequence[int], dtype: np.dtype) -> None:
        """The next calls are `allreduce` on contiguous arrays of these lengths, and need not ask.

        A rank that fails among them takes part in the rest with any numbers, and answers afterwards.
        """
        zeros = np.zeros(max(lengths, default=0), dtype)
        stand_ins = deque(zeros[:length] for length in lengths)
        self.agree()
        self._promised = stand_ins

    def _reduce(self, array: np.ndarray, operation: Any) -> np.ndarray:
        if self._promised:
            self._promised.popleft()
        else:
            self.agree()
        for part in _parts(array.reshape(-1)):
            self._comm.Allreduce(MPI.IN_PLACE, part, operation)
        self.traffic.sent += array.nbytes
        self.traffic.received += array.nbytes
        return array

    def gather(self, item: Item) -> list[Item]:
        pickled, sizes = self.collect(_pickled(item))
        return [pickle.loads(part.data) for part in np.split(pickled, np.cumsum(sizes)[:-1]) if len(part)]

    def broadcast(self, item: Item, source: int = 0) -> Item:
        pickled = _pickled(item if self.rank == source else None)
        size = self.max(len(pickled) * (self.rank == source))
        pickled = pickled if self.rank == source else np.empty(size, np.uint8)
        self.exchange([(source, EVERYONE, pickled)])
        return item if self.rank == source else pickle.loads(pickled.data)

    def collect(self, array: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ranks' arrays end to end on rank 0, and their lengths."""
        return self.redistribute(array, len(array) * (np.arange(self.size) == 0))

    def redistribute(
        self,
        array: np.ndarray,
        counts: np.ndarray,
        arriving: np.ndarray | None = None,
        result: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Send the next counts[r] rows to each rank r. Returns what arrives, and how much from whom."""
        if arriving is None:
            arriving = np.empty(self.size, np.int64)
            self.agree()
            self._comm.Alltoall(np.ascontiguousarray(counts, np.int64), arriving)
        if result is None:
            result = np.empty((arriving.sum(), *array.shape[1:]), array.dtype)
        sent, received = _by_rank(array, counts), _by_rank(result, arriving)
        if self.rank in sent:
            received.pop(self.rank)[...] = sent.pop(self.rank)
        self.exchange(
            [(source, self.rank, part) for source, part in received.items()]
            + [(self.rank, target, part) for target, part in sent.items()]
        )
        return result, arriving

    def exchange(self, messages: Sequence[Message]) -> None:
        """The ends of a message list it in the same order, among those between them and those to everyone."""
        packed = [np.ascontiguousarray(array) for _, _, array in messages]
        self.agree()
        requests = []
        for (source, target, _), array in zip(messages, packed):
            if source == self.rank:
                self.traffic.sent += array.nbytes * (self.size - 1 if target == EVERYONE else 1)
            else:
                self.traffic.received += array.nbytes
            for part in _parts(array.reshape(-1).view(np.uint8)):
                if target == EVERYONE:
                    self._comm.Bcast(part, source)
                elif source == self.rank:
                    requests.append(self._comm.Isend(part, target))
                else:
                    requests.append(self._comm.Irecv(part, source))
        MPI.Request.Waitall(requests)
        for (source, _, array), arrived in zip(messages, packed):
            if source != self.rank and arrived is not array:
                array[...] = arrived


def _parts(array: np.ndarray) -> Iterator[np.ndarray]:
    step = LARGEST_MESSAGE // array.itemsize
    return (array[start : start + step] for start in range(0, len(array), step))


def _by_rank(array: np.ndarray, counts: np.ndarray) -> dict[int, np.ndarray]:
    """The consecutive runs of rows that are not empty."""
    ranks = np.flatnonzero(counts)
    ends = np.cumsum(counts[ranks]).tolist()
    return {rank: array[start:end] for rank, start, end in zip(ranks.tolist(), [0, *ends], ends)}


def _pickled(item: object) -> np.ndarray:
    return np.frombuffer(pickle.dumps(item, protocol=5), np.uint8)


def _portable(error: BaseException | None) -> BaseException:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
