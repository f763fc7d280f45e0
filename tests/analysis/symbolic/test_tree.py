"""Front trees against a symbolic factorization by sets."""

import numpy as np
import pytest
import scipy.sparse as sp

from pcstrum import gallery
from pcstrum._analysis.symbolic.clustering import cluster_separators
from pcstrum._analysis.symbolic.tree import outline_tree, with_updates

from support.random_matrices import graph_of
from support.systems import half_arrow


def build_tree(graph, threads, **options):
    return with_updates(outline_tree(graph, threads=threads, **options), graph, threads)


def check_tree(tree, matrix, graph=None):
    """Every front holds the fill of the graph, and the graph covers the matrix."""
    graph = graph or graph_of(matrix)
    edges = np.ones(len(graph.indices)), graph.indices, graph.indptr
    joined = sp.csr_array(edges, shape=(graph.vertices,) * 2) + sp.eye(graph.vertices)
    pattern = sp.csr_array(joined)[graph.vertex_of][:, graph.vertex_of]
    assert (pattern != pattern.T).nnz == 0
    assert abs(matrix).multiply(pattern).count_nonzero() == matrix.count_nonzero()
    pattern = pattern[tree.order][:, tree.order]
    n = matrix.shape[0]
    assert sorted(tree.order) == list(range(n))
    assert tree.pivot_start[0] == 0 and tree.pivot_start[-1] == n and (np.diff(tree.pivot_start) > 0).all()
    fronts = len(tree.parent)
    inherited = [set() for _ in range(fronts)]
    first_below = list(range(fronts))
    size = [1] * fronts
    for f, parent in enumerate(tree.parent):
        begin, end = tree.pivot_start[f : f + 2]
        rows = inherited[f].union(pattern.indices[pattern.indptr[begin] : pattern.indptr[end]])
        updates = slice(*tree.update_start[f : f + 2])
        assert list(tree.update_index[updates]) == sorted(row for row in rows if row >= end)
        assert first_below[f] == f + 1 - size[f]
        if parent < 0:
            assert updates.start == updates.stop and tree.level[f] == 0
            continue
        assert parent > f and tree.level[f] == tree.level[parent] + 1
        parent_rows = np.r_[
            slice(*tree.pivot_start[parent : parent + 2]),
            tree.update_index[slice(*tree.update_start[parent : parent + 2])],
        ]
        assert (parent_rows[tree.update_position[updates]] == tree.update_index[updates]).all()
        inherited[parent].update(tree.update_index[updates])
        first_below[parent] = min(first_below[parent], first_below[f])
        size[parent] += size[f]


PATTERNS = {
    "empty": lambda: sp.csr_array((0, 0)),
    "single": lambda: sp.eye(1),
    "zero": lambda: sp.csr_array((5, 5)),
    "diagonal": lambda: sp.eye(300),
    "dense": lambda: sp.csr_array(np.ones((70, 70))),
    "arrow": lambda: half_arrow(900),
    "disconnected": lambda: sp.block_diag([gallery.build("P2D", 25), sp.eye(9), gallery.build("P3D", 8)]),
    "random": lambda: sp.random(700, 700, 0.003, random_state=0),
    "poisson": lambda: gallery.build("P3D", 13),
    "elasticity": lambda: gallery.build("E3D", 6),
    "stokes": lambda: gallery.build("S3D", 4),
}


@pytest.mark.parametrize("ordering", ["auto", "metis", "geometric", "natural"])
@pytest.mark.parametrize("name", PATTERNS)
def test_fronts_hold_exactly_the_fill(name, ordering):
    matrix = PATTERNS[name]()
    grid = (max(matrix.shape[0], 1), 1, 1) if ordering == "geometric" else None
    check_tree(build_tree(graph_of(matrix), ordering=ordering, grid=grid, threads=2), matrix)


def test_column_order_permutes_the_columns():
    matrix = sp.csr_array(sp.random(200, 200, 0.01, random_state=1))
    columns = np.random.default_rng(0).permutation(200).astype(np.int32)
    graph = graph_of(matrix, column_order=columns)
    check_tree(build_tree(graph, ordering="auto", threads=1), matrix[:, columns], graph)


@pytest.mark.parametrize(("width", "block"), [(1, 1), (2, 1), (1, 3)])
def test_each_grid_separator_is_one_front(width, block):
    def band(n):
        return sp.diags([1.0] * (2 * width + 1), range(-width, width + 1), shape=(n, n))

    matrix = sp.kron(sp.kron(band(9), sp.kron(band(11), band(15))), np.ones((block, block)))
    tree = build_tree(graph_of(matrix), ordering="geometric", grid=(15, 11, 9), threads=1)
    check_tree(tree, matrix)
    assert list(np.diff(tree.pivot_start)[tree.level == 0]) == [9 * 11 * width * block]
    assert np.count_nonzero(tree.level == 1) == 2


@pytest.mark.parametrize("grid", [None, (3, 3, 1), (0, 4, 4)])
def test_geometric_ordering_needs_a_grid_that_fits(grid):
    with pytest.raises(ValueError, match="grid"):
        build_tree(graph_of(sp.eye(16)), ordering="geometric", grid=grid, threads=1)


def test_a_deep_tree_needs_no_stack():
    n = 10**6
    tree = build_tree(graph_of(sp.eye(n, k=1)), ordering="natural", threads=1)
    assert tree.level[0] == len(tree.parent) - 1 < n // 4
    assert (tree.update_index == tree.pivot_start[1:-1]).all()


def clustered(matrix, cluster_size, threads=2, **options):
    graph = graph_of(matrix)
    tree = build_tree(graph, threads=threads, **options)
    tree = cluster_separators(tree, graph, np.diff(tree.pivot_start) > 10, cluster_size, threads)
    return with_updates(tree, graph, threads)


def check_paths(paths, cluster_size, slack, bit=31):
    """Every bisection is balanced, and they stop as soon as a cluster is small enough."""
    if len(paths) <= cluster_size:
        assert not (paths & np.uint32((2 << bit) - 1)).any()
        return
    half = np.count_nonzero(paths & np.uint32(1 << bit) == 0)
    assert 0 < half < len(paths) and abs(len(paths) - 2 * half) <= slack
    check_paths(paths[:half], cluster_size, slack, bit - 1)
    check_paths(paths[half:], cluster_size, slack, bit - 1)


@pytest.mark.parametrize("cluster_size", [2, 16])
@pytest.mark.parametrize("name", PATTERNS)
def test_clustering_keeps_the_tree_valid(name, cluster_size):
    matrix = PATTERNS[name]()
    tree = clustered(matrix, cluster_size, ordering="auto")
    check_tree(tree, matrix)
    heaviest = graph_of(matrix).weight.max(initial=0)
    for paths in np.split(tree.cluster_path, tree.pivot_start[1:-1]):
        assert (paths[:-1] <= paths[1:]).all()
        check_paths(paths, cluster_size if len(paths) > 10 else 10, heaviest)


def test_clusters_of_a_plane_are_compact():
    k = 32
    tree = clustered(gallery.build("P3D", k), 64, ordering="geometric", grid=(k, k, k))
    root = slice(tree.pivot_start[-2], None)
    points = np.column_stack(np.unravel_index(tree.order[root], (k, k, k)))
    spreads = [cluster.var(axis=0).sum() for cluster in np.split(points, 16)]
    assert np.mean(spreads) < 1.25 * 2 * np.var(np.arange(8))  # against squares of 8 x 8


def test_isolated_unknowns_share_fronts():
    assert len(build_tree(graph_of(sp.eye(1000)), ordering="auto", threads=1).parent) < 100
