"""The benchmark scripts, on tiny systems."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

from pcstrum import gallery

from support.processes import mpiexec, succeeded

pytest.importorskip("petsc4py")
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks read /proc")

FOLDER = Path(__file__).resolve().parents[1] / "benchmarks"


@pytest.fixture
def run(tmp_path):
    """Runs a script; gives the cells of each table row under its first one, and all results so far."""
    results = tmp_path / "results.jsonl"

    def run(script, arguments):
        command = [sys.executable, FOLDER / script, "--small", "--results", results, "--cache", tmp_path]
        finished = subprocess.run(command + arguments.split(), capture_output=True, text=True, timeout=300)
        assert finished.returncode == 0, finished.stderr
        rows = [line[2:-2].split(" | ") for line in finished.stdout.splitlines() if line.startswith("|")]
        return {row[0]: row[1:] for row in rows}, list(map(json.loads, results.read_text().splitlines()))

    return run


def test_figures(run):
    rows, (record,) = run("figures.py", "--parts compression")
    assert record["status"] == "solved" and record["residual"] <= 2e-6
    assert (record["compression"], record["precision"]) == ("randomized", "double")
    assert rows["iterations"][0] == str(record["its"])


def test_paper(run):
    rows, records = run("paper.py", "--parts P2D")
    assert [record["compression"] for record in records] == ["randomized", "randomized", "none"]
    assert all(record["status"] == "solved" for record in records)
    exact_entries_exponent = list(rows)[-1]
    assert 1 < float(exact_entries_exponent) < 1.5  # N log N


def test_a_comparison_is_cut_off_resumed_and_rerun(run):
    for limit in (0.0001, 600):
        run("compare.py", f"--parts iterative --problems P3D --rerun pcstrum --limit {limit}")
    rows, records = run("compare.py", "--parts columns --problems P3D --resume")
    assert [record["status"] for record in records] == ["cut off", "solved"]
    assert float(rows["P3D 12"][0]) == pytest.approx(records[-1]["apply_s"], rel=0.01)


def model_table(*arguments):
    output = subprocess.check_output([sys.executable, FOLDER / "model.py", *map(str, arguments)], text=True)
    rows = (line.strip("| ").replace(",", "").split(" | ") for line in output.strip().splitlines()[4:])
    return {name: list(map(float, figures)) for name, *figures in rows}


def test_model_of_many_ranks():
    """An enlarged tree must cost about what the real one does."""
    real, enlarged = model_table(60, "--ranks", 1, 16), model_table(40, "--points", 60**3, "--ranks", 1, 16)
    assert real["shared fronts"][0] == real["factorization MiB sent"][0] == 0
    for name in ("analysis MiB sent", "factorization MiB sent", "most MiB of factors"):
        assert 0.7 < enlarged[name][1] / real[name][1] < 1.4, name


def test_counts_on_several_ranks(tmp_path):
    matrix = gallery.build("P3D", 33)
    sp.save_npz(tmp_path / "small.npz", matrix)
    np.savez(tmp_path / "small.extra.npz", rhs=np.ones(33**3))
    pytest.importorskip("mpi4py")
    output = succeeded(
        mpiexec(3, sys.executable, FOLDER / "through_petsc.py", tmp_path / "small.npz", "-count")
    )
    record = json.loads(output.splitlines()[-1])
    assert record["errors"][0] < 1e-4 and min(record["analysis_sent_mb"] + record["factor_sent_mb"]) > 0
    assert sum(record["received_mb"]) > sum(record["analysis_sent_mb"] + record["factor_sent_mb"])
