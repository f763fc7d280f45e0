"""What test_analysis.py runs under mpiexec: `python analysis_cases.py CASE...`. Every rank asserts.

Here even the smallest matrix is analysed by all ranks. A case may also be one of mpi_cases.py.
"""

import tracemalloc
from dataclasses import replace
from unittest import mock

import mpi_cases
import numpy as np
import scipy.sparse as sp
from mpi_cases import GMRES, WORLD, alone, check_common_failure, check_direct, run_cases, solve, spread
from scipy.spatial import Delaunay

from pcstrum import gallery
from pcstrum._distributed.analysis import dissection, driver
from pcstrum._distributed.fronts.numeric import SharedNumeric
from pcstrum._distributed.rows import RowPartition
from pcstrum._petsc.adapter import Adapter
from pcstrum._policy import thresholds
from pcstrum._policy.records import Fault
from pcstrum._solver import attempts
from pcstrum._solver.builder import Builder

from support.host import EXACT, PETSc, make_ksp, random_array, stats
from support.numerics import error
from support.systems import arrow, half_arrow, shuffled_columns, structured

DOUBLE = "-pc_hssmf_precision double"  # which rules out refinement


def graded_mesh(nodes, fields=1):
    """The pattern of tetrahedra that crowd into a corner, in random order, with one field after the other."""
    cells = Delaunay(np.random.default_rng(0).random((nodes, 3)) ** 2).simplices
    incidence = sp.csr_array((np.ones(cells.size), cells.ravel(), 4 * np.arange(len(cells) + 1)))
    pattern = sp.kron(np.ones((fields, fields)), incidence.T @ incidence)
    return structured(sp.csr_array(pattern), PETSc.ScalarType, "symmetric")


def without_zeros(matrix):
    matrix.data[abs(matrix.data) < 1e-12] = 0
    matrix.eliminate_zeros()
    return matrix


def never_gathered():
    return mock.patch.object(RowPartition, "gathered", side_effect=AssertionError("it was gathered"))


def good_orderings():
    """Lattices, meshes, nodes with dropped zeros, and nodes whose unknowns lie on different ranks."""
    shuffle = np.random.default_rng(0).permutation(24**3)
    for name, matrix in {
        "lattice": gallery.build("P3D", 30),
        "shuffled lattice": gallery.build("P3D", 24)[shuffle][:, shuffle],
        "plane": gallery.build("P2D", 150),
        "nodes": without_zeros(gallery.build("E3D", 16)),
        "mesh": graded_mesh(15000),
        "fields": graded_mesh(4000, 3),
    }.items():
        with never_gathered():
            ours = stats(check_direct(matrix, options=DOUBLE))
        share = ours.exact_flops / stats(alone(matrix, EXACT)).exact_flops
        assert share < 1.2 and ours.factor_entries == ours.exact_entries, (name, share)


