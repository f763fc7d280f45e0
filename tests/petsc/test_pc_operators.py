"""Every kind of PETSc matrix, and what the host knows about its mesh."""

import numpy as np
import pytest
import scipy.sparse as sp

from pcstrum import gallery
from pcstrum._petsc.geometry import geometry_hints
from pcstrum._petsc.matrix import as_aij, as_matrix
from pcstrum._runtime.ranks import ALONE

from support.host import EXACT, PETSc, make_ksp, random_matrix, refused, residual, solve, to_mat
from support.numerics import error
from support.systems import rigid_body_modes

A = random_matrix()
SYMMETRIC = sp.csr_matrix(A + A.T)
HERMITIAN = sp.csr_matrix(A + A.conj().T)


def converted(kind, matrix=A, block_size=1):
    return to_mat(matrix, block_size).convert(kind)


def upper_triangle(matrix, block_size, option):
    mat = to_mat(matrix, block_size)
    mat.setOption(option, True)
    return mat.convert("seqsbaij")


def one_rank_mpiaij():
    mat = PETSc.Mat().create(PETSc.COMM_SELF)
    mat.setSizes(A.shape)
    mat.setType("mpiaij")
    mat.setPreallocationCSR(to_mat(A).getValuesCSR())
    return mat


def nest(corner=None):
    """Interleaved fields, with a transposed block and an absent one."""
    fields = [PETSc.IS().createStride(12, first, 2, comm=PETSc.COMM_SELF) for first in (0, 1)]
    coupling = PETSc.Mat().createTranspose(to_mat(A[::2, 1::2].T))
    blocks = [[corner or to_mat(A[::2, ::2]), coupling], [None, converted("baij", A[1::2, 1::2], 2)]]
    return PETSc.Mat().createNest(blocks, fields, fields, comm=PETSc.COMM_SELF)


def nested_entries():
    dense = A.toarray()
    dense[1::2, ::2] = 0
    return dense


def subdomain_matrix():
    reverse = PETSc.LGMap().create(np.arange(24, dtype=PETSc.IntType)[::-1], comm=PETSc.COMM_SELF)
    mat = PETSc.Mat().create(PETSc.COMM_SELF)
    mat.setSizes(A.shape)
    mat.setType("is")
    mat.setLGMap(reverse, reverse)
    mat.setISLocalMat(to_mat(A.toarray()[::-1, ::-1]))
    mat.assemble()
    return mat


def matrix_free(n=24):
    return PETSc.Mat().createPython(n, object(), comm=PETSc.COMM_SELF).setUp()


Option = PETSc.Mat.Option
OPERATORS = {
    "aij": (lambda: to_mat(A), A),
    "mpiaij": (one_rank_mpiaij, A),
    "aijperm": (lambda: converted("seqaijperm"), A),
    "baij": (lambda: converted("baij", block_size=3), A),
    "sbaij": (lambda: upper_triangle(SYMMETRIC, 1, Option.SYMMETRIC), SYMMETRIC),
    "sbaij in blocks": (lambda: upper_triangle(SYMMETRIC, 2, Option.SYMMETRIC), SYMMETRIC),
    "hermitian sbaij": (lambda: upper_triangle(HERMITIAN, 1, Option.HERMITIAN), HERMITIAN),
    "dense": (lambda: converted("dense"), A),
    "nest": (nest, nested_entries()),
    "is": (subdomain_matrix, A),
    "transpose": (lambda: PETSc.Mat().createTranspose(to_mat(A)), A.T),
    "adjoint": (lambda: PETSc.Mat().createHermitianTranspose(to_mat(A)), A.conj().T),
    "transposed baij": (lambda: PETSc.Mat().createTranspose(converted("baij", block_size=3)), A.T),
    "1 x 1": (lambda: to_mat([[4.0]]), np.array([[4.0]])),
}


@pytest.mark.parametrize("name", OPERATORS)
def test_operator_is_solved_and_left_as_it_was(name):
    build, entries = OPERATORS[name]
    mat = build()
    before = (mat.getType(), mat.stateGet())
    ksp = make_ksp(mat, EXACT)
    assert residual(ksp, entries) < 1e-13
    assert residual(ksp, entries, transpose=True) < 1e-13
    assert (mat.getType(), mat.stateGet()) == before
    with as_aij(mat) as aij, as_matrix(aij, ALONE) as matrix:
        assert np.array_equal(matrix.scipy().toarray(), sp.csr_matrix(entries).toarray())


def test_empty_matrix():
    mat = PETSc.Mat().createAIJ(0, nnz=0, comm=PETSc.COMM_SELF)
    mat.assemble()
    ksp = make_ksp(mat, EXACT)
    ksp.solve(*mat.createVecs())
    assert ksp.getConvergedReason() > 0


