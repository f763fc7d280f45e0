"""The benchmark scripts, on tiny systems."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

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


def test_model_of_many_ranks():
    command = [sys.executable, FOLDER / "model.py", "P3D", "24", "--ranks", "1", "16"]
    one, many = (line.split(" | ") for line in subprocess.check_output(command, text=True).splitlines()[4:6])
    assert one[1:4] == ["0", "1", "1"] and 8 < float(many[3]) <= 16 and 1 <= float(many[4]) < 1.3