def strays_after_nodes():
    """Unknowns that are each tied to a random node: three in a row form no node themselves."""
    nodes, count, found = without_zeros(gallery.build("E3D", 16)), 600, []
    size, dissect = nodes.shape[0], driver.dissect_top
    rows = 3 * np.random.default_rng(0).choice(size // 3, count, replace=False)
    matrix = sp.bmat(
        [[nodes, nodes[rows].T / 10], [nodes[rows] / 10, nodes.max() * sp.identity(count)]], "csr"
    )
    counts = 3 * np.diff(np.linspace(0, (size + count) // 3, WORLD.size + 1, dtype=int))
    with mock.patch.object(driver, "dissect_top", lambda graph: found.append(graph) or dissect(graph)):
        check_direct(matrix, spread(matrix, counts=counts), DOUBLE)
    assert size // 3 + 0.9 * count < found[0].starts[-1] <= size // 3 + count, found[0].starts


def odd_graphs():
    rng, poisson = np.random.default_rng(0), gallery.build("P2D", 30)
    scattered = sp.csr_array((np.ones(6000), rng.integers(1500, size=(2, 6000))), (1500, 1500))
    hubs = sp.lil_matrix(poisson)
    hubs[[3, 500]] = hubs[:, [3, 500]] = 1
    tree = sp.csr_array((np.ones(2999), (np.arange(1, 3000), np.arange(2999) // 2)), (3000, 3000))
    for pattern in (
        sp.triu(gallery.build("P3D", 12)),
        sp.block_diag([poisson, sp.identity(700), gallery.build("E3D", 5), np.ones((150, 150))]),
        sp.kron(sp.identity(500), np.ones((3, 3))),
        sp.diags([1.0, 1.0, 1.0], [-1, 0, 1], (5000, 5000)),
        scattered,
        tree + tree.T,
        hubs,
        arrow(2000),
        half_arrow(2000),
    ):
        size = pattern.shape[0]
        matrix = sp.csr_array(abs(pattern) + sp.diags(1 + abs(pattern) @ np.ones(size)))
        for counts in (None, size * (np.arange(WORLD.size) == 1)):
            with never_gathered():
                check_direct(matrix, spread(matrix, counts=counts), DOUBLE)


def nothing_whole():
    """What Python and NumPy hold on the way to the fronts, the rank's rows of the matrix included."""
    matrix, peaks = gallery.build("P3D", 48), []

    class Stopped(SharedNumeric):
        def factor(self, *_, **__):
            peaks.append(tracemalloc.get_traced_memory()[1])
            raise ValueError("far enough")

    for comm in (WORLD.Split(WORLD.rank // 2), WORLD):
        ksp = make_ksp(spread(matrix, comm, [48**3 // comm.size] * comm.size), EXACT)
        with mock.patch("pcstrum._distributed.shared_fronts.SharedNumeric", Stopped):
            tracemalloc.start()
            check_common_failure(ksp, 48**3, "far enough")
            tracemalloc.stop()
    of_two, of_all = np.array(WORLD.allgather(peaks)).T
    assert of_all.max() < 1.3 * of_all.mean() and of_all.max() < 3.4 * of_two.mean() / WORLD.size, peaks


def clustered_again():
    """A remedy that changes the kind of front needs the pieces' graphs a second time, but no new ordering."""
    matrix, b = gallery.build("P3D", 24), random_array(24**3)
    build, limits = Builder.build, iter([1])

    def short_of_memory(self, *arguments, **sample):
        fronts = build(self, *arguments, **sample)
        if not sample and next(limits, None):
            raise MemoryError("made to fail")
        return fronts

    ksp = make_ksp(spread(matrix), f"{GMRES} -pc_hssmf_precision single")
    with (
        mock.patch.object(Builder, "build", short_of_memory),
        mock.patch.object(driver, "deal_pieces", wraps=driver.deal_pieces) as dealt,
    ):
        assert error(matrix @ solve(ksp, b), b) < 1e-7
    assert (stats(ksp).compression, stats(ksp).analyses, dealt.call_count) == ("scaled", 1, 2), stats(ksp)


def merged_fronts():
    """Only a whole tree can merge its fronts, so rank 0 takes over."""
    matrix, diagnose = structured(gallery.build("P3D", 12), PETSc.ScalarType, "indefinite"), attempts.diagnose

    def unstable_until_merged(plan, system, fronts, *arguments):
        found, tree = diagnose(plan, system, fronts, *arguments), fronts.tree
        unstable = (tree.level == 2) & (tree.parent >= 0)
        return found if plan.merges else replace(found, fault=Fault.UNSTABLE, unstable_fronts=unstable)

    with mock.patch.object(attempts, "diagnose", unstable_until_merged):
        ours = stats(check_direct(matrix, options=DOUBLE))
    assert ours.analyses == 2 and any("rank 0 took over" in each for each in ours.reasons), ours.reasons
    assert ours.fronts < stats(alone(matrix, f"{EXACT} {DOUBLE}")).fronts


def gathering_refused():
    """A matching and the other orderings need the whole pattern on rank 0."""
    flow = gallery.build("C3D", 20)
    for matrix, options, purpose in [
        (shuffled_columns(flow), "", "a matching"),
        (flow, "-pc_hssmf_ordering metis", "the ordering metis"),
    ]:
        check_direct(matrix, options=options)
        ksp = make_ksp(spread(matrix), f"{options} -pc_hssmf_max_memory 1M")
        check_common_failure(ksp, 20**3, f"for {purpose}, rank 0 must gather the whole matrix")


def structurally_singular():
    """Two rows have the same single column. That is not sought across ranks, but the solves show it."""
    matrix = sp.block_diag([gallery.build("P3D", 10), [[0, 0, 1], [0, 0, 2], [1, 2, 0]]], "csr")
    inside, outside = matrix @ random_array(1003), np.ones(1003)
    for options in (EXACT, GMRES, ""):
        ksp = make_ksp(spread(matrix), options)
        with never_gathered(), mock.patch.object(Adapter, "say") as said:
            solve(ksp, outside)
        assert "the matrix is singular" in said.call_args.args[-1]
        assert ksp.getConvergedReason() < 0 or options == EXACT
        assert error(matrix @ solve(ksp, inside), inside) < 1e-12


def saddle_points():
    """They spread as evenly as definite systems, and without a matching."""
    matrix = gallery.build("S3D", 11)
    ksp, b = make_ksp(spread(matrix), GMRES), matrix @ random_array(matrix.shape[0])
    with never_gathered():
        assert error(matrix @ solve(ksp, b), b) < 1e-7 and ksp.its < 8
    assert stats(ksp).local_factor_bytes < 1.15 * stats(ksp).factor_bytes / WORLD.size


if __name__ == "__main__":
    with mock.patch.object(thresholds, "FEW_ROWS", 0), mock.patch.object(dissection, "_FEW_VERTICES", 20):
        run_cases({**vars(mpi_cases), **globals()})
