"""Affinity masks and OpenMP's binding, on real cores."""

import pytest

from support.placement import NO_OTHER_BOUNDS, printed, two_cores
from support.processes import python, succeeded


def placements(cores, script, **variables):
    start = f"import os; os.sched_setaffinity(0, {cores}); from support.placement import show\n"
    return printed(succeeded(python("-c", start + script, **NO_OTHER_BOUNDS, **variables)))


def test_workers_follow_the_mask_of_the_caller():
    a, b = two_cores()
    script = f"for cores in [{a}], [{a}, {b}], [{b}]: os.sched_setaffinity(0, cores); show(2)"
    assert placements([a, b], script) == [[2, cores, [cores]] for cores in ([a], [a, b], [b])]


@pytest.mark.parametrize("policy", ["true", "spread", "master", "false"])
def test_threads_fill_the_places_of_openmp(policy):
    a, b = two_cores()
    expected = {"master": [1, [a], []], "false": [2, [a, b], [[a, b]]]}.get(policy, [2, [a], [[b]]])
    assert placements([a, b], "show()", OMP_PROC_BIND=policy, OMP_PLACES="threads") == [expected]


def test_places_do_not_reach_beyond_the_mask():
    a, b = two_cores()
    assert placements([b], "show()", OMP_PROC_BIND="true", OMP_PLACES=f"{{{a}}},{{{b}}}") == [[1, [b], []]]


def test_children_of_the_command_get_all_the_places():
    a, b = two_cores()
    script = "from pcstrum._tools.children import run_module\n"
    script += "print(run_module('support.placement', seconds=100).stdout)"
    assert placements([a, b], f"show()\n{script}", OMP_PROC_BIND="true")[1] == [2, [a], [[b]]]
