import itertools

import numpy as np
import pytest

from pcstrum._dense.kernels import Kernel, run
from pcstrum._dense.product import choose_avx2

from support.numerics import eps, error, every_dtype, random, wide

SIZES = [1, 7, 33, 150, 400]
every_size = pytest.mark.parametrize("size", SIZES)


def triangle(size, dtype, order="F"):
    """Well conditioned in either half, with or without its diagonal."""
    return np.array(random((size, size), dtype) / size + 2 * np.eye(size), dtype, order=order)


@pytest.fixture(autouse=True, params=["BLAS", "AVX2"])
def kind_of_product(request):
    """A processor takes only one of them by itself."""
    if choose_avx2(request.param == "AVX2") or request.param == "BLAS":
        yield
    else:
        pytest.skip("this processor or compiler has no AVX2")
    choose_avx2()


@every_dtype
@pytest.mark.parametrize(
    "shape", [(0, 3, 2), (3, 0, 2), (5, 1, 1), (37, 21, 1), (900, 700, 1), (600, 90, 700)]
)
def test_product_in_every_layout(dtype, shape):
    m, k, n = shape
    for orders in itertools.product("CF", repeat=3):
        a, b, c = (random(s, dtype, i, orders[i]) for i, s in enumerate([(m, k), (k, n), (m, n)]))
        expected = wide(c) - wide(a) @ b
        run(Kernel.MULTIPLY, a, b, c, number=-1, threads=2)
        assert error(c, expected) < 20 * eps(dtype)


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("vectors", [1, 2, 5, 16, 37])
def test_single_precision_matrix_acts_in_double_precision(dtype, order, vectors):
    a = random((603, 131), dtype, order=order)
    b, c = wide(random((131, vectors), dtype, 1, "C")) / 3, wide(random((603, vectors), dtype, 2, "C"))
    expected = c + wide(a) @ b
    run(Kernel.MULTIPLY, a, b, c)
    assert error(c, expected) < 1e-14


def test_product_is_the_same_on_any_number_of_threads():
    a, b = random((1100, 300)), random((300, 900))
    results = [np.zeros((1100, 900)) for _ in range(2)]
    for threads, c in zip([1, 3], results):
        run(Kernel.MULTIPLY, a, b, c, threads=threads)
    assert np.array_equal(*results)


@every_dtype
@every_size
def test_lower_triangle_of_a_product(dtype, size):
    a, b, c = random((size, 40), dtype), random((40, size), dtype, 1), random((size, size), dtype, 2)
    expected = np.tril(c + wide(a) @ b)
    run(Kernel.MULTIPLY_LOWER, a, b, c, threads=2)
    assert error(np.tril(c), expected) < 20 * eps(dtype)


@every_dtype
@pytest.mark.parametrize("size", SIZES[1:])
def test_gram_matrix(dtype, size):
    a, gram = random((2100, size), dtype), random((size, size), dtype, 1)
    expected = np.tril(gram + wide(a).conj().T @ a)
    run(Kernel.ADD_GRAM, a, gram)
    assert error(np.tril(gram), expected) < 20 * eps(dtype)


@every_dtype
@every_size
@pytest.mark.parametrize("kernel", [Kernel.SOLVE_LOWER, Kernel.SOLVE_UNIT_LOWER, Kernel.SOLVE_UPPER])
def test_triangular_solve(dtype, size, kernel):
    for orders, columns in zip(["FC", "CC", "FF"], [600, 45, 3]):
        t, b = triangle(size, dtype, orders[0]), random((size, columns), dtype, 1, orders[1])
        part = np.triu(t) if kernel == Kernel.SOLVE_UPPER else np.tril(t)
        if kernel == Kernel.SOLVE_UNIT_LOWER:
            np.fill_diagonal(part, 1)
        expected = np.linalg.solve(wide(part), b)
        run(kernel, t, b, threads=2)
        assert error(b, expected) < 20 * eps(dtype)


@every_dtype
@every_size
@pytest.mark.parametrize("columns", [1, 11])
def test_packed_triangle(dtype, size, columns):
    t = triangle(size, dtype)
    for kernel, part in [(Kernel.SOLVE_PACKED, np.tril(t)), (Kernel.SOLVE_PACKED_TRANSPOSED, np.tril(t).T)]:
        b = wide(random((size, columns), dtype, 1, "C"))
        expected = np.linalg.solve(wide(part), b)
        run(kernel, t, b)
        assert error(b, expected) < 20 * eps(dtype)


