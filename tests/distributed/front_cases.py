"""What test_shared_fronts.py runs under mpiexec: `python front_cases.py CASE...`. Every rank asserts."""

import itertools
from contextlib import contextmanager
from unittest import mock

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from mpi_cases import (
    GMRES,
    SMALL_FRONTS,
    STRUCTURES,
    WORLD,
    apply,
    check_common_failure,
    check_direct,
    run_cases,
    solve,
    spread,
)

from pcstrum import gallery
from pcstrum._distributed import ranks as mpi_ranks
from pcstrum._distributed.mailbox import Mailbox
from pcstrum._distributed.ranks import EVERYONE, MpiRanks

from support.host import COMPLEX, EXACT, PETSc, make_ksp, random_array, refused, stats
from support.numerics import error
from support.systems import structured

DOUBLE = "-pc_hssmf_precision double"  # which rules out refinement
ONE_FRONT = f"{EXACT} {DOUBLE} -pc_hssmf_ordering natural"


def filling(size, structure):
    """Sparse, but in the natural order a single dense front."""
    pattern = sp.lil_matrix(sp.diags([1.0, 1.0, 1.0], [-1, 0, 1], (size, size)))
    pattern[0] = pattern[:, 0] = 1
    return structured(sp.csr_array(pattern), PETSc.ScalarType, structure)


@contextmanager
def received_by_front():
    """A list of this rank's bytes, from the sum with which a shared front begins until its mailbox closes."""
    counts, begun = [], []
    allreduce, close = MpiRanks.allreduce, Mailbox.close

    def beginning(self, array):
        begun[:] = self.traffic, self.traffic.received
        allreduce(self, array)

    def closing(self):
        close(self)
        counts.append(begun[0].received - begun[1])

    with mock.patch.object(MpiRanks, "allreduce", beginning), mock.patch.object(Mailbox, "close", closing):
        yield counts


def most_received(matrix, options):
    """By any rank in the root, on 4, 9 and 16 ranks."""
    most = {}
    for group in (np.searchsorted([4, 13], WORLD.rank, "right"), 0):
        comm = WORLD.Split(group)
        if comm.size in (4, 9, 16):
            ksp = make_ksp(spread(matrix, comm), options)
            with received_by_front() as counts:
                ksp.setUp()
            most[comm.size] = comm.allreduce(counts[-1], MPI.MAX)
            ksp.destroy()
    most = {size: count for each in WORLD.allgather(most) for size, count in each.items()}
    return np.array([most[4], most[9], most[16]])


def falling_traffic():
    """On one row of P ranks, each would get (P - 1) / P of the factor L and more."""
    size = 1536
    lower_factor = np.dtype(PETSc.ScalarType).itemsize * size**2 / 2
    shares = most_received(filling(size, "general"), ONE_FRONT) / lower_factor
    assert np.all(shares < 1.1 * np.array([1.125, 0.79, 0.59])) and shares[2] > 0.5, shares
    most = most_received(gallery.build("P3D", 40), "-pc_hssmf_compression blr -pc_hssmf_rtol 0.01")
    assert np.all(most[1:] < 0.85 * most[:-1]), most


def even_memory():
    """The terms that one of 11 ranks gets come to more than half of L, but it holds only a few at a time."""
    ksp = make_ksp(spread(filling(3000, "symmetric")), ONE_FRONT)
    ksp.setUp()
    assert stats(ksp).peak_bytes < 0.45 * stats(ksp).factor_bytes, stats(ksp).peak_bytes


def right_on_grids():
    """Ranks in one row, or on a grid whose last row may be short."""
    for structure in STRUCTURES[-1:] if COMPLEX else STRUCTURES:
        matrix = structured(gallery.build("P3D", 16), PETSc.ScalarType, structure, dominance=0.7)
        b = random_array(matrix.shape[0], 2)
        for kind in ("none", "blr", "scaled"):
            options = f"{GMRES}{SMALL_FRONTS}{DOUBLE} -pc_hssmf_compression {kind}"
            options += " -pc_hssmf_rtol 1e-6 -pc_hssmf_leaf_size 48" * (kind != "none")
            ksp = make_ksp(spread(matrix), options)
            ksp.setUp()
            assert error(matrix @ apply(ksp, b), b) < (1e-11 if kind == "none" else 1e-4), (structure, kind)
            ksp.destroy()


