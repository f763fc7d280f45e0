"""Application systems of other physics, on which no default was tuned. applications.py writes them too."""

from collections.abc import Callable

import netgen.occ as occ
import ngsolve as ng
import numpy as np
from finite_elements import ALUMINIUM, MU0, System, assemble, elastic, graded_mesh, named, rod
from ngsolve import CF, curl, div, ds, dx, grad, x, y, z


def consolidation(resolution: float) -> System:
    """A day's settlement of sand on clay under a round footing: Biot's equations, P2-P1."""
    h = 8 / resolution
    footing = named(rod((3, 0, 12), occ.Z, 2.5, 1), "concrete", size=h / 3)
    footing.faces.Max(occ.Z).name = "loaded"
    clay, sand = named(rod((0, 0, 0), occ.Z, 15, 8), "clay"), named(rod((0, 0, 8), occ.Z, 15, 4), "sand")
    clay.faces.Min(occ.Z).name, sand.faces.Max(occ.Z).name = "rock", "drained"
    mesh = graded_mesh(occ.Glue([clay, sand, footing]), h, 2)
    pressures = ng.H1(mesh, order=1, definedon="clay|sand", dirichlet="drained")
    space = ng.VectorH1(mesh, order=2, dirichlet="rock") * pressures
    (u, p), (v, q) = space.TnT()
    young = mesh.MaterialCF({"clay": 8e6, "sand": 6e7, "concrete": 3e10})
    mobility = mesh.MaterialCF({"clay": 1e-13, "sand": 1e-8})
    flow = p * div(v) + q * div(u) + 2e-10 * p * q + 86400 * mobility * grad(p) * grad(q)
    form = elastic(u, v, young, 0.3) * dx - flow * dx("clay|sand")
    return assemble(space, form, -2e5 * v[2] * ds("loaded"), symmetric=True, definite=False)


def vibration(resolution: float) -> System:
    """An aluminium housing shaken at 12 kHz, with 1% of structural damping: complex P2 elasticity."""
    h = 0.04 / resolution
    housing = occ.Box((0, 0, 0), (0.24, 0.16, 0.14)) - occ.Box((0.02, 0.02, 0.025), (0.22, 0.14, 1))
    housing += occ.Box((0.11, 0, 0), (0.13, 0.16, 0.12))
    housing -= named(rod((-1, 0.08, 0.075), occ.X, 0.03, 2), "bore", "seat", h / 1.5)
    housing.faces.Min(occ.Z).name = "foot"
    space = ng.VectorH1(graded_mesh(housing, h, 2), order=2, complex=True, dirichlet="foot")
    u, v = space.TnT()
    form = ((1 + 0.01j) * elastic(u, v, *ALUMINIUM) - 2700 * (2 * np.pi * 12e3) ** 2 * u * v) * dx
    return assemble(space, form, 1e5 * v[1] * ds("seat"), symmetric=True, definite=False)


def seal(resolution: float) -> System:
    """A rubber bush of Poisson's ratio 0.499, twisted by its shaft: P2 displacements alone."""
    h = 0.012 / resolution
    bush = named(rod((0, 0, 0), occ.Z, 0.03, 0.04), "rubber", "sleeve")
    bush.faces.Min(occ.Z).name = bush.faces.Max(occ.Z).name = "free"
    bush -= named(rod((0.004, 0, -1), occ.Z, 0.01, 2), "shaft", "shaft", h / 1.5)
    space = ng.VectorH1(graded_mesh(bush, h, 2), order=2, dirichlet="sleeve")
    u, v = space.TnT()
    load = 1e7 * CF((-y, x - 0.004, 0.002)) * v * ds("shaft")
    return assemble(space, elastic(u, v, 3e6, 0.499) * dx, load, symmetric=True, definite=True)


def magnet(resolution: float) -> System:
    """A permanent magnet in an iron yoke, regularized by a millionth of a mass term: order-2 Nedelec."""
    h = 0.04 / resolution
    yoke = occ.Box((0, 0, 0), (0.1, 0.03, 0.08)) - occ.Box((0.02, -1, 0.02), (1, 1, 0.06))
    yoke = named(yoke, "iron", size=h / 1.5)
    block = named(rod((0.08, 0.015, 0.02), occ.Z, 0.012, 0.03), "magnet", size=h / 2)
    air = named(occ.Sphere((0.05, 0.015, 0.04), 0.3), "air", "far") - yoke - block
    mesh = graded_mesh(occ.Glue([air, yoke, block]), 8 * h, grading=0.3)
    space = ng.HCurl(mesh, order=2, type1=True, dirichlet="far")
    u, v = space.TnT()
    reluctivity = mesh.MaterialCF({"iron": 1 / 2000}, default=1) / MU0
    form = reluctivity * (curl(u) * curl(v) + 1e-6 / 0.01**2 * u * v) * dx
    return assemble(space, form, 9e5 * curl(v)[2] * dx("magnet"), symmetric=True, definite=True)


def cold_plate(resolution: float) -> System:
    """A copper block cooled by water in a pipe, at a Peclet number of 10,000: P2, streamline diffusion."""
    h, radius = 0.015 / resolution, 0.008
    water = named(rod((0, 0.03, 0.02), occ.X, radius, 0.1), "water", size=h / 1.5)
    water.faces.Min(occ.X).name = "inlet"
    copper = named(occ.Box((0, 0, 0), (0.1, 0.06, 0.04)), "copper") - water
    copper.faces.Max(occ.Z).name = "heated"
    space = ng.H1(graded_mesh(occ.Glue([copper, water]), h, 2), order=2, dirichlet="inlet")
    t, s = space.TnT()
    speed, capacity = 0.18 * (1 - ((y - 0.03) ** 2 + (z - 0.02) ** 2) / radius**2), 4.18e6
    carried = capacity * speed * grad(t)[0] * (s + ng.specialcf.mesh_size / 4 * grad(s)[0])
    form = 400 * grad(t) * grad(s) * dx("copper") + (0.6 * grad(t) * grad(s) + carried) * dx("water")
    return assemble(space, form, 5e4 * s * ds("heated"), symmetric=False, definite=False)


HELD_OUT: dict[str, tuple[Callable[[float], System], float]] = {
    "consolidation": (consolidation, 7.5),
    "vibration": (vibration, 5.0),
    "seal": (seal, 5.0),
    "magnet": (magnet, 4.0),
    "cold_plate": (cold_plate, 6.5),
}