@every_dtype
@every_size
def test_lu_with_partial_pivoting(dtype, size):
    a = random((size, size), dtype)
    factors, p = a.copy(order="F"), np.empty_like(a)
    assert run(Kernel.LU, factors, p, threads=2) == 0
    lower = np.tril(wide(factors), -1) + np.eye(size)
    assert np.abs(lower).max() <= 1 + 4 * eps(dtype)
    assert error(lower @ np.triu(factors), p @ wide(a)) < 100 * eps(dtype)


@every_dtype
def test_tiny_pivots_are_replaced_and_counted(dtype):
    a = np.asfortranarray(np.diag([1, 0, 2, 1e-30]).astype(dtype))
    assert run(Kernel.LU, a, np.empty_like(a)) == 2
    assert np.abs(np.diag(a)).min() > 1e-9


@every_dtype
@every_size
@pytest.mark.parametrize("hermitian", [False, True])
@pytest.mark.parametrize("zero_diagonal", [False, True])
def test_symmetric_factorization(dtype, size, hermitian, zero_diagonal):
    hermitian = hermitian and np.dtype(dtype).kind == "c"
    size += size % 2
    star = (lambda m: m.conj().T) if hermitian else np.transpose
    a = random((size, size), dtype) / size
    a[np.arange(0, size, 2), np.arange(1, size, 2)] = random(size // 2, dtype, 1) / 9 + 1
    a = a + star(a)
    np.fill_diagonal(a, 0 if zero_diagonal else np.where(np.arange(size) % 3, 3, -3))
    factors, p, j = np.asfortranarray(np.tril(a)), np.empty_like(a), np.empty_like(a)
    assert run(Kernel.LDL_HERMITIAN if hermitian else Kernel.LDL_SYMMETRIC, factors, p, j, threads=2) == 0
    lower = np.tril(wide(factors))
    assert error(lower @ j @ star(lower), p @ wide(a) @ star(p)) < 100 * eps(dtype)


@every_dtype
@pytest.mark.parametrize("size", [1, 7, 130])
@pytest.mark.parametrize("symmetry", range(3), ids=["general", "symmetric", "hermitian"])
@pytest.mark.parametrize("border", [0, 40])
def test_threshold_pivoting_bounds_the_multipliers_and_delays_the_rest(dtype, size, symmetry, border):
    symmetry = min(symmetry, 1 + (np.dtype(dtype).kind == "c"))
    star = (lambda m: m.conj().T) if symmetry == 2 else np.transpose
    block, below = random((size, size), dtype), random((border, size), dtype, 1)
    block = block + star(block) if symmetry else block
    block[np.diag_indices(size)] *= size == 1  # no diagonal entry will do
    weak = np.arange(size) % 5 == 3  # these couple to the border alone
    block[weak] *= 1e-4 if border else 1
    block[:, weak] *= 1e-4 if border else 1
    factors, p, other = (
        np.asfortranarray(np.vstack([block, below])),
        np.empty_like(block),
        np.empty_like(block),
    )
    count = run(Kernel.THRESHOLD, factors, p, other, number=symmetry, threads=2)
    assert count == size - weak.sum() * bool(border)

    factors, rest = wide(factors), np.s_[count:size, count:]
    lower = np.tril(factors[:, :count], 0 if symmetry else -1) + np.eye(size + border, count) * (not symmetry)
    upper = other[:count, :count] @ star(lower[:size]) if symmetry else np.triu(factors[:count])
    schur = np.vstack([np.zeros((count, size - count)), factors[count:, count:]])
    if symmetry:
        schur[count:size] = np.tril(factors[rest]) + star(np.tril(factors[rest], -1))
    product = lower @ upper + np.hstack([np.zeros((size + border, count)), schur])
    columns = star(p) if symmetry else other.T
    assert error(product, np.vstack([p @ wide(block), below]) @ columns) < 1000 * eps(dtype)
    assert (np.abs(lower) <= 150 * np.abs(np.diag(lower))).all()


def test_nan_ends_a_factorization():
    a = random((200, 200))
    a[150, 150] = np.nan
    with pytest.raises(np.linalg.LinAlgError, match="NaN"):
        run(Kernel.LU, a, np.empty_like(a), threads=2)


@every_dtype
@pytest.mark.parametrize("shape", [(1, 1), (9, 0), (40, 25), (130, 130)])
def test_qr(dtype, shape):
    size, columns = shape
    a = random((size, size), dtype)
    q, r = a.copy(order="F"), np.empty((columns, columns), dtype, order="F")
    run(Kernel.QR, q, r)
    assert error(wide(q).conj().T @ q, np.eye(size)) < 30 * eps(dtype)
    assert error(wide(q[:, :columns]) @ np.triu(r), a[:, :columns]) < 30 * eps(dtype)


def graded(rows, columns, values, dtype):
    left, right = (np.linalg.qr(wide(random((n, len(values)), dtype, n)))[0] for n in (rows, columns))
    return np.array(left * values @ right.conj().T, dtype, order="F")


@every_dtype
@pytest.mark.parametrize("digits", [0.1, 0.4, 0.7])
def test_interpolative_decomposition_stops_at_the_tolerance(dtype, digits):
    tolerance, values = eps(dtype) ** digits, eps(dtype) ** np.linspace(0, 1, 100)
    a = graded(120, 300, values, dtype)
    order, coefficients = np.empty(300, np.intc), np.empty((110, 300), dtype)
    rank = run(Kernel.INTERPOLATE, a.copy(order="F"), coefficients, number=tolerance, index=order, threads=2)
    assert sorted(order) == list(range(300))
    assert 0 <= rank - np.sum(values > 2 * tolerance) <= 15
    rest = a[:, order[rank:]] - wide(a[:, order[:rank]]) @ coefficients[:rank, : 300 - rank]
    assert np.linalg.norm(rest, axis=0).max() <= 1.1 * tolerance * np.linalg.norm(a, axis=0).max()


def test_interpolative_decomposition_of_rank_zero_and_of_too_high_a_rank():
    order, room = np.empty(30, np.intc), np.empty((10, 30))
    assert run(Kernel.INTERPOLATE, np.zeros((20, 30), order="F"), room, number=0.1, index=order) == 0
    assert run(Kernel.INTERPOLATE, random((20, 30)), room, number=1e-3, index=order) == -1


@every_dtype
@pytest.mark.parametrize("size", [1, 5, 64, 200])
@pytest.mark.parametrize("threshold", [1e-3, 0.05, 10])
def test_dominant_subspace(dtype, size, threshold):
    values = 1e-6 ** (np.arange(size) / size)
    gram = graded(size, size, values, dtype)
    q = gram.copy(order="F")
    kept = run(Kernel.SPLIT_SPECTRUM, q, number=threshold)
    assert error(wide(q).conj().T @ q, np.eye(size)) < 100 * eps(dtype)
    assert np.sum(values > 1.5 * threshold) <= kept <= np.sum(values > threshold / 1.5)
    weak = wide(q[:, kept:])
    assert np.linalg.eigvalsh(weak.conj().T @ gram @ weak).max(initial=0) <= 1.5 * threshold


@every_dtype
@pytest.mark.parametrize("order", "CF")
def test_extend_add(dtype, order):
    index = np.r_[1, 4, 10:60, 62:100:3].astype(np.intc)
    a, b = random((len(index),) * 2, dtype), random((100, 100), dtype, 1, order)
    expected = b.copy()
    expected[np.ix_(index, index)] += a
    run(Kernel.EXTEND_ADD, a, b, index=index)
    assert np.array_equal(b, expected)


@every_dtype
@pytest.mark.parametrize("order", "CF")
def test_the_vectors_of_every_processor_give_the_product(dtype, order):
    """MULTIPLY takes the widest that this one has."""
    for rows, cols in [(1, 1), (3, 7), (16, 4), (37, 22), (130, 67)]:
        a, x = random((rows, cols), dtype, order=order), wide(random((cols, 1), dtype, 1))
        for kernel in (Kernel.MULTIPLY, Kernel.MULTIPLY_BY_QUADS):
            y = np.ones((rows, 1), x.dtype)
            run(kernel, a, x, y, number=-2)
            assert error(y, 1 - 2 * wide(a) @ x) < 1e-14


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_each_column_is_quantized_against_its_own_largest_entry(dtype):
    a = np.asfortranarray(random((53, 6), dtype) * np.float32([1, 1e-20, 1e20, 0, 3, 1]))
    stored = np.zeros(a.T.shape, wide(a).dtype)
    run(Kernel.QUANTIZE, a, stored)
    assert (abs(stored.T - a).max(axis=0) <= 1.42 * 2**-16 * abs(a).max(axis=0)).all()
    a[7, 2] = np.nan
    with pytest.raises(np.linalg.LinAlgError, match="NaN"):
        run(Kernel.QUANTIZE, a, stored)
