"""What test_mpi.py runs under mpiexec: `python mpi_cases.py CASE...`. Every rank asserts."""

import gc
import itertools
import os
import sys
import tempfile
import traceback
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from mpi4py import MPI

import pcstrum
from pcstrum import gallery
from pcstrum._distributed import ranks as mpi_ranks
from pcstrum._petsc.adapter import Adapter
from pcstrum._policy import choices
from pcstrum._runtime.cores import default_threads
from pcstrum._runtime.team import Team
from pcstrum._solver import builder

from support.host import (
    COMPLEX,
    EXACT,
    PETSc,
    Reason,
    clear_options,
    make_ksp,
    random_array,
    refused,
    stats,
    to_mat,
)
from support.numerics import as_if_large, error
from support.systems import (
    SINGULAR,
    curl_curl,
    diffusion,
    rigid_body_modes,
    shuffled_columns,
    structured,
    vibration,
)

WORLD = MPI.COMM_WORLD
STRUCTURES = ["general", "symmetric", "indefinite"] + ["hermitian"] * COMPLEX
SMALL_FRONTS = "-pc_hssmf_min_separator 40 -pc_hssmf_leaf_size 16 "
GMRES = "-ksp_type gmres -ksp_pc_side right -ksp_rtol 1e-8 -ksp_gmres_restart 200 "


