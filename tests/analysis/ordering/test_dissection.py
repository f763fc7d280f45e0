"""The quality of the default ordering, and the graph that it starts from."""

from functools import cache, reduce

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial import Delaunay

from pcstrum import gallery
from pcstrum._analysis.symbolic.clustering import cluster_separators
from pcstrum._analysis.symbolic.tree import outline_tree, with_updates

from support.random_matrices import graph_of


def flops(tree):
    pivots, updates = np.diff(tree.pivot_start).astype(float), np.diff(tree.update_start).astype(float)
    return (pivots**3 / 3 + pivots**2 * updates + pivots * updates**2).sum()


def from_edges(tails, heads, n):
    return sp.csr_array((np.ones(len(tails)), (tails, heads)), shape=(n, n))


def random_points(n, dim):
    return np.random.default_rng(0).random((n, dim))


def delaunay(points):
    """Without the long edges of the convex hull."""
    start, heads = Delaunay(points).vertex_neighbor_vertices
    tails = np.repeat(np.arange(len(points)), np.diff(start))
    lengths = np.linalg.norm(points[tails] - points[heads], axis=1)
    short = lengths < 2.5 * np.median(lengths)
    return from_edges(tails[short], heads[short], len(points))


def star_stencil(sides, width=1):
    return reduce(sp.kronsum, [sp.diags([1.0] * width, range(1, width + 1), (k, k)) for k in sides])


def shuffled(matrix):
    order = np.random.default_rng(0).permutation(matrix.shape[0])
    return sp.csr_array(matrix)[order][:, order]


def bordered(matrix):
    return sp.bmat([[matrix, np.ones((matrix.shape[0], 2))], [None, sp.eye(2)]])


def random_tree(n):
    children = np.arange(1, n)
    return from_edges(children, np.random.default_rng(0).integers(children), n)


# Each with the most flops that it may take, relative to METIS.
CASES = {
    "seven points": (lambda: gallery.build("P3D", 28), 0.7),
    "shuffled": (lambda: shuffled(gallery.build("P3D", 28)), 0.7),
    "five points with dense rows": (lambda: bordered(gallery.build("P2D", 150)), 0.9),
    "thirteen points": (lambda: star_stencil((24, 24, 24), width=2), 1.1),
    "27 points": (lambda: gallery.build("H3D", 24), 1.1),
    "elasticity": (lambda: gallery.build("E3D", 16), 1.1),
    "tetrahedra": (lambda: delaunay(random_points(12000, 3)), 1.15),
    "triangles": (lambda: delaunay(random_points(20000, 2)), 1.15),
    "components": (lambda: sp.block_diag([sp.eye(5000), star_stencil((15,) * 3), star_stencil((70, 60))]), 1),
    "tree": (lambda: random_tree(20000), 1.5),
}


@cache
def case_graph(name):
    return graph_of(CASES[name][0]())


@pytest.mark.parametrize("name", CASES)
def test_flops_against_metis(name):
    own, metis = (outline_tree(case_graph(name), ordering=method, threads=2) for method in ("auto", "metis"))
    assert own.ordering == "dissection"
    assert (np.sort(own.order) == np.arange(len(own.order))).all()
    assert flops(own) < CASES[name][1] * flops(metis)


@pytest.mark.parametrize("name", CASES)
def test_threads_do_not_change_the_result(name):
    def analyse(threads):
        tree = outline_tree(case_graph(name), ordering="auto", threads=threads)
        tree = cluster_separators(tree, case_graph(name), np.diff(tree.pivot_start) > 50, 16, threads)
        return with_updates(tree, case_graph(name), threads)

    np.testing.assert_equal(vars(analyse(1)), vars(analyse(3)))


def test_a_graph_unlike_a_mesh_goes_to_metis():
    tails, heads = np.random.default_rng(0).integers(3000, size=(2, 15000))
    graph = graph_of(from_edges(tails, heads, 3000))
    assert outline_tree(graph, ordering="auto", threads=2).ordering == "metis"


def test_a_path_longer_than_the_levels_can_count():
    tree = outline_tree(graph_of(sp.eye(100_000, k=1)), ordering="auto", threads=2)
    assert np.diff(tree.update_start).max() <= 2


@pytest.mark.parametrize(
    ("matrix", "weight"),
    [
        (lambda: gallery.build("E3D", 8), 3),
        (lambda: shuffled(sp.kron(gallery.build("P2D", 60), np.ones((4, 4)))), 4),
        (lambda: sp.kron(gallery.build("P2D", 5), np.ones((30, 30))), 30),
        (lambda: gallery.build("P3D", 12), 1),
        (lambda: star_stencil((8, 20, 20)), 1),
        (lambda: star_stencil((12, 12, 12), width=2), 1),
    ],
    ids=["blocks with zeros", "shuffled blocks", "large blocks", "scalar", "thin slab", "wide stencil"],
)
def test_the_unknowns_of_a_node_are_one_vertex(matrix, weight):
    assert set(graph_of(matrix()).weight) == {weight}


def test_a_few_scalar_unknowns_after_the_blocks_stay_apart():
    nodes = sp.kron(star_stencil((14, 14, 14)), np.ones((3, 3)), format="csr")
    scalars = nodes[np.arange(12) * 600 + 1]
    weight = graph_of(sp.bmat([[nodes, scalars.T], [scalars, None]])).weight
    assert np.bincount(weight).tolist() == [0, 12, 0, 14**3]


def test_natural_ordering_survives_a_renumbered_graph():
    position = np.random.default_rng(0).permutation(12000)
    tree = outline_tree(
        graph_of(from_edges(position[1:], position[:-1], 12000)), ordering="natural", threads=1
    )
    assert tree.order[-1] == 11999


@pytest.mark.parametrize("scale", [1e-60, 1, 1e60])
def test_geometric_ordering_from_coordinates(scale):
    points = random_points(3000, 2)
    graph = graph_of(sp.kron(delaunay(points), np.ones((2, 2))))
    planes = outline_tree(graph, ordering="geometric", coordinates=scale * (points + 1e9), threads=1)
    assert flops(planes) < 2.5 * flops(outline_tree(graph, ordering="metis", threads=1))


@pytest.mark.parametrize("coordinates", [np.zeros((3, 2)), np.zeros(16), np.full((16, 2), np.nan)])
def test_coordinates_must_fit(coordinates):
    with pytest.raises(ValueError, match="coordinates"):
        outline_tree(graph_of(sp.eye(16)), ordering="geometric", coordinates=coordinates, threads=1)
