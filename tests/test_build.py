"""What setup.py makes of the packages that it finds, with stand-ins for them on PYTHONPATH."""

import pytest

from support.processes import ROOT, python, succeeded

pytest.importorskip("setuptools")

# As pip does, it starts the build with a PYTHONPATH of its own.
ISOLATION = """\
import os, subprocess, sys
variables = os.environ | {"PYTHONPATH": "/nowhere/pip-build-env-1/site", "PYTHONNOUSERSITE": "1"}
sys.exit(subprocess.run([sys.executable, *sys.argv[1:]], env=variables).returncode)
"""
both_ways = pytest.mark.parametrize("front", [[], ["-c", ISOLATION]], ids=["plain", "isolated"])


def call(function, front, folder):
    script = f"import os, runpy; os.chdir({str(ROOT)!a}); print(runpy.run_path('setup.py')[{function!a}]())"
    return python(*front, "-c", script, PYTHONPATH=str(folder))


@both_ways
def test_numpy_on_pythonpath_is_seen(front, tmp_path):
    for version, is_held in [("1.26.4", True), ("2.3.10rc1", False)]:
        (tmp_path / "numpy.py").write_text(f"__version__ = {version!r}")
        assert ("numpy<2" in succeeded(call("dependencies", front, tmp_path))) == is_held


@both_ways
def test_an_ilp64_scipy_is_refused(front, tmp_path):
    (tmp_path / "scipy").mkdir()
    for is_wide in (True, False):
        facts = {"Build Dependencies": {"blas": {"has ilp64": True, "cython blas ilp64": is_wide}}}
        (tmp_path / "scipy/__init__.py").write_text(f"def show_config(mode): return {facts}")
        result = call("refuse_64_bit_blas", front, tmp_path)
        assert result.returncode == is_wide == ("64-bit integers (ILP64)" in result.stdout)
