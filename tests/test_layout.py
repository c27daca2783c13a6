"""The shape of the package, where the import rules cannot state it."""

import ast
from pathlib import Path

import networkx as nx

import lmidsl

PACKAGE = Path(lmidsl.__file__).parent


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
    circles = [part for part in nx.strongly_connected_components(graph) if len(part) > 1]
    assert circles == [{"expression", "nodes"}]
