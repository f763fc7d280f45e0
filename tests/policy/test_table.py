"""The policy from a table: no matrix, no factors and no ranks."""

from dataclasses import replace

import numpy as np
import pytest

from pcstrum._policy import choices
from pcstrum._policy.choices import Application
from pcstrum._policy.options import Options
from pcstrum._policy.records import (
    Caller,
    Conditioning,
    Diagnosis,
    Fault,
    History,
    Measurements,
    Need,
    Plan,
    Task,
    Trial,
)
from pcstrum._policy.remedies import next_plan

KRYLOV, PREONLY = Caller(Need.OPERATOR), Caller(Need.SOLUTION)
PACKAGE = Caller(Need.SOLUTION, prefers_refinement=True)
SHELL, INCLUSION = Conditioning(compliance=1e3), Conditioning(contrast=1e7)


def task(intensity=2000, entries=1e8, caller=KRYLOV, options=None, history=None, **measured):
    sizes = Measurements(200_000, 10**7, 3000, intensity * entries, entries, 5 * entries, **measured)
    return Task(Options(**options or {}), sizes, caller, history or History())


@pytest.mark.parametrize(
    ("given", "compression", "precision", "rtol"),
    [
        (task(entries=1e5, intensity=100), "none", "double", 0),
        (task(intensity=400), "none", "half", 0),
        (task(), "blr", "half", 5e-4),
        (task(matched=True), "blr", "single", 5e-4),
        (task(has_decoupled_rows=True), "blr", "single", 5e-4),
        (task(is_double=False), "blr", "single", 5e-4),
        (task(conditioning=INCLUSION), "blr", "single", 2e-5),
        (task(conditioning=SHELL), "none", "mixed", 0),
        (task(conditioning=Conditioning(compliance=100), intensity=5000), "blr", "mixed", 5e-6),
        (task(conditioning=Conditioning(compliance=1e9)), "none", "double", 0),
        (task(caller=PREONLY), "none", "double", 0),
        (task(caller=PACKAGE), "blr", "half", 5e-4),
        (task(caller=PACKAGE, intensity=1000), "none", "double", 0),
        (task(caller=PACKAGE, history=History(wants_exact=True)), "none", "double", 0),
        (task(caller=PREONLY, history=History(exact_misfits=True)), "blr", "half", 5e-4),
        (task(options={"compression": "none"}), "none", "double", 0),
        (task(options={"precision": "double"}), "blr", "double", 5e-4),
        (task(options={"rtol": 1e-2}), "blr", "half", 1e-2),
        (task(options={"rtol": 1e-6}), "blr", "single", 1e-6),
        (task(options={"compression": "scaled", "rtol": 1e-4}), "scaled", "mixed", 1e-4),
    ],
)
def test_first_plan(given, compression, precision, rtol):
    plan = choices.first_plan(given)
    assert (plan.compression, plan.precision, plan.rtol) == (compression, precision, rtol)


def lost(stiffness):
    return Diagnosis(Fault.LOST_MODE, definite=True, trial=Trial(np.inf, lost_stiffness=stiffness))


SLOW = Diagnosis(Fault.SLOW, compressed=True, definite=True, flop_share=0.2, trial=Trial(60))


@pytest.mark.parametrize(
    ("given", "found", "changes"),
    [
        (task(intensity=400), lost(1e-5), {"precision": "single"}),
        (task(intensity=400), lost(1e-9), {"precision": "double"}),
        (task(), SLOW, {"compression": "none", "precision": "single"}),
        (task(intensity=5000), SLOW, {"compression": "blr", "rtol": 5e-4 / 30}),
        (task(options={"rtol": 0.1}), SLOW, {"compression": "scaled", "rtol": 0.1, "precision": "half"}),
        (task(), Diagnosis(Fault.MEMORY), {"compression": "scaled"}),
        (task(caller=PREONLY), Diagnosis(Fault.UNSTABLE), {"pivoting": True}),
        (task(caller=PREONLY), Diagnosis(Fault.NULL_SPACE), {"null_pivot": 1e-12}),
        (task(caller=PREONLY), Diagnosis(Fault.SCALING), {"equilibrated": True}),
        (task(caller=PREONLY), Diagnosis(Fault.MEMORY), None),
        (task(options={"compression": "blr", "rtol": 0.1}), SLOW, None),
        (task(), Diagnosis(), None),
    ],
)
def test_remedy(given, found, changes):
    revised = next_plan(choices.first_plan(given), found, given)
    assert (revised and {name: getattr(revised, name) for name in changes}) == changes


@pytest.mark.parametrize("fault", Fault)
@pytest.mark.parametrize(
    "options",
    [{}, {"compression": "blr"}, {"compression": "scaled"}, {"rtol": 0.1}, {"precision": "single"}]
    + [{"symmetry": "symmetric"}],
    ids=str,
)
def test_remedies_run_out_and_respect_the_options(fault, options):
    given = task(options=options)
    plans = [choices.first_plan(given)]
    while revised := next_plan(plans[-1], Diagnosis(fault, "why", plans[-1].compression != "none"), given):
        assert len(plans) < 12 and len(revised.reasons) > len(plans[-1].reasons)
        plans.append(revised)
    last = plans[-1]
    assert last.rtol == options.get("rtol", last.rtol) and not (last.double and "precision" in options)
    assert not (last.match and "symmetry" in options)
    if given.options.asks_for_compression and last.compression == "none":
        assert any("although the options ask for it" in reason for reason in last.reasons)


@pytest.mark.parametrize(
    ("need", "is_definite", "ritz_value", "expected"),
    [
        (Need.OPERATOR, False, -1, Application.PLAIN),
        (Need.DEFINITENESS, True, 1, Application.PLAIN),
        (Need.DEFINITENESS, False, 1, Application.REFINED),
        (Need.CONTRACTION, True, 1.2, Application.PLAIN),
        (Need.CONTRACTION, True, 2.5, Application.REFINED),
        (Need.SOLUTION, True, 1, Application.JUDGED),
        (None, True, 1, Application.JUDGED),
        (Need.AS_FACTORED, True, 1, Application.PLAIN),
    ],
)
def test_application(need, is_definite, ritz_value, expected):
    found = replace(SLOW, fault=None, trial=Trial(5, ritz_values=np.array([1, ritz_value])))
    assert choices.application(Options(), Caller(need), Plan("blr"), found, False, is_definite) == expected


def test_after_hard_matrices_the_first_choices_get_ever_rarer_chances():
    plan = Plan(revised=True)
    chances = [count for count in range(1, 33) if not choices.plan_to_resume(History(plan, count))]
    assert chances == [1, 2, 4, 8, 16, 24, 32]
