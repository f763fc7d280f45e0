"""The set-up where memory is short."""

import pytest

import pcstrum
from pcstrum import gallery
from pcstrum._policy import choices
from pcstrum._runtime.memory import available_memory

from support.convergence import iterations

POISSON = gallery.build("P3D", 24)


def test_short_memory_compresses_harder_or_refuses():
    A = gallery.build("P3D", 40)
    exact = pcstrum.factorize(A, threads=1, precision="double").stats
    lean = pcstrum.factorize(A, threads=1, max_memory=0.43 * exact.factor_bytes).stats
    assert lean.compressed_fronts and lean.precision == "half" and "memory is short" in str(lean)
    for options in [{"max_memory": "100K"}, {"max_memory": exact.factor_bytes, "compression": "none"}]:
        with pytest.raises(MemoryError, match=r"needs up to \d+ MiB, but max_memory is") as refusal:
            pcstrum.factorize(A, **options)
        named = int(str(refusal.value).split()[5]) << 20
        stats = pcstrum.factorize(A, **options | {"max_memory": named}).stats
        assert "memory is short" not in str(stats) and named < 1.6 * stats.peak_bytes


def test_weak_factors_are_kept_if_stronger_ones_do_not_fit(monkeypatch):
    monkeypatch.setattr(choices, "acceptable_iterations", lambda *_: 2)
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
