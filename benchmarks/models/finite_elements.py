"""Meshes, forms and the assembly that the application systems share."""

from typing import Any

import netgen.occ as occ
import ngsolve as ng
import numpy as np
import scipy.sparse as sp
from ngsolve import CF, InnerProduct, div

System = tuple[sp.csr_matrix, np.ndarray, dict[str, Any]]
Shape = occ.TopoDS_Shape

MU0, EPS0 = 4e-7 * np.pi, 8.8541878e-12
STEEL, ALUMINIUM = (210e9, 0.3), (70e9, 0.33)  # Young's modulus in Pa, Poisson's ratio


def named(shape: Shape, material: str, faces: str = "default", size: float | None = None) -> Shape:
    """Name a solid and its faces, and bound the mesh size on those."""
    shape.solids.name = material
    shape.faces.name = faces
    if size is not None:
        shape.faces.maxh = size
    return shape


def rod(base: tuple[float, float, float], axis: occ.gp_Dir, radius: float, length: float) -> Shape:
    """A solid cylinder."""
    return occ.Cylinder(occ.Pnt(*base), axis, r=radius, h=length)


def graded_mesh(shape: Shape, size: float, order: int = 1, **options: Any) -> ng.Mesh:
    """Graded tetrahedra of at most this size, curved to this order."""
    options = {"grading": 0.4, "curvaturesafety": 1.0, "segmentsperedge": 0.5, **options}
    mesh = ng.Mesh(occ.OCCGeometry(shape).GenerateMesh(maxh=size, **options))
    if order > 1:
        mesh.Curve(order)
    return mesh


def nodes(mesh: ng.Mesh, order: int, fields: int = 1) -> np.ndarray:
    """The position of each unknown of P1 or P2 fields; a curved edge counts as straight."""
    points = np.array(mesh.ngmesh.Coordinates())[: mesh.nv]
    if order == 2:
        ends = np.array([[vertex.nr for vertex in edge.vertices] for edge in mesh.edges])
        points = np.vstack([points, points[ends].mean(axis=1)])
    return np.tile(points, (fields, 1))


def strain(u: CF) -> CF:
    """The small-strain tensor."""
    return ng.Sym(ng.Grad(u))


def elastic(u: CF, v: CF, young: Any, poisson: Any) -> CF:
    """The isotropic elastic energy product."""
    shear = young / (2 * (1 + poisson))
    lame = young * poisson / ((1 + poisson) * (1 - 2 * poisson))
    return 2 * shear * InnerProduct(strain(u), strain(v)) + lame * div(u) * div(v)


def _fields(space: ng.FESpace) -> list[ng.FESpace]:
    """The physical fields of a space."""
    mixed = isinstance(space, ng.ProductSpace) and not isinstance(space, ng.VectorH1)
    return list(space.components) if mixed else [space]


def free_unknowns(space: ng.FESpace) -> np.ndarray:
    """The unknowns without a Dirichlet condition: field by field, and in a vector field node by node."""
    order, start = [], 0
    for part in _fields(space):
        components = 3 if isinstance(part, ng.VectorH1) else 1
        order.append(start + np.arange(part.ndof).reshape(components, -1).T.ravel())
        start += part.ndof
    indices = np.concatenate(order)
    return indices[np.array(list(space.FreeDofs()))[indices]]


def from_nodal(space: ng.FESpace) -> sp.csr_matrix:
    """The change from nodal P2 values, which most codes use, to NGSolve's hierarchical coefficients."""
    if isinstance(space, ng.ProductSpace):
        return sp.block_diag([from_nodal(part) for part in space.components], format="csr")
    change = sp.identity(space.ndof, format="csr")
    if not isinstance(space, ng.H1) or space.globalorder != 2:
        return change
    edges = [
        (dof, *(end.nr for end in edge.vertices))
        for edge in space.mesh.edges
        for dof in space.GetDofNrs(edge)
    ]
    dofs = np.array(edges)
    # An edge's function is -1/8 at its midpoint, so its coefficient is 4 (left + right) - 8 middle.
    entries = np.tile([-9.0, 4.0, 4.0], len(dofs)), (np.repeat(dofs[:, 0], 3), dofs.ravel())
    return change + sp.csr_matrix(entries, change.shape)


def assemble(
    space: ng.FESpace, form: Any, load: Any, lift: ng.GridFunction | None = None, **extras: Any
) -> System:
    """The system of the free unknowns, for the correction to `lift` if that is given."""
    bilinear, linear = ng.BilinearForm(space), ng.LinearForm(space)
    bilinear += form
    if load is not None:
        linear += load
    values, columns, starts = bilinear.Assemble().mat.CSR()
    matrix = sp.csr_matrix(
        (np.array(values), np.array(columns), np.array(starts, np.int64)), (space.ndof,) * 2
    )
    rhs = linear.Assemble().vec.FV().NumPy().copy()
    if lift is not None:
        rhs -= matrix @ lift.vec.FV().NumPy()
    free = free_unknowns(space)
    basis = from_nodal(space)[:, free]
    matrix = basis.T.tocsr() @ matrix @ basis
    matrix.eliminate_zeros()
    matrix.sort_indices()
    if "coordinates" in extras:
        extras["coordinates"] = extras["coordinates"][free]
    if len(fields := _fields(space)) > 1:
        extras["field"] = np.repeat(np.arange(len(fields)), [part.ndof for part in fields])[free]
    return matrix, basis.T @ rhs, extras
