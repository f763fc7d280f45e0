import sys

import numpy as np
import pytest

from pcstrum import gallery

ROWS = {"P2D": 9, "P3D": 27, "C2D": 9, "C3D": 27, "H2D": 9, "H3D": 27, "E3D": 81, "M3D": 117, "S3D": 514}


def dense(name, k):
    if name in ("M3D", "S3D"):
        pytest.importorskip("skfem")
    matrix = gallery.build(name, k)
    assert matrix.format == "csr" and matrix.has_canonical_format
    return matrix.toarray()


@pytest.mark.parametrize("name", ROWS)
def test_size_type_symmetry_and_definiteness(name):
    a = dense(name, 3)
    assert a.shape == (ROWS[name],) * 2
    assert a.dtype == (np.complex128 if name[0] == "H" else np.float64)
    assert np.allclose(a, a.T) == (name[0] != "C")
    assert np.linalg.matrix_rank(a) == len(a)
    if name[0] in "PEMS":
        assert (np.linalg.eigvalsh(a)[0] > 0) == (name[0] in "PE")


@pytest.mark.parametrize("name, dim", [("P2D", 2), ("P3D", 3)])
def test_poisson_has_the_known_lowest_eigenvalue(name, dim):
    assert np.linalg.eigvalsh(dense(name, 5))[0] == pytest.approx(dim * (2 - 2 * np.cos(np.pi / 6)))


@pytest.mark.parametrize("name", ["C2D", "C3D"])
def test_upwinding_gives_an_m_matrix(name):
    assert np.linalg.inv(dense(name, 6)).min() > 0


@pytest.mark.parametrize(
    "name, k, error, message",
    [
        ("P4D", 3, ValueError, "unknown system 'P4D'.*P2D"),
        (["P2D"], 3, ValueError, "unknown system"),
        ("P2D", 0, ValueError, "at least 1"),
        ("E3D", 1, ValueError, "at least 2"),
        ("P3D", 2000, ValueError, "too large"),
        ("P2D", 2.5, TypeError, "integer"),
        ("P2D", True, TypeError, "integer"),
    ],
)
def test_bad_arguments(name, k, error, message):
    with pytest.raises(error, match=message):
        gallery.build(name, k)


def test_missing_scikit_fem_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "skfem", None)
    with pytest.raises(ImportError, match="M3D needs scikit-fem"):
        gallery.build("M3D", 2)
