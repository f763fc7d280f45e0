"""Factors in a file, in a pickle, and out of core."""

import copy
import gzip
import os
import pickle
import resource
import signal
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import pcstrum
from pcstrum import gallery
from pcstrum._solver.saved.container import VERSION

from support.convergence import iterations
from support.numerics import error, every_dtype, random
from support.saved_samples import FIRST_FORMAT, SAMPLES
from support.systems import SMALL_FRONTS, curl_curl, diffusion, enclosed_flow, shuffled_columns, structured

POISSON = gallery.build("P3D", 14)
KINDS = {
    "dense": {"compression": "none"},
    "half": {"compression": "none", "precision": "half"},
    "blr": {"compression": "blr", "rtol": 1e-2, "min_separator": 30, "leaf_size": 32, "precision": "mixed"},
    "scaled": {"compression": "scaled", **SMALL_FRONTS},
    "randomized": {"compression": "randomized", **SMALL_FRONTS},
}


def check_same(factors, loaded, dtype=float):
    assert vars(loaded.stats) | {"threads": 0} == vars(factors.stats) | {"threads": 0}
    for trans in "NTH":
        for b in (random(factors.stats.rows, dtype), random((factors.stats.rows, 5), dtype)):
            assert np.array_equal(loaded.solve(b, trans), factors.solve(b, trans))


def reloaded(factors, folder):
    factors.save(folder / "factors")
    return pcstrum.load(folder / "factors")


@every_dtype
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("structure", ["general", "symmetric", "indefinite"])
def test_every_kind_solves_to_the_same_bits(dtype, kind, structure, tmp_path):
    factors = pcstrum.factorize(structured(POISSON, dtype, structure, dominance=0.7), **KINDS[kind])
    assert bool(factors.stats.compressed_fronts) == (KINDS[kind]["compression"] != "none")
    check_same(factors, reloaded(factors, tmp_path), dtype)


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda: enclosed_flow(30)[0].tocsr()[:-1, :-1], {"precision": "half"}),
        (lambda: shuffled_columns(gallery.build("C3D", 7)), {}),
        (lambda: diffusion(8, fixed=False), {}),
        (lambda: curl_curl(5), {"compression": "none"}),
        (
            lambda: gallery.build("P3D", 30),
            {"compression": "blr", "precision": "half", "error_analysis": True},
        ),
        (lambda: sp.csr_array((0, 0)), {}),
    ],
    ids=["delays", "matching", "null vector", "pinned", "stages", "empty"],
)
def test_all_that_the_solver_has_found_is_kept(make, options, tmp_path):
    factors = pcstrum.factorize(sp.csr_array(make()), **options)
    for other in (reloaded(factors, tmp_path), pickle.loads(pickle.dumps(factors)), copy.deepcopy(factors)):
        check_same(factors, other)
        check_same(factors, copy.copy(other))
        assert np.array_equal(other.null_space(), factors.null_space())


def test_loaded_factors_answer_and_refactor(tmp_path):
    A = POISSON - 2.2 * sp.identity(14**3)
    factors = pcstrum.factorize(A, compression="none")
    loaded = reloaded(factors, tmp_path)
    assert (loaded.inertia(), loaded.slogdet()) == (factors.inertia(), factors.slogdet())
    loaded.save(tmp_path / "factors")  # over the file that it is using
    check_same(factors, loaded)
    loaded.refactor(POISSON)
    assert loaded.inertia() == (0, 0, 14**3) and os.listdir(tmp_path) == ["factors"]


def sample(name, version, folder):
    """support/saved_samples.py wrote them. They must never be written again."""
    packed = Path(__file__).parent / f"format_{version}/{name}.gz"
    (path := folder / name).write_bytes(gzip.decompress(packed.read_bytes()))
    return path


@pytest.mark.parametrize(
    ("name", "version"), [(name, each) for name in SAMPLES for each in range(FIRST_FORMAT[name], VERSION + 1)]
)
def test_files_of_every_format_load(name, version, tmp_path):
    (make, options), path = SAMPLES[name], sample(name, version, tmp_path)
    A, factors = make(), pcstrum.load(path)
    b = A @ random(A.shape[0], A.dtype) if name == "singular" else None
    assert factors.stats.compression == options["compression"] and iterations(A, factors, b=b) <= 12
    assert np.array_equal(
        pcstrum.factorize(A, load=path).solve(b := A @ np.ones(A.shape[0])), factors.solve(b)
    )


