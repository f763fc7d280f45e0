import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from command import ENVIRONMENT

import pcstrum
from pcstrum import gallery

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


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
    names = {"pcstrum": pcstrum, "scipy": scipy, "A": gallery.build("C2D", 9), "b": np.ones(81)}
    exec(example, names)
    assert np.allclose(names["A"] @ names["x"], 1)
