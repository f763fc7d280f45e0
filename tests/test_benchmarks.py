"""The benchmarks, on tiny systems."""

import json
import os
import subprocess
import sys
from importlib import import_module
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
    """Gives the cells of each table row under its first one, and all results so far."""
    results = tmp_path / "results.jsonl"

    def run(arguments):
        command = [sys.executable, FOLDER / "run.py", "--small", "--results", results, "--folder", tmp_path]
        finished = subprocess.run(command + arguments.split(), capture_output=True, text=True, timeout=300)
        assert finished.returncode == 0, finished.stderr
        rows = [line[2:-2].split(" | ") for line in finished.stdout.splitlines() if line.startswith("|")]
        return {row[0]: row[1:] for row in rows}, list(map(json.loads, results.read_text().splitlines()))

    return run


def test_a_result_carries_its_commit_and_machine(run):
    rows, (record,) = run("compression")
    assert record["status"] == "solved" and record["residual"] <= 2e-6
    assert (record["compression"], record["precision"]) == ("randomized", "double")
    assert rows["iterations"][0] == str(record["its"])
    assert record["commit"] and f"{len(os.sched_getaffinity(0))} cores" in record["machine"]


def test_paper(run):
    rows, records = run("paper --systems P2D")
    assert [record["compression"] for record in records] == ["randomized", "randomized", "none"]
    assert all(record["status"] == "solved" for record in records)
    exact_entries_exponent = list(rows)[-1]
    assert 1 < float(exact_entries_exponent) < 1.5  # N log N


def test_a_comparison_is_cut_off_resumed_and_rerun(run):
    for limit in (0.0001, 600):
        run(f"iterative --systems P3D_30 --rerun pcstrum --limit {limit}")
    rows, records = run("columns --systems P3D_30 --resume")
    assert [record["status"] for record in records] == ["cut off", "solved"]
    assert float(rows["P3D_30"][0]) == pytest.approx(records[-1]["apply_s"], rel=0.01)


def test_the_rows_for_uncompressed_factors_run_in_the_precision_that_they_name(run):
    _, records = run("exact --systems P3D_8 --repeat 1")
    assert [record["precision"] for record in records[1:]] == ["single", "double"]


def test_a_refactorization_gets_other_values(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(FOLDER / "programs")
    _, (first, _), (second, _) = import_module("workload").events(stored(tmp_path, 5), 0, 0, True)
    assert np.array_equal(first.indices, second.indices) and (first.data != second.data).all()


def stored(folder, side):
    sp.save_npz(folder / "small.npz", gallery.build("P3D", side))
    np.savez(folder / "small.extra.npz", rhs=np.ones(side**3))
    return folder / "small.npz"


def modelled(*arguments):
    command = [sys.executable, FOLDER / "programs/model.py", *map(str, arguments), "--ranks", "1", "16"]
    return json.loads(subprocess.check_output(command))["columns"]


def test_model_of_many_ranks():
    """An enlarged tree must cost about what the real one does."""
    real, enlarged = modelled(60), modelled(40, "--points", 60**3)
    assert real["1"]["shared fronts"] == real["1"]["factorization, MiB sent"] == 0
    for name in ("analysis, MiB sent", "factorization, MiB sent", "most MiB of factors"):
        assert 0.7 < enlarged["16"][name] / real["16"][name] < 1.4, name


def test_counts_on_several_ranks(tmp_path):
    pytest.importorskip("mpi4py")
    program = FOLDER / "programs/through_petsc.py"
    output = succeeded(mpiexec(3, sys.executable, program, stored(tmp_path, 33), "pcstrum", "count=1"))
    record = json.loads(next(line for line in output.splitlines() if line.startswith("{")))
    assert record["errors"][0] < 1e-4 and min(record["analysis_sent_mb"] + record["factor_sent_mb"]) > 0
    assert sum(record["received_mb"]) > sum(record["analysis_sent_mb"] + record["factor_sent_mb"])