@pytest.mark.parametrize("version", range(2, VERSION + 1))
def test_a_file_keeps_the_blocks_of_a_reducible_matrix(version, tmp_path):
    A, factors = SAMPLES["reducible"][0](), pcstrum.load(sample("reducible", version, tmp_path))
    assert "only its diagonal blocks" in str(factors.stats)
    assert np.allclose(factors.slogdet(), np.linalg.slogdet(A.toarray()), 1e-13, 0)
    x = random((A.shape[0], 2))
    assert error(factors.solve(A @ x), x) < 1e-14 and error(factors.solve(A.T @ x, "T"), x) < 1e-14


@pytest.mark.parametrize("version", range(2, VERSION + 1))
def test_a_file_keeps_the_rank_of_a_singular_matrix(version, tmp_path):
    A, factors = SAMPLES["singular"][0](), pcstrum.load(sample("singular", version, tmp_path))
    assert factors.inertia() == (30, 3, 63) and factors.slogdet() == (0, -np.inf)
    assert np.linalg.matrix_rank(null := factors.null_space()) == 3 and abs(A @ null).max() < 1e-13
    assert error(A @ factors.solve(b := A @ random(96)), b) < 1e-13
    with pytest.warns(RuntimeWarning, match="outside its range"):
        factors.solve(random(96))


def test_any_damage_is_refused(tmp_path):
    path, rng = tmp_path / "factors", np.random.default_rng(0)
    pcstrum.factorize(gallery.build("P3D", 4)).save(path)
    whole = path.read_bytes()
    places = [*range(64), *rng.integers(len(whole), size=300)]
    flipped = [whole[:at] + bytes([whole[at] ^ 1 << at % 8]) + whole[at + 1 :] for at in places]
    foreign = [whole + b"\n", whole * 2, rng.bytes(5000), pickle.dumps([1]), b"%%MatrixMarket"]
    for data in [*flipped, *(whole[:at] for at in places), *foreign]:
        path.write_bytes(data)
        with pytest.raises(ValueError, match=r"factors: it (is|does not hold)"):
            pcstrum.load(path)
    with pytest.raises(ValueError, match="not a regular file"):
        pcstrum.load(tmp_path)
    with pytest.raises(FileNotFoundError):
        pcstrum.load(tmp_path / "missing")


def test_the_options_save_and_load_and_refuse_another_matrix(tmp_path):
    path = tmp_path / "Saved Factors"
    check_same(
        pcstrum.factorize(POISSON, save=path), pcstrum.factorize(POISSON * (1 + 1e-15), load=str(path))
    )
    changed = POISSON.copy()
    changed.data[1] *= 1 + 1e-9
    for other in (changed, POISSON.astype(complex), gallery.build("P3D", 5)):
        with pytest.raises(ValueError, match="the factors of another matrix"):
            pcstrum.factorize(other, load=path)


@contextmanager
def full_disk(size):
    """No file can grow beyond this size."""
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def test_a_failed_save_leaves_the_old_file(tmp_path):
    (tmp_path / "factors").write_text("old")
    factors = pcstrum.factorize(POISSON)
    with pytest.raises(OSError, match="factors"), full_disk(100_000):
        factors.save(tmp_path / "factors")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]
    with pytest.raises(FileNotFoundError, match="missing/factors"):
        factors.save(tmp_path / "missing/factors")


def test_out_of_core_factors_may_be_twice_max_memory(tmp_path):
    A = gallery.build("P2D", 400)
    inside = pcstrum.factorize(A, compression="none")
    options = {"compression": "none", "max_memory": inside.stats.factor_bytes // 3}
    with pytest.raises(MemoryError):
        pcstrum.factorize(A, **options)
    descriptors = len(os.listdir("/proc/self/fd"))
    outside, b = pcstrum.factorize(A, out_of_core=tmp_path, **options), random(400**2)
    assert (
        np.array_equal(outside.solve(b), inside.solve(b)) and outside.stats.peak_bytes < options["max_memory"]
    )
    outside.refactor(2 * A)
    assert error(2 * outside.solve(b), inside.solve(b)) < 1e-10 and os.listdir(tmp_path) == []
    del outside
    assert len(os.listdir("/proc/self/fd")) == descriptors


@pytest.mark.parametrize("kind", KINDS)
def test_out_of_core_with_every_kind_and_a_full_disk(kind, tmp_path):
    b = random(14**3)
    solved = [
        pcstrum.factorize(POISSON, out_of_core=folder, **KINDS[kind]).solve(b) for folder in (None, tmp_path)
    ]
    assert np.array_equal(*solved)
    with pytest.raises(OSError, match="the file of the factors cannot grow"), full_disk(100_000):
        pcstrum.factorize(POISSON, out_of_core=tmp_path, **KINDS[kind])
    with pytest.raises(FileNotFoundError, match="out_of_core"):
        pcstrum.factorize(POISSON, out_of_core=tmp_path / "missing")
    assert os.listdir(tmp_path) == []
