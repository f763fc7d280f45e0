"""`factorize` as its users meet it: reuse, automatic choices, bad input and failure."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from numerics import error, iterations, random, structured
from threadpoolctl import threadpool_info

import pcstrum
from pcstrum import gallery
from pcstrum._runtime.team import Team
from pcstrum._solver import builder, choices, progress, search
from pcstrum._solver.memory import available_memory

CONVECTION, POISSON = gallery.build("C3D", 10), gallery.build("P3D", 24)
B = random(1000)
SMALL_FRONTS = {"rtol": 0.1, "min_separator": 20, "leaf_size": 16}


@pytest.mark.parametrize("compression", ["none", "randomized", "scaled"])
def test_refactor_reuses_the_analysis_for_the_same_pattern(compression):
    factors = pcstrum.factorize(
        structured(CONVECTION, float, "general"), compression=compression, **SMALL_FRONTS
    )
    for seed, dtype, structure in [
        (1, float, "general"),
        (2, complex, "hermitian"),
        (3, np.float32, "general"),
    ]:
        A = structured(CONVECTION, dtype, structure, seed)
        factors.refactor(A)
        assert factors.stats.analyses == 1
        assert np.array_equal(
            factors.solve(B), pcstrum.factorize(A, compression=compression, **SMALL_FRONTS).solve(B)
        )
    factors.refactor(gallery.build("P2D", 9))
    assert (factors.stats.analyses, factors.stats.rows) == (2, 81)


def test_refactor_keeps_a_matching_that_still_serves():
    A = CONVECTION[np.random.default_rng(0).permutation(1000)].tocsr()
    factors = pcstrum.factorize(A)
    A.data *= 1 + 0.1 * np.sin(np.arange(A.nnz))
    factors.refactor(A)
    assert factors.stats.analyses == 1 and error(A @ factors.solve(B), B) < 1e-12


def test_factors_neither_change_nor_need_the_callers_arrays():
    A, b = CONVECTION.copy(), B.copy()
    factors = pcstrum.factorize(A)
    factors.solve(b)
    assert (A != CONVECTION).nnz == 0 and np.array_equal(b, B)
    A.data[:], A.indices[:] = np.nan, 0
    assert error(CONVECTION @ factors.solve(b), b) < 1e-12


def test_vectors_of_any_type_and_layout():
    factors, block = pcstrum.factorize(CONVECTION), random((1000, 70), complex)
    for b in [block, np.ascontiguousarray(block), block.real[:, ::3], block[::-1, 0], list(range(1000))]:
        assert error(CONVECTION @ factors.solve(b), np.asarray(b)) < 1e-12
    assert factors.solve(np.zeros((1000, 0))).shape == (1000, 0)


def test_linear_operator_serves_scipy():
    M = pcstrum.factorize(CONVECTION, compression="scaled", **SMALL_FRONTS).aslinearoperator()
    x, info = spla.bicg(CONVECTION, B, M=M, maxiter=15, atol=0)
    assert info == 0 and error(CONVECTION @ x, B) < 2e-5


def test_solves_from_several_python_threads():
    factors = pcstrum.factorize(CONVECTION, threads=2)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(factors.solve, [k * B for k in range(1, 40)]))
    assert all(error(CONVECTION @ x, k * B) < 1e-12 for k, x in enumerate(results, 1))


def test_forked_child_solves_and_factors():
    script = (
        "import os, signal, threading, numpy as np, pcstrum, pcstrum.gallery\n"
        "A, b = pcstrum.gallery.build('P3D', 14), np.ones(14**3); factors = pcstrum.factorize(A, threads=2)\n"
        "x = factors.solve(b)\n"
        "busy = threading.Thread(target=lambda: [factors.solve(b) for _ in range(300)]); busy.start()\n"
        "for _ in range(5):\n"
        "    if not (child := os.fork()):\n"
        "        signal.alarm(100); own = pcstrum.factorize(A, threads=2)\n"
        "        os._exit(not (np.array_equal(factors.solve(b), x) and np.array_equal(own.solve(b), x)))\n"
        "    assert os.waitpid(child, 0)[1] == 0 and np.array_equal(factors.solve(b), x)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, timeout=200)


def test_defaults_follow_the_cost(monkeypatch):
    def chosen(A):
        stats = pcstrum.factorize(A).stats
        assert all(reason in str(stats) for reason in stats.reasons) and stats.reasons
        return stats.compression, stats.precision

    assert chosen(CONVECTION) == ("none", "double")
    monkeypatch.setattr(choices, "_SMALL_FLOPS", 1e8)
    assert chosen(gallery.build("P2D", 300)) == ("none", "single")
    monkeypatch.setattr(choices, "_COMPRESSIBLE_INTENSITY", 200)
    assert chosen(POISSON) == ("scaled", "single")


def test_single_precision_is_given_up_when_it_cannot_serve(monkeypatch):
    monkeypatch.setattr(choices, "_SMALL_FLOPS", 0)
    line = sp.diags([-1.0, 2, -1], [-1, 0, 1], (2000, 2000))
    stats = pcstrum.factorize(line @ line).stats
    assert stats.precision == "double" and "single precision was given up" in str(stats)


def test_weak_compression_is_tightened_and_the_choice_is_kept(monkeypatch):
    monkeypatch.setattr(search, "acceptable_iterations", lambda *_: 15)
    A = POISSON - 0.3 * sp.identity(24**3)  # waves without absorption
    factors = pcstrum.factorize(A, compression="scaled", min_separator=40)
    assert "was tightened" in str(factors.stats) and iterations(A, factors) <= 15
    before = factors.stats
    factors.refactor(2 * A)
    assert (factors.stats.rtol, factors.stats.reasons) == (before.rtol, before.reasons)
    monkeypatch.undo()
    assert pcstrum.factorize(A, compression="scaled", min_separator=40, rtol=0.2).stats.rtol == 0.2


def test_null_space_does_not_cost_the_compression():
    A = POISSON - sp.diags(POISSON @ np.ones(24**3))
    factors = pcstrum.factorize(A, compression="scaled")
    assert factors.stats.compressed_fronts and "tightened" not in str(factors.stats)
    assert iterations(A, factors, b=A @ random(24**3)) <= 15


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_scale_does_not_change_the_iterations(scale):
    counts = [
        iterations(A, pcstrum.factorize(A, precision="single", **SMALL_FRONTS))
        for A in (CONVECTION, scale * CONVECTION)
    ]
    assert counts[0] == counts[1] < 20


@pytest.mark.parametrize(
    "A, options, message",
    [
        (sp.csr_array(np.ones((2, 3))), {}, "rectangular"),
        (sp.csr_array([[1.0, 1], [0, 0]]), {}, "structurally singular"),
        (sp.csr_array([[0.0, 1, 1], [1, 0, 0], [1, 0, 0]]), {}, "structurally singular"),
        (sp.csr_array([[np.nan]]), {}, "NaN"),
        (sp.csr_array([[np.inf]]), {}, "Inf"),
        (np.eye(2), {}, "sparse"),
        (CONVECTION, {"rtol": 2}, "rtol"),
        (CONVECTION, {"grid": (3, 3, 3)}, "grid"),
        (CONVECTION, {"ordering": "geometric"}, "grid"),
        (CONVECTION, {"symmetry": "symmetric"}, "neither symmetric nor Hermitian"),
        (-POISSON, {"symmetry": "positive_definite"}, "positive diagonal"),
    ],
)
def test_bad_input_is_named(A, options, message):
    with pytest.raises((ValueError, TypeError, np.linalg.LinAlgError), match=message):
        pcstrum.factorize(A, **options)


def test_refactor_takes_other_options_and_keeps_the_analysis():
    A, b = gallery.build("P3D", 14), random(14**3)
    factors = pcstrum.factorize(A, **SMALL_FRONTS)
    assert factors.stats.compressed_fronts > 0 and error(A @ factors.solve(b), b) > 1e-6
    factors.refactor(A, compression="none", threads=3)
    assert error(A @ factors.solve(b), b) < 1e-12
    assert (factors.stats.analyses, factors.stats.rtol, factors.stats.threads) == (1, None, 3)
    with pytest.raises(ValueError, match="neither symmetric"):
        factors.refactor(gallery.build("C3D", 14), symmetry="symmetric")
    factors.refactor(2 * A)
    assert error(2 * A @ factors.solve(b), b) < 1e-12
    factors.refactor(A, ordering="metis")
    assert (factors.stats.analyses, factors.stats.ordering) == (2, "metis")


@pytest.mark.parametrize("compression", ["randomized", "scaled"])
def test_root_blocks_tile_the_root(compression):
    stats = pcstrum.factorize(gallery.build("P3D", 16), compression=compression, **SMALL_FRONTS).stats
    blocks, root = stats.root_blocks, stats.levels[0]
    leaves = [
        b for b in blocks if not any(b.start <= o.start and o.stop <= b.stop and o != b for o in blocks)
    ]
    assert [0] + [b.stop for b in leaves] == [b.start for b in leaves] + [root.max_separator]
    assert max(b.rank for b in blocks) == root.max_rank
    assert sum(level.factor_bytes for level in stats.levels) == stats.factor_bytes < stats.peak_bytes


def test_refused_matrix_leaves_the_factors_as_they_were():
    factors = pcstrum.factorize(CONVECTION)
    for bad in [np.nan * CONVECTION, 0 * CONVECTION]:
        with pytest.raises((ValueError, np.linalg.LinAlgError)):
            factors.refactor(bad)
        assert error(CONVECTION @ factors.solve(B), B) < 1e-12
    with pytest.raises(ValueError, match=r"shape \(1000,\)"):
        factors.solve(np.ones(999))


def test_short_memory_compresses_harder_or_refuses():
    A = gallery.build("P3D", 32)
    exact = pcstrum.factorize(A, threads=1, precision="double").stats
    lean = pcstrum.factorize(A, threads=1, max_memory=0.55 * exact.factor_bytes).stats
    assert lean.compressed_fronts and lean.precision == "single" and "memory is short" in str(lean)
    for options in [{"max_memory": "100K"}, {"max_memory": exact.factor_bytes, "compression": "none"}]:
        with pytest.raises(MemoryError, match=r"needs at least [\d.]+ MiB, but max_memory is"):
            pcstrum.factorize(A, **options)


def test_weak_factors_are_kept_if_stronger_ones_do_not_fit(monkeypatch):
    monkeypatch.setattr(search, "acceptable_iterations", lambda *_: 2)
    A, options = gallery.build("P3D", 32), {"threads": 1, "compression": "scaled", "min_separator": 48}
    exact = pcstrum.factorize(A, **options).stats
    assert exact.rtol < 1e-4 and exact.precision == "double"
    with pytest.warns(RuntimeWarning, match="the factors are weak"):
        factors = pcstrum.factorize(A, max_memory=0.7 * exact.factor_bytes, **options)
    assert "stronger ones do not fit" in str(factors.stats) and iterations(A, factors) <= 15


def test_available_memory_heeds_the_tightest_cgroup(tmp_path):
    files = {
        "proc/meminfo": "MemTotal: 900 kB\nMemAvailable: 800 kB\n",
        "proc/self/cgroup": "0::/job/step\n",
        "sys/fs/cgroup/job/step/memory.max": "max\n",
        "sys/fs/cgroup/job/step/memory.current": "10\n",
        "sys/fs/cgroup/job/memory.max": "5000\n",
        "sys/fs/cgroup/job/memory.current": "3000\n",
        "sys/fs/cgroup/job/memory.stat": "anon 2500\ninactive_file 500\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert available_memory(tmp_path) == 2500
    (tmp_path / "proc/self/cgroup").unlink()
    assert available_memory(tmp_path) == 800 * 1024


def mapped_bytes():
    with open("/proc/self/statm") as file:
        return int(file.read().split()[0]) * os.sysconf("SC_PAGESIZE")


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("compression", ["none", "randomized", "scaled"])
def test_each_allocation_may_fail(compression, monkeypatch):
    def failing_team(*arguments):
        team = Team(*arguments)
        team.fail_allocation(number)
        return team

    monkeypatch.setattr(builder, "Team", failing_team)
    options = {"compression": compression, "precision": "double", "threads": 2, **SMALL_FRONTS}
    A = gallery.build("C3D", 12)
    for number in count(1):
        try:
            x = pcstrum.factorize(A, grid=(12, 12, 12), **options).solve(A @ np.ones(12**3))
            break
        except MemoryError as failure:
            assert "out of memory" in str(failure)
        if number == 3:
            mapped = mapped_bytes()
    assert number > 8 and error(x, np.ones(12**3)) < 0.5
    assert mapped_bytes() - mapped < (number - 3) * 2**21  # each team maps at least twice this


def test_interrupt_ends_a_factorization():
    script = (
        "import pcstrum, pcstrum.gallery, pcstrum._solver.progress as p; p._PATIENCE = 0\n"
        "A = pcstrum.gallery.build('C3D', 56)\n"
        "pcstrum.factorize(A, compression='none', grid=(56,) * 3, progress=True)"
    )
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE) as child:
        assert b"pcstrum: factoring" in child.stderr.read(20)
        child.send_signal(signal.SIGINT)
        rest = child.stderr.read()
    assert b"KeyboardInterrupt" in rest and b"100%" not in rest


def test_interrupt_does_not_wait_for_metis():
    script = (
        "import pcstrum, pcstrum.gallery, signal, threading\n"
        "def start(thread, start=threading.Thread.start):\n"
        "    start(thread); signal.setitimer(signal.ITIMER_REAL, 0.01)\n"
        "threading.Thread.start = start; signal.signal(signal.SIGALRM, signal.default_int_handler)\n"
        "try: pcstrum.factorize(pcstrum.gallery.build('P3D', 80), ordering='metis')\n"
        "except KeyboardInterrupt: print('left running', threading.active_count() - 1)"
    )
    assert subprocess.check_output([sys.executable, "-c", script]) == b"left running 1\n"


def test_progress_bar_waits_and_then_finishes(capsys, monkeypatch):
    with progress.progress_bar(lambda: 0.5) as update:
        monkeypatch.setattr(progress, "_PATIENCE", 1e9)
        update()
        assert capsys.readouterr().err == ""
        monkeypatch.setattr(progress, "_PATIENCE", 0)
        update()
    assert [part[-4:].strip() for part in capsys.readouterr().err.rstrip().split("\r")[1:]] == ["50%", "100%"]


def test_blas_threads_and_subnormal_numbers_are_left_as_found():
    before = [library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"]
    pcstrum.factorize(CONVECTION, threads=2).solve(B)
    assert [
        library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"
    ] == before
    assert np.float64(1e-300) * 1e-20 > 0
