import json
import math
import signal
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest

from pcstrum import gallery
from pcstrum._tools.arguments import parse
from pcstrum._tools.solvers.problem import load
from pcstrum._tools.tuning import command
from pcstrum._tools.tuning.goal import Goal, is_hopeless
from pcstrum._tools.tuning.search import Search
from pcstrum._tools.tuning.trials import Trial, TrialStore
from pcstrum._tools.world import World

from support.command import (
    as_petsc_reads,
    command_line,
    complaint,
    needs_matplotlib,
    needs_mpi,
    needs_petsc,
    report,
    run,
)
from support.processes import ENVIRONMENT
from support.samples import matrix_market

TUNE = ["tune", "P3D:14", "--for", "memory", "-o", "best.opts"]
FIRST_FORMAT = """{"pcstrum_trials_format": 1, "searches": {"key": [{
    "options": {"pc_hssmf_rtol": "0.1"}, "outcome": "converged", "chosen": {"compression": "scaled"},
    "analyses": 1, "analysis_seconds": 0.5, "factor_seconds": 2.0, "solve_seconds": 0.25, "iterations": 9,
    "factor_bytes": 100, "peak_bytes": 200}]}}"""


def tune_here(*words, **options):
    arguments = parse([*TUNE, *words])
    vars(arguments).update(options=options, inputs=[], json_output=None)
    assert command.main(arguments, World()) == 0
    return Path("best.opts").read_text()


@needs_petsc
@needs_matplotlib
def test_the_file_saves_memory_and_the_trials_share_one_analysis():
    name = "a\n-ksp_type cg.mtx"  # which must stay a comment
    Path(name).write_bytes(matrix_market(gallery.build("P3D", 14)))
    found = report("tune", name, *TUNE[2:], "--plot", "plot.svg", "-ksp_rtol", "1e-6")
    defaults, *others = (trial for trial in found["trials"] if trial["peak_bytes"])
    assert len(others) > 3 and {trial["analyses"] for trial in others} == {1}
    assert as_petsc_reads("best.opts") == found["options"] and found["options"]["ksp_rtol"] == "1e-6"
    tuned = report("solve", name, "-options_file", "best.opts")
    assert (
        tuned["factor_bytes"] < 0.6 * defaults["factor_bytes"]
        and tuned["peak_bytes"] < defaults["peak_bytes"]
    )
    assert "Time against memory" in Path("plot.svg").read_text()


def test_an_interrupted_search_goes_on_where_it_was():
    words = command_line(["tune", "P3D:20", *TUNE[2:]])
    with subprocess.Popen(words, env=ENVIRONMENT, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        next(line for line in child.stdout if line.split()[0] == b"2")
        child.send_signal(signal.SIGINT)
        assert child.communicate()[1] == b"pcstrum: interrupted\n" and child.returncode == 130
    assert [path.name for path in Path().iterdir()] == ["best.opts.trials.json"]
    (kept,) = json.loads(Path("best.opts.trials.json").read_text())["searches"].values()
    trials = report("tune", "P3D:20", *TUNE[2:])["trials"]
    assert 2 <= len(kept) < len(trials) and trials[: len(kept)] == kept


@needs_mpi
def test_on_two_ranks():
    found = report(*TUNE, ranks=2)
    assert found["improved"] and "-pc_hssmf_precision half" in Path("best.opts").read_text()


def test_a_gain_that_the_rerun_does_not_confirm_is_dropped(monkeypatch):
    def worse_than_the_defaults(search, options):
        trial, result = from_scratch(search, options)
        return replace(trial, peak_bytes=2**40) if options else trial, result

    from_scratch = Search._from_scratch
    monkeypatch.setattr(Search, "_from_scratch", worse_than_the_defaults)
    written = tune_here()
    assert "did not confirm" in written and "pc_hssmf" not in written


def test_given_options_stay_fixed(capsys):
    assert "-pc_hssmf_precision double" in tune_here(pc_hssmf_precision="double")
    shown = capsys.readouterr().out
    assert "compression scaled" in shown and "single" not in shown


def test_a_spent_budget_gives_the_defaults():
    written = tune_here("--budget", "1e-9")
    assert "untried" in written and "-pc_python_type pcstrum.HSSMF" in written and "pc_hssmf" not in written


def test_trials_that_cannot_win_are_cut_short():
    unbeatable = Trial({}, "converged", {"compression": "none"}, factor_bytes=1, peak_bytes=1)
    search = Search(load("P3D:10"), World(), Goal("memory", 1), {}, math.inf)
    assert search.run([unbeatable], lambda trial, is_new: None) is unbeatable
    assert {(trial.outcome, trial.iterations) for trial in search.trials[1:]} == {("cut short", 0)}
    slow, fast = ([rate**step for step in range(12)] for rate in (0.99, 0.3))
    assert is_hopeless(slow, 1e-8, elapsed=1, allowed=3) and not is_hopeless(fast, 1e-8, elapsed=1, allowed=3)


def test_many_solves_favour_a_longer_set_up():
    quick = Trial({}, "converged", factor_seconds=1, solve_seconds=1)
    thorough = Trial({}, "converged", factor_seconds=5, solve_seconds=0.1)
    assert Goal("time", 1).prefers(quick, thorough) and Goal("time", 10).prefers(thorough, quick)


def test_stored_trials_of_the_first_format_open_and_are_kept():
    path = Path("trials")
    path.write_text(FIRST_FORMAT)
    TrialStore(path).add("another", Trial({}, "cut short"))
    (trial,) = TrialStore(path).trials("key")
    assert (trial.seconds(4), trial.peak_bytes, trial.label) == (3.0, 200, "rtol 0.1")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (FIRST_FORMAT.replace(": 1,", ": 2,", 1), "upgrade pcstrum"),
        (FIRST_FORMAT.replace("200", '"many"'), "damaged"),
        (FIRST_FORMAT[:50], "damaged"),
    ],
    ids=["newer", "edited", "cut"],
)
def test_other_files_are_refused_and_left_alone(text, cause):
    Path("best.opts.trials.json").write_text(text)
    assert cause in complaint(run(*TUNE, without=("petsc4py",)))
    assert Path("best.opts.trials.json").read_text() == text
