"""What test_delays.py runs under mpiexec: `python delay_cases.py CASE...`. Every rank asserts."""

import itertools
import tempfile

import numpy as np
from mpi_cases import SMALL_FRONTS, WORLD, run_cases, spread

from pcstrum._solver import invariants

from support.host import COMPLEX, EXACT, PETSc, make_ksp, random_array, stats
from support.numerics import error
from support.saddle_points import constraints_first, hollow_mesh

STRUCTURES = ["general", "symmetric"] + ["hermitian"] * COMPLEX
UNMATCHED = "-pc_hssmf_matching none -pc_hssmf_precision double"
NATURAL = "-pc_hssmf_ordering natural"
BLOCK_LOW_RANK = f"{SMALL_FRONTS} -pc_hssmf_compression blr -pc_hssmf_rtol 1e-10"


def factored(matrix, options):
    ksp = make_ksp(spread(matrix), f"{EXACT} {UNMATCHED} {options}")
    ksp.setUp()
    return ksp


def solver_of(ksp):
    return ksp.getPC().getPythonContext()._adapter.solver


def fronts_of(ksp):
    return solver_of(ksp).factors.fronts


def unrefined(ksp, block, side):
    own = np.ascontiguousarray(block[slice(*ksp.getOperators()[0].getOwnershipRange())])
    return np.vstack(WORLD.allgather(fronts_of(ksp).solve(own, side)))


def check_solves(matrix, ksp, tolerance):
    """The factors alone, after an attempt that needed no remedy. Shared fronts took over delayed pivots."""
    assert stats(ksp).analyses == 1 and stats(ksp).replaced_pivots == 0, stats(ksp)
    assert not solver_of(ksp).factors.plan.revised, stats(ksp).reasons
    assert WORLD.allreduce(fronts_of(ksp).layout()[1]["spare_rows"].item()) > 0
    for side, columns in itertools.product((0, 1), (1, 5)):
        oriented = matrix.T if side else matrix
        b = oriented @ random_array(matrix.shape[0], columns)
        assert error(oriented @ unrefined(ksp, b, side), b) < tolerance, (side, columns)


def dense_inertia(matrix):
    values = WORLD.bcast(np.linalg.eigvalsh(matrix.toarray()) if WORLD.rank == 0 else None)
    return np.count_nonzero(values < 0), 0, np.count_nonzero(values > 0)


def systems():
    for structure in STRUCTURES:
        yield hollow_mesh(10, PETSc.ScalarType, structure), structure, ""
        yield constraints_first(290, 310, PETSc.ScalarType, structure), structure, NATURAL


def dense_fronts():
    """The first stages of the second system eliminate nothing."""
    for matrix, structure, ordering in systems():
        ksp = factored(matrix, ordering)
        check_solves(matrix, ksp, 1e-10)
        if structure == STRUCTURES[-1]:
            assert solver_of(ksp).query(invariants.inertia) == dense_inertia(matrix)
        # As on one rank, a delay counts if it leaves a front.
        assert (fronts_of(ksp).total("delayed_pivots") > 0) == (ordering != NATURAL)
        check_determinant(matrix, ksp)


def check_determinant(matrix, ksp):
    scaling = solver_of(ksp).factors.system.scaling
    scales = WORLD.allreduce(np.log(scaling.rows).sum() + np.log(scaling.columns).sum())
    sign, modulus = WORLD.bcast(np.linalg.slogdet(matrix.toarray()) if WORLD.rank == 0 else None)
    assert abs(fronts_of(ksp).total("log_modulus") - scales - modulus) < 1e-7
    assert abs(np.exp(1j * fronts_of(ksp).total("phase")) - sign) < 1e-7


def block_low_rank_fronts():
    """Under and above dense ones. The borders in 16 bits lose digits, but no pivot changes its sign."""
    for matrix, structure, ordering in systems():
        negative = dense_inertia(matrix)[0] if structure == STRUCTURES[-1] else None
        for precision, tolerance in [("double", 1e-7), ("mixed", 0.1)]:
            ksp = factored(matrix, f"{ordering} {BLOCK_LOW_RANK} -pc_hssmf_precision {precision}")
            check_solves(matrix, ksp, tolerance)
            assert negative in (None, fronts_of(ksp).total("negative_pivots"))


def scaled_fronts():
    """They delay pivots from panel to panel only."""
    for structure in STRUCTURES:
        matrix = constraints_first(290, 310, PETSc.ScalarType, structure)
        check_solves(
            matrix, factored(matrix, f"{NATURAL} -pc_hssmf_compression scaled -pc_hssmf_rtol 1e-7"), 1e-7
        )


def same_bits():
    """With threads, after a second factorization, and from files, also those of loaded factors."""
    matrix, b = hollow_mesh(12, PETSc.ScalarType, STRUCTURES[-1]), random_array(12**3, 2)
    with tempfile.TemporaryDirectory() as own:
        file = f"{WORLD.bcast(own)}/f"
        for kind in ("", BLOCK_LOW_RANK):
            ksp = factored(matrix, f"{kind} -pc_hssmf_threads 1 -pc_hssmf_save {file}")
            expected, spare_rows = unrefined(ksp, b, 0), fronts_of(ksp).layout()[1]["spare_rows"]
            ksp.setOperators(spread(matrix))
            ksp.setUp()
            assert fronts_of(ksp).layout()[1]["spare_rows"] == spare_rows
            others = ["-pc_hssmf_threads 2", f"-pc_hssmf_load {file} -pc_hssmf_save {file}_again"]
            for other in [ksp, *(factored(matrix, f"{kind} {each}") for each in others)]:
                assert np.array_equal(unrefined(other, b, 0), expected)
            assert np.array_equal(unrefined(factored(matrix, f"-pc_hssmf_load {file}_again"), b, 0), expected)
        WORLD.barrier()


if __name__ == "__main__":
    run_cases(globals())