def spread(matrix, comm=WORLD, counts=None, block_size=1):
    """The matrix, which every rank has, as an MPIAIJ; by default in uneven parts."""
    matrix = sp.csr_matrix(matrix)
    size = matrix.shape[0]
    if counts is None:
        counts = np.diff(size // block_size * np.arange(comm.size + 1) ** 2 // comm.size**2) * block_size
    first = sum(counts[: comm.rank])
    rows = matrix[first : first + counts[comm.rank]].sorted_indices()
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    return PETSc.Mat().createAIJ([(rows.shape[0], size)] * 2, bsize=block_size, csr=csr, comm=comm)


def solve(ksp, b, transpose=False):
    mat = ksp.getOperators()[0]
    x, rhs = mat.createVecs()
    rhs.array[:] = b[slice(*mat.getOwnershipRange())]
    (ksp.solveTranspose if transpose else ksp.solve)(rhs, x)
    return np.concatenate(mat.comm.tompi4py().allgather(x.array))


def apply(ksp, block, transpose=False):
    mat = ksp.getOperators()[0]
    own = np.array(block[slice(*mat.getOwnershipRange())], order="F")
    b, x = (
        PETSc.Mat().createDense((mat.sizes[0], (None, own.shape[1])), comm=mat.comm).setUp() for _ in "bx"
    )
    b.getDenseArray()[...] = own
    b.assemble()
    context = ksp.getPC().getPythonContext()
    if transpose:
        context.matApplyTranspose(ksp.getPC(), b, x)
    else:
        ksp.getPC().matApply(b, x)
    return np.vstack(mat.comm.tompi4py().allgather(np.array(x.getDenseArray())))


def check_direct(matrix, mat=None, options="", tolerance=1e-11):
    ksp = make_ksp(spread(matrix) if mat is None else mat, f"{EXACT} {options}")
    b = random_array(matrix.shape[0], 3)
    assert error(matrix @ solve(ksp, b[:, 0]), b[:, 0]) <= tolerance and ksp.getConvergedReason() > 0
    assert error(matrix.T @ solve(ksp, b[:, 0], transpose=True), b[:, 0]) <= tolerance
    assert error(matrix @ apply(ksp, b), b) <= tolerance
    return ksp


def alone(matrix, options):
    ksp = make_ksp(to_mat(matrix), options)
    solve(ksp, random_array(matrix.shape[0]))
    return ksp


def exact_factors():
    for structure in STRUCTURES:
        matrix = structured(gallery.build("P3D", 19), PETSc.ScalarType, structure)
        ksp = check_direct(matrix, options="-pc_hssmf_precision double")  # which rules out refinement
        ours, serial = stats(ksp), stats(alone(matrix, EXACT))
        same = "rows nonzeros symmetry fronts factor_entries factor_bytes exact_flops".split()
        assert [getattr(ours, name) for name in same] == [getattr(serial, name) for name in same]
        assert ours.ranks == WORLD.size and WORLD.allreduce(ours.local_factor_bytes) == ours.factor_bytes
        assert ours.local_factor_bytes <= 1.3 * ours.factor_bytes / WORLD.size
        assert abs(ours.flops / serial.flops - 1) < 0.2
    check_direct(matrix, options="-pc_hssmf_precision single -pc_hssmf_threads 2", tolerance=1e-5)


def one_dense_front():
    """Nothing but a root, which all ranks must therefore share."""
    for structure in STRUCTURES:
        matrix = structured(np.ones((700, 700)), PETSc.ScalarType, structure)
        ours = stats(check_direct(matrix, options="-pc_hssmf_precision double"))
        assert 0 < ours.local_factor_bytes < 1.6 * ours.factor_bytes / WORLD.size


def compressed_factors():
    for kind, structure in itertools.product(["blr", "scaled", "randomized"], STRUCTURES):
        matrix = structured(gallery.build("P3D", 16), PETSc.ScalarType, structure, dominance=0.7)
        options = f"{GMRES}{SMALL_FRONTS} -pc_hssmf_compression {kind} -pc_hssmf_samples 12 "
        options += "-pc_hssmf_sample_increment 20 -pc_hssmf_precision double -pc_hssmf_rtol 1e-7"
        options += " -pc_hssmf_rtol 1e-5 -pc_hssmf_leaf_size 48" * (kind == "blr")
        ksp, b = make_ksp(spread(matrix), options), random_array(matrix.shape[0], 35)
        ksp.setUp()
        assert error(matrix @ apply(ksp, b), b) < 1e-4, (kind, structure)
        assert error(matrix.T @ apply(ksp, b[:, :1], transpose=True), b[:, :1]) < 1e-4
        assert stats(ksp).compressed_fronts > 2 and (kind == "blr" or stats(ksp).root_blocks)
    # Dense updates from shared children, under a randomized root.
    check_direct(matrix, options=f"{options} -pc_hssmf_switch_level 1 -ksp_type preonly", tolerance=1e-4)


def iterations():
    systems = [("P3D", 20), ("C3D", 16), ("E3D", 9), ("S3D", 5)] + [("H3D", 16)] * COMPLEX
    for (name, k), kind in itertools.product(systems, ["scaled", "randomized"]):
        matrix = gallery.build(name, k)
        rtol = 0.1 if kind == "scaled" or name in ("P3D", "C3D") else 0.003
        options = f"{GMRES}{SMALL_FRONTS} -pc_hssmf_compression {kind} -pc_hssmf_rtol {rtol} "
        options += "-pc_hssmf_precision single"
        ksp, serial = make_ksp(spread(matrix), options), alone(matrix, options)
        b = random_array(matrix.shape[0])
        assert error(matrix @ solve(ksp, b), b) < 1e-7
        assert abs(ksp.its - serial.its) <= max(0.2 * serial.its, 2), (name, kind, ksp.its, serial.its)
        assert abs(stats(ksp).factor_entries / stats(serial).factor_entries - 1) < 0.03


def whole_run():
    """Old factors for the second matrix, and then exact ones for its many loads."""
    matrix, b = gallery.build("P3D", 20), random_array(20**3)
    with as_if_large():
        ksp = make_ksp(mat := spread(matrix), "-ksp_type gmres -ksp_pc_side right -ksp_rtol 1e-8")
        solve(ksp, b)
        mat.shift(1e-3)
        for count in range(12):
            x = solve(ksp, b)
            assert error(matrix @ x + 1e-3 * x, b) < 1e-8
            assert count or "earlier matrix" in str(stats(ksp))
    assert stats(ksp).precision == "double" and ksp.its == 1


def near_resonance():
    """Where the columns of the borders grow depends on the ranks. The iterations must not."""
    matrix, b = vibration(22, 0.3), random_array(3 * 22**3)
    options = "-ksp_type gmres -ksp_pc_side right -ksp_rtol 1e-6"
    ksp, serial = make_ksp(spread(matrix), options), alone(matrix, options)
    solve(ksp, b), solve(serial, b)
    assert stats(ksp).precision == "half" and abs(ksp.its - serial.its) <= 1, (ksp.its, serial.its)


def automatic_choices():
    matrix = gallery.build("P3D", 20)
    with mock.patch.object(choices, "acceptable_iterations", lambda *_: 5):
        options = f"{GMRES}{SMALL_FRONTS} -pc_hssmf_compression scaled"
        ksp, serial = make_ksp(spread(matrix), options), alone(matrix, options)
        solve(ksp, random_array(20**3))
    assert stats(ksp).reasons == stats(serial).reasons and "trial" in stats(ksp).reasons[-1]
    ksp = make_ksp(spread(matrix), f"-ksp_type cg {SMALL_FRONTS} -pc_hssmf_rtol 0.5")
    solve(ksp, np.ones(20**3))
    assert ksp.getConvergedReason() > 0
    # Each rank samples its own rows, factors its own part of the pilot, and counts its own lost pivots.
    pairs = sp.kron(sp.identity(600), [[1, 1], [1, 1 + 1e-9]])
    for matrix, reason in [
        (diffusion(36, 1e6), "times as stiff"),
        (curl_curl(22) + 1e-4 * sp.identity(3 * 22**2 * 21), "pivots fall to"),
        (sp.block_diag([gallery.build("C3D", 30), pairs]), "many pivots vanished"),
    ]:
        ksp, serial = make_ksp(spread(matrix), GMRES), alone(matrix, GMRES)
        ksp.setUp()
        assert any(reason in each for each in stats(ksp).reasons), stats(ksp).reasons
        assert stats(ksp).precision == stats(serial).precision


def block_low_rank():
    """The defaults, with roots of several stages; and the rigid-body modes from each rank's part of them."""
    for name, k in [("P3D", 48), ("C3D", 46)] + [("H3D", 32)] * COMPLEX:
        matrix, b = gallery.build(name, k), random_array(k**3)
        ksp, serial = make_ksp(spread(matrix), GMRES), alone(matrix, GMRES)
        assert error(matrix.T @ solve(ksp, b, transpose=True), b) < 1e-6
        assert error(matrix @ solve(ksp, b), b) < 1e-7 and abs(ksp.its - serial.its) <= 2
        assert (stats(ksp).compression, stats(ksp).precision) == ("blr", "half"), stats(ksp)
        assert stats(ksp).factor_bytes < 1.1 * stats(serial).factor_bytes
    matrix, (points, modes), losses = gallery.build("E3D", 14), rigid_body_modes(14), []
    for told in (False, True):
        mat = spread(matrix, block_size=3)
        if told:
            coordinates = mat.createVecRight()
            coordinates.array[:] = points.ravel()[slice(*mat.getOwnershipRange())]
            mat.setNearNullSpace(PETSc.NullSpace().createRigidBody(coordinates))
        ksp = make_ksp(mat, "-pc_hssmf_compression blr -pc_hssmf_rtol 0.02 -pc_hssmf_min_separator 40")
        ksp.setUp()
        losses.append(error(apply(ksp, matrix @ modes[:, 3:].astype(PETSc.ScalarType)), modes[:, 3:]))
    assert losses[1] < losses[0] / 5, losses


def hard_matrices():
    rng = np.random.default_rng(0)
    flow = gallery.build("C3D", 9)
    shuffled = flow[:, rng.permutation(9**3)]
    assert stats(check_direct(shuffled)).matching == "product"
    check_direct(gallery.build("S3D", 4), tolerance=1e-9)
    for matrix in (sp.diags(10.0 ** rng.uniform(-9, 9, 9**3)) @ flow, 1e150 * flow):
        ksp, x = make_ksp(spread(matrix), EXACT), random_array(9**3)
        assert error(solve(ksp, matrix @ x), x) < 1e-10 and stats(ksp).matching == "none"
    # Its small pivots can only be avoided with rows from other links.
    anywhere = sp.csr_array(np.linalg.qr(rng.standard_normal((300, 300)))[0])
    check_direct(anywhere, options="-pc_hssmf_precision double", tolerance=1e-12)


def public_matrices():
    from test_public_matrices import SOLVABLE

    for name in SOLVABLE:
        matrix = sp.csr_array(scipy.io.mmread(Path(os.environ["MATRICES"], f"{name}.mtx.gz")))
        if COMPLEX or matrix.dtype.kind != "c":
            ksp, b = make_ksp(spread(matrix), GMRES), matrix @ random_array(matrix.shape[0])
            assert error(matrix @ solve(ksp, b), b) < 1e-7 and ksp.its <= 5, name


def odd_shapes():
    poisson = gallery.build("P2D", 9)
    for rank in {0, WORLD.size - 1}:
        check_direct(poisson, spread(poisson, counts=81 * (np.arange(WORLD.size) == rank)))
        mat = spread(poisson, counts=81 * (np.arange(WORLD.size) == rank))
        audited = make_ksp(mat, f"{GMRES} -pc_hssmf_precision single")
        assert error(poisson @ solve(audited, np.ones(81)), np.ones(81)) < 1e-8
    arrow = sp.lil_matrix(sp.identity(3000) * 60)
    arrow[-1, :-1] = arrow[:-1, -1] = 1
    chain = sp.diags([-1.0, 3.0, -1.0], [-1, 0, 1], (20000, 20000))
    for matrix in (
        sp.csr_array([[2.0]]),
        sp.identity(2),
        sp.identity(5000),
        sp.block_diag([poisson] * 5),
        arrow,
    ):
        check_direct(sp.csr_array(matrix))
    check_direct(sp.csr_array(chain), options="-pc_hssmf_ordering natural")
    empty = make_ksp(spread(sp.csr_array((0, 0))), EXACT)
    assert len(solve(empty, np.empty(0))) == 0 and stats(empty).rows == 0


def other_operators():
    matrix = gallery.build("E3D", 3)
    mat = spread(matrix, block_size=3)
    mat.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    for kind in ("baij", "sbaij", "dense"):
        check_direct(matrix, mat.convert(kind, PETSc.Mat()))
    with refused("matrix-free"):
        make_ksp(PETSc.Mat().createNormal(mat)).setUp()


def null_spaces():
    for make in SINGULAR.values():
        matrix, vectors = make()
        mat, basis = spread(matrix), []
        for vector in [] if vectors is None else vectors:
            basis.append(mat.createVecRight())
            basis[-1].array[:] = (vector / np.linalg.norm(vector))[slice(*mat.getOwnershipRange())]
        mat.setNullSpace(PETSc.NullSpace().create(vectors is None, basis, comm=WORLD))
        b = matrix @ random_array(matrix.shape[0])
        assert error(matrix @ solve(make_ksp(mat, "-ksp_type preonly"), b), b) < 1e-9


def grids():
    dm = PETSc.DMDA().create([9, 10, 11], stencil_width=1, comm=WORLD)
    mat, stencil = dm.createMat(), PETSc.Mat.Stencil
    for point in itertools.product(*(range(*span) for span in dm.getRanges())):
        row = stencil()
        row.index = point
        mat.setValueStencil(row, row, 3.0)
    mat.assemble()
    ksp = make_ksp(mat, f"{EXACT} -pc_hssmf_ordering geometric")
    assert error(3 * solve(ksp, np.ones(990)), np.ones(990)) < 1e-14
    assert stats(ksp).levels[0].max_separator == 90


def refactorization():
    matrix = gallery.build("C3D", 10)
    mat = spread(matrix)
    ksp, b = check_direct(matrix, mat), random_array(1000)
    mat.scale(2)
    assert error(2 * matrix @ solve(ksp, b), b) < 1e-12 and stats(ksp).analyses == 1
    # A pattern that changes on one rank alone.
    changed = sp.csr_array(matrix + sp.coo_array(([1.0], ([999], [990])), shape=matrix.shape))
    ksp.setOperators(spread(changed))
    assert error(changed @ solve(ksp, b), b) < 1e-12 and stats(ksp).analyses == 2
    ksp.reset()
    ksp.setOperators(spread(changed, counts=np.diff(np.linspace(0, 1000, WORLD.size + 1).astype(int))))
    assert error(changed @ solve(ksp, b), b) < 1e-12


def sub_communicators():
    half = WORLD.Split(WORLD.rank % 2)
    matrix = gallery.build("C3D", 8 + WORLD.rank % 2)
    assert stats(check_direct(matrix, spread(matrix, half))).ranks == half.size


def inner_solvers():
    """Factorizations on one rank, or on some, under a PC that spans all."""
    matrix, b = gallery.build("C3D", 8), random_array(512)
    inner = "-{0}pc_type python -{0}pc_python_type pcstrum.HSSMF"
    for outer in (
        "asm " + inner.format("sub_"),
        "redundant -pc_redundant_number 2 " + inner.format("redundant_"),
    ):
        ksp = PETSc.KSP().create(WORLD)
        ksp.setOperators(spread(matrix))
        PETSc.Options().insertString(f"{GMRES} -pc_type {outer}")
        ksp.setFromOptions()
        assert error(matrix @ solve(ksp, b), b) < 1e-7
        clear_options()
    assert ksp.its == 1


def files():
    """Factors that span the ranks go out of core, and those of each rank's block into a saved file."""
    matrix, b = gallery.build("C3D", 10), random_array(1000)
    with tempfile.TemporaryDirectory() as own:
        folder = WORLD.bcast(own)
        ksp = check_direct(matrix, options=f"-pc_hssmf_out_of_core {own} -pc_hssmf_error_analysis")
        assert abs(stats(ksp).condition / np.linalg.cond(matrix.toarray(), np.inf) - 1) < 0.01
        inner, solutions = "-pc_type bjacobi -sub_pc_type python -sub_pc_python_type pcstrum.HSSMF", []
        for action in ("save", "load"):
            ksp = PETSc.KSP().create(WORLD)
            ksp.setOperators(spread(matrix))
            PETSc.Options().insertString(f"{GMRES} {inner} -sub_pc_hssmf_{action} {folder}/f")
            ksp.setFromOptions()
            solutions.append(solve(ksp, b))
            clear_options()
        assert np.array_equal(*solutions) and error(matrix @ solutions[1], b) < 1e-7
        assert sorted(os.listdir(folder)) == [f"f.{rank}" for rank in range(WORLD.size)]
        WORLD.barrier()


def saved_parts():
    matrices = [
        gallery.build("P3D", 14),
        gallery.build("C3D", 14),
        shuffled_columns(gallery.build("C3D", 14)),
    ]
    b = random_array(size := 14**3, 2)
    with tempfile.TemporaryDirectory() as own:
        file = f"{WORLD.bcast(own)}/f"
        for kind, matrix in itertools.product(["none", "blr", "scaled", "randomized"], matrices):
            options = f"{SMALL_FRONTS} -pc_hssmf_compression {kind}" + " -pc_hssmf_rtol 0.01" * (
                kind != "none"
            )
            results = []
            for given in (f"{options} -pc_hssmf_save {file}", f"-pc_hssmf_load {file}"):
                ksp = make_ksp(spread(matrix), f"{GMRES} {given}")
                results.append([solve(ksp, b[:, 0]), solve(ksp, b[:, 1], transpose=True), apply(ksp, b)])
                assert bool(stats(ksp).compressed_fronts) == (kind != "none")
            assert all(map(np.array_equal, *results)) and error(matrix @ results[1][0], b[:, 0]) < 1e-5, kind

        def check_refusal(matrix, cause):
            check_common_failure(make_ksp(spread(matrix), f"-pc_hssmf_load {file}"), size, cause)

        check_refusal(2 * matrix, "another matrix")
        solve(make_ksp(spread(matrix), f"-pc_hssmf_save {file}_later"), b[:, 0])
        if WORLD.rank == 1:
            os.replace(f"{file}_later.1", f"{file}.1")
        check_refusal(matrix, "not saved together")
        with pytest.raises(ValueError, match=f"for {WORLD.size} ranks"):
            pcstrum.load(f"{file}.0")
        if WORLD.rank == 1:
            os.remove(f"{file}.1")
        check_refusal(matrix, "No such file")
        WORLD.barrier()


def random_problems():
    """Null modes, delayed pivots, lost modes and the audit, as on one rank."""
    from support import stress

    for seed in range(20, 36):
        case = stress.run(seed, to_mat=spread, solve=solve)
        assert case.verdict == "right", case.text


def long_messages():
    """The cut that spares MPI's counts an overflow, made so small that most messages meet it."""
    matrix = gallery.build("C3D", 9)
    with mock.patch.object(mpi_ranks, "LARGEST_MESSAGE", 4096):
        check_direct(matrix)


def check_common_failure(ksp, size, cause):
    """A reference cycle would keep the factors' memory, and PETSc's objects on some ranks only."""
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    with mock.patch.object(Adapter, "say") as said:
        solve(ksp, np.ones(size))
    gc.collect()
    gc.set_debug(0)
    assert not any(isinstance(each, BaseException) for each in gc.garbage)
    failures = WORLD.allgather(said.call_args.args[1])
    said.reset_mock()
    assert ksp.getConvergedReason() == Reason.DIVERGED_PCSETUP_FAILED
    assert cause in failures[0] and len(set(failures)) == 1, failures


def failures():
    good = gallery.build("C3D", 10)
    poisoned, singular = good.copy(), sp.csr_array(sp.diags(1.0 * (np.arange(1000) != 990)) @ good)
    poisoned.data[-1] = np.nan
    ksp = make_ksp(spread(good), f"{EXACT} -pc_hssmf_singular refuse")
    for matrix, cause in [(poisoned, "NaN in row 999, column 999"), (singular, "row 990 has no")]:
        ksp.setOperators(spread(matrix))
        check_common_failure(ksp, 1000, cause)
        ksp.setOperators(spread(good))
        assert error(good @ solve(ksp, np.ones(1000)), np.ones(1000)) < 1e-12
    twice = sp.block_diag([good, [[1, -1], [-1, 1]]])  # a zero pivot, and a load outside the range
    check_common_failure(make_ksp(spread(twice), EXACT), 1002, "outside its range")
    tight = "-pc_hssmf_max_memory 1K" * (WORLD.rank == WORLD.size - 1)
    check_common_failure(make_ksp(spread(good), f"{GMRES} {tight}"), 1000, "max_memory")


def failed_allocations():
    """Each request of the last rank to its heaps in turn, in every kind of front."""
    matrix = gallery.build("C3D", 11)
    mat = spread(matrix)

    def failing_team(*arguments):
        team = Team(*arguments)
        team.fail_allocation(number * (WORLD.rank == WORLD.size - 1))
        return team

    for kind in ("none", "blr", "scaled", "randomized"):
        options = f"{GMRES}{SMALL_FRONTS} -pc_hssmf_compression {kind} -pc_hssmf_precision double"
        for number in itertools.count(1):  # noqa: B007
            ksp = make_ksp(mat, options)
            with mock.patch.object(builder, "Team", failing_team):
                solve(ksp, np.ones(11**3))
            failed = WORLD.allgather(ksp.getConvergedReason() < 0)
            ksp.destroy()
            assert len(set(failed)) == 1
            if not failed[0]:
                break
        assert number > 2


def failures_between_messages():
    """The last rank fails in place of each of its collective calls in turn."""
    matrix, agree = gallery.build("C3D", 6), mpi_ranks.MpiRanks.agree
    mat = spread(matrix)

    def failing(self, error=None):
        if not error and sys._getframe(1).f_code.co_name != "together" and next(calls) == number:
            raise ValueError("made to fail")
        agree(self, error)

    for number in itertools.count(0, 3):  # noqa: B007
        calls = itertools.count() if WORLD.rank == WORLD.size - 1 else itertools.repeat(-1)
        ksp = make_ksp(mat, EXACT)
        with mock.patch.object(mpi_ranks.MpiRanks, "agree", failing):
            ksp.getPC().setUp()
        failed = WORLD.allgather(stats(ksp) is None)
        ksp.destroy()
        assert len(set(failed)) == 1
        if not failed[0]:
            break
    assert number > 50


def threads():
    ksp = make_ksp(spread(gallery.build("P3D", 30), counts=[30**3 // WORLD.size] * WORLD.size), EXACT)
    before = os.sched_getaffinity(0)
    ksp.setUp()
    cores = len(os.sched_getaffinity(os.getppid()))
    assert WORLD.allreduce(default_threads()) == max(cores, WORLD.size) or cores > 64
    assert stats(ksp).threads == min(default_threads(), 1 + stats(ksp).nonzeros // WORLD.size // 20_000)
    assert os.sched_getaffinity(0) == before


def abort(*exception):
    """The other ranks would wait for this one."""
    traceback.print_exception(*exception)
    sys.stderr.flush()
    WORLD.Abort(1)


def run_cases(cases):
    """Those named on the command line."""
    sys.excepthook = abort
    for case in sys.argv[1:]:
        cases[case]()
        gc.collect()  # on all ranks at once, or PETSc may hang as it ends
        WORLD.barrier()
        PETSc.Sys.Print("passed", case)


if __name__ == "__main__":
    run_cases(globals())
