"""Expressions as text and as LaTeX."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from . import nodes, tree
from .expression import Expression

#: How tightly a piece of text binds.
SUM, PRODUCT, ATOM = range(3)
Piece = tuple[str, int]

_LONGEST = 400
_RELATIONS = {">>": r"\succeq", "<<": r"\preceq", ">=": r"\geq", "<=": r"\leq", "==": "="}
_STRICT = {">>": r"\succ", "<<": r"\prec", ">=": ">", "<=": "<"}
_LATEX = {
    "E": r"\mathbb{{E}}\left[{}\right]",
    "abs": r"\left|{}\right|",
    "pos": r"\left({}\right)_+",
    "CVaR": r"\operatorname{{CVaR}}_{{{1}}}\left({0}\right)",
    "lambda_min": r"\lambda_{{\min}}\left({}\right)",
}
_SPECIAL = {c: rf"\{c}" for c in "{}_%#&$"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "`": r"\textasciigrave{}",
}


def latex_text(name: str) -> str:
    """A user's name as plain text, whatever characters it has."""
    if len(name) == 1 and name.isascii() and name.isalpha():
        return name
    escaped = "".join(_SPECIAL.get(c, c if c.isprintable() else " ") for c in name)
    return rf"\text{{{escaped}}}"


def printable(name: str) -> str:
    """A name must not be able to move the terminal's cursor."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in name)


def distinct_names(leaves: Iterable[Any], reserved: Iterable[str] = ()) -> list[str]:
    """A name of its own for each leaf: one that is taken gets a prime."""
    printer, taken, names = Printer(), set(reserved), []
    for leaf in leaves:
        name = printer.name(leaf)
        while name in taken:
            name += "'"
        taken.add(name)
        names.append(name)
    return names


def _shown(node: Expression) -> Sequence[Expression]:
    return getattr(node, "shown", node.args[1:] if isinstance(node, nodes.Alias) else node.args)


class Printer:
    """Leaves without a name are numbered as they appear, across all that one printer shows."""

    def __init__(self, latex: bool = False) -> None:
        self.latex = latex
        self._unnamed: dict[str, dict[int, str]] = {}

    def name(self, leaf: Any) -> str:
        if leaf.name is not None:
            return str(leaf.name)
        known = self._unnamed.setdefault(leaf.stem, {})
        return known.setdefault(leaf.uid, f"{leaf.stem}{len(known) + 1 if known else ''}")

    def show(self, root: Expression) -> str:
        return tree.fold(root, self._visit, _shown)[0]

    def relation(self, left: str, symbol: str, right: str, strict: bool = False) -> str:
        if strict and (self.latex or "=" in symbol):
            return f"{left} {_STRICT[symbol]} {right}"
        text = f"{left} {_RELATIONS[symbol] if self.latex else symbol} {right}"
        return f"strict({text})" if strict else text

    def call(self, name: str, parts: Sequence[str]) -> str:
        inside = self._list(parts)
        if self.latex:
            return (
                rf"\operatorname{{{name.replace('_', ' ').replace(' ', '-')}}}\left({inside}\right)"
            )
        return f"{name}({inside})"

    def _list(self, parts: Sequence[str]) -> str:
        dots = r"\dots" if self.latex else "…"
        return ", ".join(parts if len(parts) <= 8 else [*parts[:3], dots, parts[-1]])

    def _wrap(self, piece: Piece, level: int) -> str:
        if piece[1] >= level:
            return piece[0]
        return rf"\left({piece[0]}\right)" if self.latex else f"({piece[0]})"

    def _matrix(self, rows: Sequence[Sequence[str]]) -> str:
        if self.latex:
            body = r" \\ ".join(" & ".join(row) for row in rows)
            return rf"\begin{{bmatrix}} {body} \end{{bmatrix}}"
        return "[" + ", ".join(f"[{', '.join(row)}]" for row in rows) + "]"

    def _visit(self, node: Expression, parts: list[Piece]) -> Piece:
        text, level = self._piece(node, parts)
        if len(text) > _LONGEST * (10 if self.latex else 1):
            half = _LONGEST // 2 - 2  # LaTeX cannot be cut anywhere, so it goes as a whole.
            text = r"\dots" if self.latex else f"{text[:half]} … {text[-half:]}"
        return text, level

    def _piece(self, node: Any, parts: list[Piece]) -> Piece:
        texts = [text for text, _ in parts]
        if isinstance(node, nodes.Constant):
            return self._constant(node.value)
        if not node.args and not hasattr(node, "shown"):
            return (latex_text if self.latex else printable)(self.name(node)), ATOM
        if isinstance(node, nodes.Add):
            first = texts[0] if node.signs[0] > 0 else f"-{self._wrap(parts[0], PRODUCT)}"
            if len(parts) == 1:
                return first, PRODUCT
            rest = f"+ {texts[1]}" if node.signs[1] > 0 else f"- {self._wrap(parts[1], PRODUCT)}"
            return f"{first} {rest}", SUM
        style = getattr(node, "style", None) or getattr(node, "kind", type(node).__name__.lower())
        if style in ("multiply", "matmul", "divide"):
            if self.latex and style == "divide":
                return rf"\frac{{{texts[0]}}}{{{texts[1]}}}", ATOM
            symbol = {"multiply": "*", "matmul": "@", "divide": "/"}[style]
            if self.latex:
                entrywise = style == "multiply" and all(arg.shape for arg in node.args)
                symbol = (
                    r"\circ" if entrywise else r"\cdot" if texts[1][0] in "0123456789" else r"\,"
                )
            level = PRODUCT if self.latex and parts[1][0][0] != "-" else ATOM
            return (
                f"{self._wrap(parts[0], PRODUCT)} {symbol} {self._wrap(parts[1], level)}",
                PRODUCT,
            )
        if self.latex and style in _LATEX:
            return _LATEX[style].format(*texts), ATOM
        if style == "trace_of_cov":
            return self.call("trace", [self.call("cov", texts)]), ATOM
        if not parts:
            return self.call(style, []), ATOM
        base = self._wrap(parts[0], ATOM)
        if style in ("transpose", "adjoint", "power"):
            power = (
                self._wrap(parts[1], SUM if self.latex else ATOM)
                if len(parts) > 1
                else f"{getattr(node, 'exponent', 0):g}"
            )
            marks = {"transpose": (".T", r"\top"), "adjoint": (".H", r"\mathsf{H}")}
            plain, raised = marks.get(style, (f"**{power}", power))
            return f"{{{base}}}^{{{raised}}}" if self.latex else base + plain, ATOM
        if style == "index":
            return f"{{{base}}}_{{{node.detail}}}" if self.latex else f"{base}[{node.detail}]", ATOM
        if style == "bmat":
            blocks = iter(texts)
            return self._matrix(
                [[next(blocks) if k else "0" for k in row] for row in node.detail]
            ), ATOM
        if style == "list":
            return f"[{self._list(texts)}]", ATOM
        order = getattr(node, "order", None)
        return self.call(style, [*texts, str(order)] if order else texts), ATOM

    def _constant(self, value: Any) -> Piece:
        def number(v: complex) -> str:
            return f"{v:.6g}" if v.imag else f"{v.real + 0.0:.6g}"

        if not value.shape:
            return number(value[()]), SUM if value.imag else PRODUCT if value.real < 0 else ATOM
        small = isinstance(value, np.ndarray) and value.ndim <= 2
        if (
            small
            and value.shape == (len(value),) * 2
            and 1 < len(value) <= 500
            and np.array_equal(value, np.eye(len(value)))
        ):
            return "I", ATOM
        if not small or value.size > (25 if self.latex else 6):
            size = (r" \times " if self.latex else "×").join(map(str, value.shape))
            return rf"\left[{size}\right]" if self.latex else f"<{size} array>", ATOM
        if value.ndim == 1 and not self.latex:
            return f"[{', '.join(map(number, value))}]", ATOM
        return self._matrix([[number(v) for v in np.atleast_1d(row)] for row in value]), ATOM