def test_aij_is_borrowed_read_only_and_given_back():
    arrays = to_mat(A).getValuesCSR()
    mat = PETSc.Mat().createAIJWithArrays(A.shape, arrays, comm=PETSc.COMM_SELF)
    with as_aij(mat) as aij, as_matrix(aij, ALONE) as matrix:
        assert np.shares_memory(matrix.data, arrays[2]) and not matrix.data.flags.writeable
    assert matrix.data.size == matrix.indices.size == 0


@pytest.mark.parametrize(
    "build",
    [matrix_free, lambda: nest(matrix_free(12)), lambda: PETSc.Mat().createTranspose(matrix_free())],
    ids=["plain", "block", "transposed"],
)
def test_matrix_free_is_refused_with_advice(build):
    with refused("matrix-free. Pass an assembled"):
        make_ksp(build()).setUp()


def test_the_preconditioning_matrix_is_the_one_factored():
    ksp = make_ksp(to_mat(A), EXACT)
    ksp.setOperators(matrix_free(), to_mat(SYMMETRIC))
    assert residual(ksp, SYMMETRIC) < 1e-13


def test_rectangular_and_unassembled_matrices_are_refused():
    unassembled = to_mat(A)
    unassembled.setValue(0, 0, 1.0)
    for mat, cause in [(to_mat(A[:20]), "20 x 24"), (unassembled, "not assembled")]:
        with refused(cause):
            make_ksp(mat).getPC().setUp()


def test_dmda_gives_grid_and_block_size():
    dm = PETSc.DMDA().create([6, 4], dof=2, stencil_width=1, comm=PETSc.COMM_SELF)
    mat = dm.createMat()
    mat.setRandom()
    mat.shift(30)
    ksp = make_ksp(mat, f"{EXACT} -pc_hssmf_ordering geometric")  # fails without a grid
    assert geometry_hints(ksp.getPC(), mat) == {"block_size": 2, "coordinates": None, "grid": (6, 4, 1)}
    dm.setUniformCoordinates(0, 5, 0, 6)
    assert geometry_hints(ksp.getPC(), mat)["coordinates"][7].tolist() == [1, 2]
    assert residual(ksp, sp.csr_matrix(mat.getValuesCSR()[::-1])) < 1e-13


@pytest.mark.parametrize(
    ("sizes", "boundary", "grid"),
    [([6, 4], None, (6, 4, 1)), ([24], None, (24, 1, 1)), ([5, 4], None, None), ([6, 4], "periodic", None)],
)
def test_dm_of_the_pc_counts_only_if_it_fits(sizes, boundary, grid):
    mat = to_mat(A)
    pc = make_ksp(mat).getPC()
    boundaries = [boundary] * len(sizes) if boundary else None
    pc.setDM(PETSc.DMDA().create(sizes, boundary_type=boundaries, stencil_width=1, comm=PETSc.COMM_SELF))
    assert geometry_hints(pc, mat).get("grid") == grid


def test_coordinates_reach_the_solver_one_row_a_node():
    matrix = gallery.build("E3D", 3)
    mat = to_mat(matrix, 3)
    points = np.random.default_rng(0).random((matrix.shape[0] // 3, 3))
    for given, expected in [(points, points), (points.repeat(3, axis=0), points), (points[1:], None)]:
        ksp = make_ksp(mat, EXACT)
        ksp.getPC().setCoordinates(given)
        ksp.getPC().setPythonType("pcstrum.HSSMF")  # a new context
        np.testing.assert_equal(geometry_hints(ksp.getPC(), mat)["coordinates"], expected)
        assert residual(ksp, matrix) < 1e-10


@pytest.mark.parametrize("source", ["MatSetNearNullSpace", "PCSetCoordinates"])
def test_rotations_are_kept_accurate(source):
    matrix, (points, modes), losses = gallery.build("E3D", 14), rigid_body_modes(14), []
    for told in (False, True):
        mat = to_mat(matrix, block_size=3)
        ksp = make_ksp(mat, "-ksp_type preonly -pc_hssmf_compression blr -pc_hssmf_rtol 0.02")
        if told and source == "PCSetCoordinates":
            ksp.getPC().setCoordinates(points)
        elif told:
            coordinates = mat.createVecRight()
            coordinates.array[:] = points.ravel()
            mat.setNearNullSpace(PETSc.NullSpace().createRigidBody(coordinates))
        losses.append(error(solve(ksp, matrix @ modes[:, 4]), modes[:, 4]))
    assert losses[1] < losses[0] / 5


@pytest.mark.skipif(not PETSc.Sys.hasExternalPackage("scalapack"), reason="no ScaLAPACK")
def test_scalapack():
    assert residual(make_ksp(to_mat(A).convert("dense").convert("scalapack"), EXACT), A) < 1e-13
