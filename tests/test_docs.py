import json
import re
import shlex
import subprocess
import sys

import numpy as np
import pytest
import scipy.io

import pcstrum
from pcstrum import gallery

from support.processes import ENVIRONMENT, ROOT, last_number, python, succeeded

PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]


def test_python_examples_solve_their_systems():
    sparse, hss = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    names = {}
    exec(sparse, names)
    assert names["info"] == 0 and np.allclose(names["A"] @ names["x"], names["b"])
    exec(hss, names)
    assert np.allclose(names["x"], 1) and np.allclose(names["corner"], names["A"][:2, -2:], atol=1e-7)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def shown_commands():
    """The lines of the shell examples that call the command, each once."""
    blocks = re.findall(r"```sh\n(.*?)```", "".join(page.read_text() for page in PAGES), re.DOTALL)
    lines = re.findall(r"^(?:mpiexec .*? )?pcstrum [^#\n]*", "".join(blocks), re.MULTILINE)
    return list(dict.fromkeys(map(str.strip, lines)))


def test_the_commands_shown_run(tmp_path):
    for module in ("petsc4py", "matplotlib"):
        pytest.importorskip(module)
    A = gallery.build("C3D", 6)
    scipy.io.mmwrite(tmp_path / "A.mtx", A)
    scipy.io.mmwrite(tmp_path / "b.mtx", np.ones((A.shape[0], 1)))
    (tmp_path / "pcstrum").write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -P -m pcstrum "$@"\n')
    (tmp_path / "pcstrum").chmod(0o755)
    environment = ENVIRONMENT | {"PATH": f"{tmp_path}:{ENVIRONMENT['PATH']}"}
    assert len(shown_commands()) > 10
    for line in shown_commands():
        result = subprocess.run(
            line, shell=True, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=300
        )
        assert result.returncode == 0 and "pcstrum: " not in result.stderr, f"{line}\n{result.stderr}"
        outputs = re.findall(r"(?:--output|--plot|-o) (\S+)", line)
        assert all((tmp_path / name).stat().st_size for name in outputs)


def test_the_readme_example_converges():
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    names = {"pcstrum": pcstrum, "A": gallery.build("C2D", 9), "b": np.ones(81)}
    exec(example, names)
    assert np.allclose(names["A"] @ names["x"], 1)


def test_the_tutorial_runs_as_it_is_told():
    """Its exact solves run on a coarser mesh."""
    for module in ("petsc4py", "skfem"):
        pytest.importorskip(module)
    page = (ROOT / "docs/tutorial.md").read_text()
    (excerpt,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert excerpt in (ROOT / "examples/block.py").read_text()
    mumps, direct, iterative = (
        line.split() for line in re.findall(r"^python examples/block.py (.*)", page, re.M)
    )

    def output(*options):
        return succeeded(python(ROOT / "examples/block.py", *options))

    def without_numbers(text):
        return [re.sub(r"\d[\d.e+-]*", "#", line).split() for line in text.splitlines() if "..." not in line]

    result, view = re.findall(r"```text\n(.*?)```", page, re.DOTALL)
    printed = output(*iterative)
    assert [line for line in without_numbers(view + result) if line not in without_numbers(printed)] == []
    for label, tolerance in {"displacement": 1e-5, "unknowns,": 0.2, "factor entries": 0.05}.items():
        assert last_number(label, printed) == pytest.approx(last_number(label, view + result), rel=tolerance)
    if "mumps" in json.loads(succeeded(python("-m", "pcstrum._tools.commands.probes", "petsc")))["packages"]:
        exact = [last_number("displacement", output(*options, "-cells", 8)) for options in (mumps, direct)]
        assert exact[0] == pytest.approx(exact[1], rel=1e-5)
