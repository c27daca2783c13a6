import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import lmidsl as lm

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text("utf-8")], ids=lambda p: p.name
)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "page"}
    for block in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        exec(compile(block, page.name, "exec"), names)
    solutions = [
        value for name, value in names.items() if type(value) is lm.Solution and name != "clash"
    ]
    assert all(solution.status == "optimal" for solution in solutions)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r'(?:\]\(|src=")([\w./-]+)(?:#([\w-]+))?', page.read_text("utf-8")
    ):
        assert (page.parent / target).exists(), target
        if anchor:
            assert (
                f"# {anchor.replace('-', ' ')}\n"
                in (page.parent / target).read_text("utf-8").lower()
            )


def test_the_api_page_lists_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in lm.__all__ if not re.search(rf"`{name}\b", text)] == []


SETTING = """
import numpy as np, sympy, lmidsl as lm
A = A0 = -np.eye(2)
A1 = A2 = A3 = H = E = np.diag([1.0, 2])
x, t, P = lm.Variable(2), lm.Variable(), lm.Variable((2, 2), symmetric=True)
b, rate, demand, yields = 1, lm.Parameter(value=0.1), 1, lm.Gaussian(2, mean=1, std=0.1)
table, law = np.arange(20.0).reshape(10, 2), lm.Uniform().source.laws[0]
enough = lm.Prob(x @ yields >= demand) >= 0.9
problem = lm.Problem(lm.Minimize(x.sum()), [enough, x >= rate, x <= 2])
solution = problem.solve()
problem.compile().write("model.dat-s")
"""
FOR_CVXPY = """
import cvxpy as cp
x = cp.Variable(2)
objective, constraints = cp.Minimize(cp.sum(x)), [x >= 0]
"""


def documented():
    """Every public function and class, and the methods that a user calls."""
    spaces = {lm: [*lm.__all__, "abs", "sum"], lm.methods: lm.methods.__all__}
    spaces[lm.plot] = ["ellipsoid", "objective", "cost_against_risk", "margin", "importance"]
    spaces[lm.Problem] = ["solve", "compile", "explain", "load"]
    spaces[lm.Solution] = [
        "slack",
        "dual",
        "risk",
        "simulate",
        "sample",
        "at",
        "failure",
        "save",
        "sensitivity",
    ]
    found = (getattr(space, name) for space, names in spaces.items() for name in names)
    apart = (Exception, lm.Backend, lm.Law)  # The manual has a whole example of these two.
    return [f for f in found if callable(f) and not (isinstance(f, type) and issubclass(f, apart))]


@pytest.mark.parametrize("thing", documented(), ids=lambda thing: thing.__name__)
def test_each_docstring_has_an_example_that_runs(thing, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(SETTING + FOR_CVXPY * ("cvxpy" in thing.__name__), names)
    (example,) = re.findall(r">>> (.*)", thing.__doc__)
    exec(example, names)
    plt.close("all")