def compressed_stages():
    """More stages than the grid has rows and columns, whose terms have bases. Threads change no bit."""
    for structure in STRUCTURES[-1:] if COMPLEX else STRUCTURES:
        matrix, b, results = filling(1300, structure), random_array(1300, 2), []
        for threads in (1, 2):
            options = f"{ONE_FRONT} -pc_hssmf_compression blr -pc_hssmf_rtol 1e-9 -pc_hssmf_threads {threads}"
            ksp = make_ksp(spread(matrix), options)
            ksp.setUp()
            results.append(apply(ksp, b))
            assert stats(ksp).factor_entries < 1300**2 / 4
        assert error(matrix @ results[0], b) < 1e-7 and np.array_equal(*results), structure


def long_packets():
    with mock.patch.object(mpi_ranks, "LARGEST_MESSAGE", 4096):
        check_direct(filling(400, "general"), options=ONE_FRONT)


def counted_traffic():
    """A packet to all leaves no rank more than twice. The halves count with the whole."""
    ranks, others = MpiRanks(WORLD.Dup()), list(range(1, WORLD.size))
    payload, mailbox = np.full(1000, 7 * (ranks.rank == 0), np.uint8), ranks.mailbox()
    mailbox.open()
    if ranks.rank == 0:
        mailbox.post(5, others, 1, payload.data)
    while ranks.rank and not mailbox.arrivals():
        assert not mailbox.announced(4)
        if packet := mailbox.announced(5):
            mailbox.accept(packet, 1, payload.data)
    mailbox.close()
    traffic = ranks.traffic
    assert mailbox.departures() == [1] and np.all(payload == 7)
    assert traffic.received == 1000 * (ranks.rank > 0) and traffic.sent <= 2000
    assert WORLD.allreduce(traffic.sent) == 1000 * len(others)
    traffic.sent = traffic.received = 0
    ranks.half.allreduce(np.zeros(10))
    ranks.exchange([(0, EVERYONE, payload)])
    expected = (80, 1080) if ranks.rank else (80 + 1000 * len(others), 80)
    assert (traffic.sent, traffic.received) == expected
    ranks.free()


def failing(method, number, culprits):
    """The method, but on these ranks it fails in place of one call."""
    calls = itertools.count()

    def replacement(self, *arguments):
        if next(calls) == number and WORLD.rank in culprits:
            raise ValueError("made to fail")
        method(self, *arguments)

    return replacement


def failures_among_packets():
    """One rank, or two at once, fail in place of a packet that they would post or accept."""
    mat = spread(filling(500, "general"))
    for name, *when in [("post", 0, [0]), ("post", 3, [1, 6]), ("accept", 0, [2]), ("accept", 9, [7])]:
        with mock.patch.object(Mailbox, name, failing(getattr(Mailbox, name), *when)):
            check_common_failure(make_ksp(mat, ONE_FRONT), 500, "made to fail")
    check_direct(filling(500, "general"), mat, ONE_FRONT)


def promised_sums():
    """The sums of a front's solve do not ask for failures, and yet one among them is common to all."""
    mat = spread(filling(900, "general"))
    for kind in ("none", "blr -pc_hssmf_rtol 1e-9"):
        ksp, b = make_ksp(mat, f"{ONE_FRONT} -pc_hssmf_compression {kind}"), np.ones(900)
        before = solve(ksp, b)
        with mock.patch.object(MpiRanks, "allreduce", failing(MpiRanks.allreduce, 3, [2])):
            with refused("made to fail"):
                solve(ksp, b)
        again = make_ksp(mat, f"{ONE_FRONT} -pc_hssmf_compression {kind}")
        assert np.array_equal(solve(again, b), before)
    ranks, terms = MpiRanks(WORLD.Dup()), np.ones(5)
    ranks.promise_sums([2, 3], terms.dtype)
    with mock.patch.object(ranks, "agree") as agree:
        for part in (terms[:2], terms[2:]):
            ranks.allreduce(part)
        assert np.all(terms == WORLD.size) and not agree.called
        ranks.allreduce(terms)
        assert agree.called
    ranks.free()


if __name__ == "__main__":
    run_cases(globals())
