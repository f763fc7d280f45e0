"""Each preset does what its first line says."""

import pytest

from pcstrum._tools import petsc_options
from pcstrum._tools.solvers.job import make_solver
from pcstrum._tools.solvers.problem import load
from pcstrum._tools.world import World

from support.command import as_petsc_reads, run

PETSc = pytest.importorskip("petsc4py.PETSc")


def solved(system, preset=None, **more):
    options = petsc_options.parse(["-options_file", str(petsc_options.preset(preset))])[0] if preset else {}
    solver = make_solver(load(system), World(PETSc))
    try:
        solver.set_up(options | more)
        result = solver.solve()
        assert result.converged and solver.unused(options) == []
        return result
    finally:
        solver.close()


@pytest.mark.parametrize("system", ["C3D:10", "S3D:3"])
def test_exact(system):
    result = solved(system, "exact")
    assert result.iterations == 1 and result.residual < 1e-12


def test_low_memory():
    """Against the same kind and precision, which the defaults take too on a larger system."""
    usual = solved("P3D:32", pc_hssmf_compression="blr", pc_hssmf_precision="half").stats
    lean = solved("P3D:32", "low_memory").stats
    assert (
        lean.compressed_fronts > 2 * usual.compressed_fronts and lean.factor_bytes < 0.97 * usual.factor_bytes
    )


def test_many_solves():
    result = solved("E3D:14", "many_solves")
    assert result.iterations <= 3 and result.stats.precision == "single"


def test_definite_cg():
    result = solved("E3D:10", "definite_cg", pc_hssmf_rtol="0.1")
    assert result.method.endswith(" cg") and result.stats.compressed_fronts > 0 and result.iterations < 40


@pytest.mark.parametrize(
    ("system", "preset"),
    [("H3D:18", "helmholtz_maxwell"), ("M3D:10", "helmholtz_maxwell"), ("S3D:6", "saddle_point")],
)
def test_indefinite(system, preset):
    result = solved(system, preset)
    assert result.stats.compressed_fronts > 0 and result.iterations < 20


def test_subdomain():
    iterations = solved("P3D:20", "subdomain", pc_asm_blocks="2").iterations
    assert iterations <= solved("P3D:20", pc_type="asm", pc_asm_blocks="2", sub_pc_type="lu").iterations + 5


def test_the_command_lists_them_and_petsc_reads_them_alike():
    names = [line.split()[0] for line in run("presets").stdout.splitlines()]
    assert len(names) >= 7 and names == list(petsc_options.presets())
    path = run("presets", "saddle_point").stdout.strip()
    assert as_petsc_reads(path) == petsc_options.parse(["-options_file", path])[0]
