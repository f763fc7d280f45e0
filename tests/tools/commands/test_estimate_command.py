import json

import pcstrum
from pcstrum import gallery

from support.command import run


def test_it_prints_what_analyze_gives_for_each_rank():
    words = "estimate", "E3D:8", "--ranks", "3", "-pc_hssmf_precision", "single"
    expected = pcstrum.analyze(gallery.build("E3D", 8), precision="single").estimate(3)
    found = json.loads(run(*words, "--json", without=("petsc4py",)).stdout)
    assert found["peak_bytes_by_rank"] == list(expected.peak_bytes_by_rank)
    assert (found["precision"], found["flops"]) == ("single", expected.flops)
    assert run(*words).stdout.endswith(f"{expected}\n")


def test_a_wrong_option_is_named():
    finished = run("estimate", "P3D:5", "-pc_hssmf_rtl", "0.1")
    assert finished.returncode == 1 and "the nearest is 'rtol'" in finished.stderr
