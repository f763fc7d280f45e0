"""Packets: messages that travel while the ranks work, and that their receivers need not foresee.

A packet to several ranks is relayed along a binary tree. Each hop is an envelope, which is small and says who
else is to get it, and then the payload. That moves only once the receiver has accepted it.

Nobody can ask here whether anyone has failed, as the collective calls of `ranks` do. So a rank that fails
sends an alarm to all others. However the ranks leave, they count what was sent to each, and each discards
what it has not taken. Only then do they agree on the failure.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from mpi4py import MPI

from pcstrum._distributed.traffic import Traffic

_ENVELOPE = 1  # its tag; those of the payloads follow
_PAYLOAD_TAGS = 32000  # MPI promises tags up to 32767
_ALARM = -1  # in place of a label
_LARGEST_PART = 1 << 22  # bytes; a rank that has run out of memory must still have room to discard one


class _Alarm(BaseException):
    """Another rank has failed."""


@dataclass(eq=False)
class Packet:
    label: int
    size: int  # of the payload, in bytes
    source: int  # the rank that it last came from
    onward: list[int]  # the ranks that are to get it from here
    key: int = 0  # the caller's name for the payload
    payload: memoryview = field(default_factory=lambda: memoryview(b""))
    requests: list[Any] = field(default_factory=list)


class Mailbox:
    """All ranks open and close it together, within a `with` block that takes care of failures."""

    def __init__(self, comm: Any, agree: Callable[[], None], traffic: Traffic, largest_message: int) -> None:
        self._comm, self._agree, self._traffic = comm, agree, traffic
        self._part_size = min(largest_message, _LARGEST_PART)
        self._is_open = False

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if not self._is_open:
            return
        if kind is not _Alarm:
            alarm = Packet(_ALARM, 0, self._comm.rank, [])
            self._send(alarm, [[rank] for rank in range(self._comm.size) if rank != alarm.source])
        self.close()
        if kind is _Alarm:
            self._agree()

    def open(self) -> None:
        self._announced: list[Packet] = []
        self._arriving: list[Packet] = []
        self._leaving: list[Packet] = []
        self._sent, self._taken = np.zeros(self._comm.size, np.int64), 0  # counts of MPI's messages
        self._room = np.empty(max(self._part_size // 8 + 1, self._comm.size + 2), np.int64)
        self._status = MPI.Status()
        self._agree()
        self._is_open = True

    def close(self) -> None:
        """Afterwards no payload is in use."""
        self._is_open = False
        self._comm.Allreduce(MPI.IN_PLACE, self._sent, MPI.SUM)
        for _ in range(self._sent[self._comm.rank] - self._taken):
            self._comm.Recv([self._room, MPI.BYTE], MPI.ANY_SOURCE, MPI.ANY_TAG)
        MPI.Request.Waitall([each for packet in self._arriving + self._leaving for each in packet.requests])

    def post(self, label: int, targets: list[int], key: int, payload: memoryview) -> None:
        """It leaves this rank once, for the first of the targets."""
        self._send(Packet(label, len(payload), self._comm.rank, targets, key, payload), [targets])

    def announced(self, last_label: int) -> Packet | None:
        """The next one to `accept`, among those with labels up to this."""
        while self._comm.Iprobe(MPI.ANY_SOURCE, _ENVELOPE, self._status):
            source, length = self._status.Get_source(), self._status.Get_count(MPI.BYTE) // 8
            self._comm.Recv([self._room, MPI.BYTE], source, _ENVELOPE)
            self._taken += 1
            label, size, *onward = self._room[:length].tolist()
            if label == _ALARM:
                raise _Alarm
            self._announced.append(Packet(label, size, source, onward))
        return next((packet for packet in self._announced if packet.label <= last_label), None)

    def accept(self, packet: Packet, key: int, payload: memoryview) -> None:
        self._announced.remove(packet)
        self._arriving.append(packet)
        packet.key, packet.payload = key, payload
        for part in self._parts(packet):
            packet.requests.append(self._comm.Irecv([part, MPI.BYTE], packet.source, _tag(packet)))
            self._taken += 1

    def arrivals(self) -> list[int]:
        """The keys of the accepted packets that have now come. They are relayed, and then depart too."""
        arrived = _take_complete(self._arriving)
        for packet in arrived:
            self._traffic.received += packet.size
            middle = (len(packet.onward) + 1) // 2
            self._send(packet, [packet.onward[:middle], packet.onward[middle:]])
        return [packet.key for packet in arrived]

    def departures(self) -> list[int]:
        """The keys of the payloads that the mailbox has now done with."""
        return [packet.key for packet in _take_complete(self._leaving)]

    def _send(self, packet: Packet, branches: list[list[int]]) -> None:
        """To the first rank of each branch, which passes it to the rest."""
        packet.requests = []
        self._leaving.append(packet)
        for target, *onward in filter(None, branches):
            envelope = np.array([packet.label, packet.size, *onward], np.int64)
            for part, tag in [(envelope, _ENVELOPE), *((part, _tag(packet)) for part in self._parts(packet))]:
                packet.requests.append(self._comm.Isend([part, MPI.BYTE], target, tag))
                self._sent[target] += 1
            self._traffic.sent += packet.size

    def _parts(self, packet: Packet) -> list[Any]:
        step = self._part_size
        return [packet.payload[start : start + step] for start in range(0, packet.size, step)]


def _tag(packet: Packet) -> int:
    """It depends on the label, since packets are not accepted in the order in which they were sent."""
    return _ENVELOPE + 1 + packet.label % _PAYLOAD_TAGS


def _take_complete(packets: list[Packet]) -> list[Packet]:
    complete = [packet for packet in packets if MPI.Request.Testall(packet.requests)]
    for packet in complete:
        packets.remove(packet)
    return complete
