"""Model problems as SciPy sparse matrices: `build("P3D", 64)` gives one."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, reduce
from importlib.util import find_spec
from numbers import Integral

import numpy as np
import scipy.sparse as sp

__all__ = ["build"]

# Element matrices of the linear element on a unit interval.
_STIFFNESS = [[1.0, -1.0], [-1.0, 1.0]]
_MASS = [[1 / 3, 1 / 6], [1 / 6, 1 / 3]]
_DERIVATIVE = [[-0.5, -0.5], [0.5, 0.5]]


def build(name: str, k: int) -> sp.csr_array:
    """Assemble the system `name` with k grid points (M3D and S3D: k cells) along each side.

    P2D, P3D  Poisson; positive definite
    C2D, C3D  convection-diffusion; nonsymmetric
    H2D, H3D  Helmholtz with an absorbing layer; complex symmetric
    E3D       nearly incompressible elasticity, three unknowns a node; positive definite
    M3D       Maxwell with edge elements; symmetric indefinite (needs scikit-fem)
    S3D       Stokes; symmetric saddle point (needs scikit-fem)
    """
    if not isinstance(name, str) or name not in _SYSTEMS:
        raise ValueError(f"unknown system {name!r}: the gallery has {', '.join(_SYSTEMS)}")
    if isinstance(k, bool) or not isinstance(k, Integral):
        raise TypeError(f"k must be an integer, not {k!r}")
    smallest = 2 if name in ("E3D", "S3D") else 1
    if k < smallest:
        raise ValueError(f"k must be at least {smallest} for {name}, not {k}")
    if int(k) ** (2 if name.endswith("2D") else 3) >= 2**31:
        raise ValueError(f"k = {k} is too large: {name} would have 2^31 rows or more")
    if name in ("M3D", "S3D") and find_spec("skfem") is None:
        raise ModuleNotFoundError(f"{name} needs scikit-fem: pip install scikit-fem", name="skfem")
    matrix = sp.csr_array(_SYSTEMS[name](int(k)))
    matrix.sum_duplicates()
    return matrix


def _kron(factors: list[sp.csr_matrix]) -> sp.csr_matrix:
    return reduce(lambda a, b: sp.kron(a, b, format="csr"), factors)


def _on_axis(matrix: sp.csr_matrix, axis: int, dim: int, other: sp.csr_matrix) -> sp.csr_matrix:
    return _kron([matrix if a == axis else other for a in range(dim)])


def _poisson(k: int, dim: int) -> sp.csr_matrix:
    """5- or 7-point Laplacian, Dirichlet boundary."""
    second = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (k, k))
    return sum(_on_axis(second, a, dim, sp.identity(k)) for a in range(dim))


def _convection_diffusion(k: int, dim: int, viscosity: float = 1e-4) -> sp.csr_matrix:
    """First-order upwind differences in a recirculating flow, scaled by h^2."""
    h = 1 / (k + 1)
    x, y, *rest = (g.ravel() for g in np.meshgrid(*[h * np.arange(1, k + 1)] * dim, indexing="ij"))
    if dim == 2:
        wind = [x * (1 - x) * (2 * y - 1), -y * (1 - y) * (2 * x - 1)]
    else:
        (z,) = rest
        wind = [
            2 * x * (1 - x) * (2 * y - 1) * z,
            -y * (1 - y) * (2 * x - 1),
            -(2 * x - 1) * (2 * y - 1) * z * (1 - z),
        ]
    backward = sp.diags([-1.0, 1.0], [-1, 0], (k, k))
    matrix = viscosity * _poisson(k, dim)
    for axis, v in enumerate(wind):
        upwind = _on_axis(backward, axis, dim, sp.identity(k))
        matrix = matrix + h * (sp.diags(np.maximum(v, 0)) @ upwind + sp.diags(np.maximum(-v, 0)) @ upwind.T)
    return matrix


def _line(weights: np.ndarray, element: list[list[float]]) -> sp.csr_matrix:
    """Assemble a 2x2 element matrix along a line, one weight per cell."""
    cells = np.arange(len(weights))
    parts = [
        sp.coo_matrix((weights * element[i][j], (cells + i, cells + j)), (len(cells) + 1,) * 2)
        for i in range(2)
        for j in range(2)
    ]
    return sp.csr_matrix(sum(parts))


def _helmholtz(k: int, dim: int, points_per_wave: int = 15, layer: int = 8) -> sp.csr_matrix:
    """9- or 27-point Helmholtz operator with a perfectly matched layer; complex symmetric."""
    cells = np.arange(k + 1) + 0.5
    depth = np.maximum(np.maximum(layer - cells, cells - (k + 1 - layer)), 0) / layer
    stretch = 1 + 4j * depth**2
    stiffness = _line(1 / stretch, _STIFFNESS)[1:-1, 1:-1]
    mass = _line(stretch, _MASS)[1:-1, 1:-1]
    laplacian = sum(_on_axis(stiffness, a, dim, mass) for a in range(dim))
    return laplacian - (2 * np.pi / points_per_wave) ** 2 * _kron([mass] * dim)


def _elasticity(k: int, poisson_ratio: float = 0.45) -> sp.csr_matrix:
    """Trilinear elasticity on a cube of k^3 nodes clamped on one face; 3 interleaved unknowns a node."""
    lame = 2 * poisson_ratio / (1 - 2 * poisson_ratio)
    stiffness, mass, derivative = (_line(np.ones(k), e)[1:, 1:] for e in (_STIFFNESS, _MASS, _DERIVATIVE))
    free = [_line(np.ones(k - 1), e) for e in (_STIFFNESS, _MASS, _DERIVATIVE)]

    def gradients(i: int, j: int) -> sp.csr_matrix:
        """The integrals of d/dx_i of one basis function times d/dx_j of another."""

        def factor(axis: int) -> sp.csr_matrix:
            s, m, d = (stiffness, mass, derivative) if axis == 0 else free
            return s if axis == i == j else d if axis == i else d.T if axis == j else m

        return _kron([factor(a) for a in range(3)])

    laplacian = sum(gradients(a, a) for a in range(3))
    blocks = (
        (i, j, lame * gradients(i, j) + gradients(j, i) + (laplacian if i == j else 0 * laplacian))
        for i in range(3)
        for j in range(3)
    )
    return sum(sp.kron(b, sp.coo_matrix(([1.0], ([i], [j])), (3, 3)), format="csr") for i, j, b in blocks)


def _maxwell(k: int, wavenumber: float = 6.0) -> sp.csr_matrix:
    """Indefinite curl-curl on tetrahedra with edge elements."""
    import skfem
    from skfem.helpers import curl, dot

    basis = skfem.Basis(skfem.MeshTet.init_tensor(*[np.linspace(0, 1, k + 1)] * 3), skfem.ElementTetN0())
    form = skfem.BilinearForm(lambda u, v, _: dot(curl(u), curl(v)) - wavenumber**2 * dot(u, v))
    inner = basis.complement_dofs(basis.get_dofs())
    return form.assemble(basis)[inner][:, inner]


def _stokes(k: int) -> sp.csr_matrix:
    """Taylor-Hood saddle point on tetrahedra, one open face, zero pressure block."""
    import skfem
    from skfem.models.general import divergence
    from skfem.models.poisson import vector_laplace

    mesh = skfem.MeshTet.init_tensor(*[np.linspace(0, 1, k + 1)] * 3)
    velocity = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTetP2()), intorder=2)
    pressure = velocity.with_element(skfem.ElementTetP1())
    walls = velocity.get_dofs(mesh.facets_satisfying(lambda x: x[0] < 1 - 1e-9, boundaries_only=True))
    inner = velocity.complement_dofs(walls)
    a = vector_laplace.assemble(velocity)[inner][:, inner]
    b = divergence.assemble(velocity, pressure)[:, inner]
    return sp.bmat([[a, -b.T], [-b, None]])


_SYSTEMS: dict[str, Callable[[int], sp.csr_matrix]] = {
    "P2D": partial(_poisson, dim=2),
    "P3D": partial(_poisson, dim=3),
    "C2D": partial(_convection_diffusion, dim=2),
    "C3D": partial(_convection_diffusion, dim=3),
    "H2D": partial(_helmholtz, dim=2),
    "H3D": partial(_helmholtz, dim=3),
    "E3D": _elasticity,
    "M3D": _maxwell,
    "S3D": _stokes,
}
