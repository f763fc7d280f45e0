"""Finite element systems on Delaunay meshes of random points, unlike anything in the gallery."""

import numpy as np
import scipy.sparse as sp
import skfem
from scipy.spatial import Delaunay
from skfem.helpers import curl, ddot, div, dot, grad, sym_grad, trace


def mesh(k, dim):
    """The unit square or cube; each point of a grid is moved at random, but stays on its faces."""
    rng = np.random.default_rng(0)
    points = np.stack(np.meshgrid(*[np.arange(k + 1.0)] * dim), axis=-1).reshape(-1, dim)
    points += ((points > 0) & (points < k)) * rng.uniform(-0.35, 0.35, points.shape)
    points = rng.permutation(points) / k
    cells = Delaunay(points).simplices
    cells = cells[abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])) > 1e-12]
    return (skfem.MeshTri if dim == 2 else skfem.MeshTet)(points.T.copy(), cells.T.copy())


def lagrange(dim, degree):
    return getattr(skfem, f"Element{'Tri' if dim == 2 else 'Tet'}P{degree}")()


def assemble(form, *bases, dtype=float):
    return sp.csr_array(skfem.BilinearForm(form, dtype=dtype).assemble(*bases))


def clamped(A, basis):
    """Without the unknowns on the face x = 0."""
    free = np.setdiff1d(np.arange(A.shape[0]), basis.get_dofs(lambda x: x[0] < 1e-9).all())
    return sp.csr_array(A[free][:, free])


def diffusion(k, dim=3, degree=1, jump=1.0, anisotropy=1.0, clamp=True):
    """The coefficient jumps on a chequerboard, and is `anisotropy` times as large along a diagonal."""

    def form(u, v, w):
        coefficient = np.where(np.floor(3 * w.x).sum(axis=0) % 2, jump, 1.0)
        along = grad(u).sum(axis=0) * grad(v).sum(axis=0) / dim
        return coefficient * (dot(grad(u), grad(v)) + (anisotropy - 1) * along)

    basis = skfem.Basis(mesh(k, dim), lagrange(dim, degree))
    A = assemble(form, basis)
    return clamped(A, basis) if clamp else A


def convection(k, dim=3, viscosity=1e-3):
    """Galerkin without stabilization, so that the diagonal is far from dominant."""

    def form(u, v, w):
        wind = (0.5 - w.x[1]) * grad(u)[0] + (w.x[0] - 0.5) * grad(u)[1]
        return viscosity * dot(grad(u), grad(v)) + wind * v

    basis = skfem.Basis(mesh(k, dim), lagrange(dim, 1))
    return clamped(assemble(form, basis), basis)


def helmholtz(k, dim=3, damping=0.02j):
    """Ten points a wavelength; real and indefinite without damping."""
    shift = (2 * np.pi * k / 10) ** 2 * (1 + damping)
    basis = skfem.Basis(mesh(k, dim), lagrange(dim, 1))
    return assemble(lambda u, v, _: dot(grad(u), grad(v)) - shift * u * v, basis, dtype=type(shift))


def elasticity(k, dim=3, degree=1, lame=50.0, body=None):
    def form(u, v, _):
        return 2 * ddot(sym_grad(u), sym_grad(v)) + lame * trace(sym_grad(u)) * trace(sym_grad(v))

    basis = skfem.Basis(body or mesh(k, dim), skfem.ElementVector(lagrange(dim, degree)), intorder=2)
    return clamped(assemble(form, basis), basis)


def thin_plate(k, thickness):
    """One layer of solid elements."""
    side = np.linspace(0, 1, k + 1)
    return elasticity(k, lame=1.0, body=skfem.MeshTet.init_tensor(side, side, np.array([0, thickness])))


def eddy_currents(k, conductivity=1e-3):
    """Definite, but with a large near null space: the gradients."""
    basis = skfem.Basis(mesh(k, 3), skfem.ElementTetN0())
    return assemble(lambda u, v, _: dot(curl(u), curl(v)) + conductivity * dot(u, v), basis)


def flow(k, dim=3, viscosity=1.0, wind=0.0):
    """Taylor-Hood elements for the Stokes equations, or with a wind for the Oseen equations."""
    velocity = skfem.Basis(mesh(k, dim), skfem.ElementVector(lagrange(dim, 2)), intorder=3 if wind else 2)
    A = assemble(lambda u, v, _: viscosity * ddot(grad(u), grad(v)) + wind * dot(grad(u)[:, 0], v), velocity)
    B = assemble(lambda u, q, _: div(u) * q, velocity, velocity.with_element(lagrange(dim, 1)))
    return clamped(sp.csr_array(sp.bmat([[A, B.T], [B, None]])), velocity)


def mixed_poisson(k, dim=3):
    """Raviart-Thomas fluxes and one constraint a cell: a third of the diagonal is zero."""
    flux = skfem.Basis(mesh(k, dim), skfem.ElementTriRT0() if dim == 2 else skfem.ElementTetRT0())
    B = assemble(lambda u, q, _: div(u) * q, flux, flux.with_element(lagrange(dim, 0)))
    return sp.csr_array(sp.bmat([[assemble(lambda u, v, _: dot(u, v), flux), B.T], [B, None]]))
