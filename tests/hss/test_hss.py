import numpy as np
import pytest
import scipy.sparse as sp

from pcstrum.hss import HSSMatrix

from support.numerics import eps, error, every_dtype, oriented, random, wide

every_trans = pytest.mark.parametrize("trans", "NTH")


def kernel_matrix(size, dtype=np.float64):
    """Nonsymmetric and well conditioned, with off-diagonal singular values that decay geometrically."""
    gap = np.subtract.outer(np.arange(size), np.arange(size))
    a = 1 / (gap + 0.3) + 0.5 / (1 + np.abs(gap)) ** 1.5 + 3 * np.eye(size)
    if np.dtype(dtype).kind == "c":
        a = a * np.exp(0.4j * np.abs(gap)) * np.exp(1j * np.arange(size))
    return a.astype(dtype)


def dense(hss):
    return hss.extract(np.arange(hss.shape[0]), np.arange(hss.shape[0]))


@every_dtype
@every_trans
@pytest.mark.parametrize("size", [1, 20, 33, 301])
def test_product_and_solve_match_the_extracted_matrix(dtype, trans, size):
    hss = HSSMatrix(kernel_matrix(size, dtype), rtol=0.05, leaf_size=20, samples=16, sample_increment=8)
    a = oriented(wide(dense(hss)), trans)
    for x in [random(size, dtype), random((size, 5), dtype)]:
        assert hss.multiply(x, trans).dtype == dtype
        assert error(hss.multiply(x, trans), a @ x) < 50 * eps(dtype)
        assert error(hss.solve(x, trans), np.linalg.solve(a, x)) < 500 * eps(dtype)


@every_dtype
@pytest.mark.parametrize("options", [{}, {"distribution": "uniform"}, {"power_iterations": 1}])
def test_error_follows_the_tolerance(dtype, options):
    a = kernel_matrix(500, dtype)
    tolerances = [eps(dtype) ** power for power in (0.2, 0.4, 0.6)]
    matrices = [HSSMatrix(a, rtol=rtol, leaf_size=64, **options) for rtol in tolerances]
    for rtol, hss in zip(tolerances, matrices):
        assert rtol / 300 < error(dense(hss), a) < 10 * rtol
    assert matrices[0].max_rank < matrices[1].max_rank < matrices[2].max_rank < 100
    assert matrices[0].entries < 0.25 * a.size


@every_dtype
def test_extraction_of_scattered_elements(dtype):
    a = kernel_matrix(400, dtype)
    hss = HSSMatrix(a, rtol=100 * eps(dtype), leaf_size=25)
    rng = np.random.default_rng(0)
    for rows, cols in [(rng.integers(400, size=70), rng.integers(400, size=9)), ([3], [399]), ([], [1])]:
        expected = a[np.ix_(np.array(rows, int), cols)]
        assert hss.extract(rows, cols).shape == expected.shape
        assert np.allclose(hss.extract(rows, cols), expected, rtol=0, atol=3000 * eps(dtype))


class Counted:
    """A matrix that shows only products and elements, and counts them."""

    def __init__(self, a, counts=None):
        self.a, self.shape, self.dtype = a, a.shape, a.dtype
        self.counts = counts or {"vectors": 0, "elements": 0}

    @property
    def T(self):
        return Counted(self.a.T, self.counts)

    def __matmul__(self, x):
        self.counts["vectors"] += x.shape[1]
        return self.a @ x

    def __getitem__(self, index):
        self.counts["elements"] += self.a[index].size
        return self.a[index]


@every_dtype
def test_adaptive_rank_repeats_no_work(dtype):
    size, rank = 512, 37
    a = random((size, rank), dtype) @ random((rank, size), dtype, 1) / size + np.eye(size, dtype=dtype)
    source = Counted(a)
    hss = HSSMatrix(source, rtol=1e-4, leaf_size=64, samples=4, sample_increment=6, threads=1)
    assert (hss.max_rank, hss.samples) == (rank, 52)
    assert source.counts == {"vectors": 1 + 2 * 52, "elements": 8 * 64**2 + 14 * rank**2}
    assert error(dense(hss), a) < 1000 * eps(dtype)


def test_nodes_that_finish_in_different_rounds():
    a = kernel_matrix(256)
    a[:64, 64:128] += random((64, 64)) / 30
    hss = HSSMatrix(a, rtol=1e-9, leaf_size=16, samples=1, sample_increment=7)
    assert hss.max_rank >= 64
    assert error(dense(hss), a) < 1e-7
    assert error(hss.solve(a[:, 0]), np.eye(256)[0]) < 1e-7


def test_ranks_of_zero_and_absolute_tolerance():
    a = np.diag(np.arange(1.0, 101)) + 1e-9 * random((100, 100))
    assert HSSMatrix(a, rtol=1e-3, leaf_size=10).max_rank > 10
    hss = HSSMatrix(a, rtol=1e-3, atol=1e-6, leaf_size=10)
    assert hss.max_rank == 0
    assert error(hss.solve(np.ones(100)), 1 / np.arange(1.0, 101)) < 1e-7


def test_sparse_matrix_at_tolerance_zero():
    a = sp.diags([-1.0, 3, -2], [-1, 0, 1], (300, 300), format="csr")
    hss = HSSMatrix(a, rtol=0, leaf_size=20)
    assert hss.max_rank == 2
    assert error(hss @ np.eye(300), a.toarray()) < 1e-14


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_extreme_scale(scale):
    a, b = kernel_matrix(200), random(200)
    assert (
        error(scale * HSSMatrix(scale * a, rtol=1e-10, leaf_size=32).solve(b), np.linalg.solve(a, b)) < 1e-8
    )


def test_result_depends_on_the_seed_and_not_on_the_threads():
    a, b = kernel_matrix(700), random(700)
    x = [HSSMatrix(a, rtol=0.01, seed=seed, threads=n).solve(b) for seed, n in [(1, 1), (1, 3), (2, 1)]]
    assert np.array_equal(x[0], x[1]) and not np.array_equal(x[0], x[2])


def test_empty_matrix():
    assert HSSMatrix(np.zeros((0, 0))).solve(np.zeros(0)).shape == (0,)


def test_exception_in_the_source_reaches_the_caller():
    class Failing(Counted):
        def __getitem__(self, index):
            raise KeyError("no elements today")

    with pytest.raises(KeyError, match="no elements"):
        HSSMatrix(Failing(kernel_matrix(200)), leaf_size=16, threads=2)


@pytest.mark.parametrize(
    "action, message",
    [
        (lambda: HSSMatrix(np.ones((2, 3))), "square"),
        (lambda: HSSMatrix([[1.0]]), "shape and a dtype"),
        (lambda: HSSMatrix(np.ones((2, 2), int)), "dtype"),
        (lambda: HSSMatrix(np.full((2, 2), np.nan)), "NaN"),
        (lambda: HSSMatrix(np.eye(2), rtol=-1), "rtol"),
        (lambda: HSSMatrix(np.eye(2), samples=0), "samples"),
        (lambda: HSSMatrix(np.eye(2)).solve(np.ones(3)), "shape"),
        (lambda: HSSMatrix(np.eye(2)).multiply(np.ones(2), "X"), "trans"),
        (lambda: HSSMatrix(np.eye(2)).extract([2], [0]), "between 0 and 1"),
    ],
)
def test_bad_input_is_named(action, message):
    with pytest.raises((ValueError, TypeError, IndexError), match=message):
        action()
