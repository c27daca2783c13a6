"""The shape of the package, where the import rules cannot state it."""

import ast
from collections import Counter
from pathlib import Path

import networkx as nx

import lmidsl as lm
from lmidsl import verify

PACKAGE = Path(lm.__file__).parent


def imports(node):
    """The modules of the same folder that are imported at run time, in functions too."""
    if isinstance(node, ast.ImportFrom) and node.level == 1:
        yield from [node.module] if node.module else (alias.name for alias in node.names)
    if not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imports(child)


def test_only_the_operators_and_their_nodes_import_each_other():
    files = (PACKAGE / "expressions").glob("[a-z]*.py")
    graph = nx.DiGraph({file.stem: [*imports(ast.parse(file.read_text()))] for file in files})
    graph.remove_node("operators")  # It is there to call upwards.
    circles = [part for part in nx.strongly_connected_components(graph) if len(part) > 1]
    assert circles == [{"expression", "nodes"}]


def test_only_the_verifier_makes_a_promise():
    """Elsewhere the three statuses are only compared, looked up, or a solver's claim."""
    found = []
    for file in PACKAGE.rglob("*.py"):
        text = file.read_text()
        if file.parent.name == "verify":
            continue
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Call):
                called = ast.unparse(node.func).split(".")[-1]
                given = [*node.args, *(keyword.value for keyword in node.keywords)]
                words = {
                    a.value
                    for arg in given
                    for a in [arg, *ast.iter_child_nodes(arg)]
                    if isinstance(a, ast.Constant) and not isinstance(arg, ast.Compare)
                }
                makes = called in ("Solution", "replace", "withdrawn", "undecided")
                if called == "Verdict" or (
                    makes and words & {"optimal", "infeasible", "unbounded"}
                ):
                    found.append(f"{file.name}:{node.lineno}")
    assert found == []


def test_without_the_verifiers_word_nothing_is_promised(monkeypatch):
    def silent(form, *vectors):
        return verify.undecided(form, "failed", "No word.")

    def needs_rounding(*given):
        return optimal(*given).withdrawn("failed", "No word.")

    optimal = verify.optimal
    for name, judge in (("optimal", needs_rounding), ("infeasible", silent), ("unbounded", silent)):
        monkeypatch.setattr(verify, name, judge)
    x, X, p = lm.Variable(), lm.Variable((2, 2), psd=True), lm.Parameter(value=1)
    chance = lm.Prob(lm.Uniform() <= x) >= 0.9
    models = [[], [x >= p], [x > 1, x < 1], [False], [X[0, 0] == 0, x >= X[0, 1]], [chance]]
    problems = [lm.Problem(goal, model) for model in models for goal in (None, lm.Minimize(x))]
    found = [problem.solve("clarabel") for problem in problems]
    found += [problems[-1].solve("clarabel", name) for name in ("tight", "scenario", "calibrated")]
    found.append(lm.bisect(problems[2], p, 0, 1, solver="clarabel"))
    found.append(lm.Problem(lm.Maximize(chance.event), [x <= 0.5]).solve("clarabel"))
    assert {solution.status for solution in found} == {"failed"}


def test_no_two_classes_share_a_name():
    files = [*PACKAGE.rglob("*.py"), *(PACKAGE.parent / "solvers").rglob("*.py")]
    nodes = (node for file in files for node in ast.parse(file.read_text()).body)
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_no_folder_is_too_long_to_read():
    for folder in PACKAGE.iterdir():
        assert sum(file.read_text().count("\n") for file in folder.rglob("*.py")) < 3100, folder
