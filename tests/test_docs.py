import re
from pathlib import Path

import numpy as np
import pytest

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
