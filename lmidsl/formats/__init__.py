"""SDP files. The name of a file chooses its format."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ..conic import Answer, Arrow, SecondOrder, triangle
from ..errors import FormatError, Limits, unknown
from . import cbf, cbf_reader, sdpa
from .document import Document
from .text import read_text, write_text

__all__ = ["Document", "read", "read_solution", "write"]

#: CSDP's slack and dual are this far from those of another model, in relative terms.
_FOREIGN = 1e-5


def ending(path: Path, writing: bool = False) -> str:
    """The ending of the name, which chooses the format. Dense SDPA is only read."""
    name = path.name.lower().removesuffix(".gz")
    for known in (".dat-s", ".sdpa", ".cbf", *([".dat"] if not writing else [])):
        if name.endswith(known):
            return known
    raise FormatError(
        f"{path}: the name must end in .dat-s or .sdpa (SDPA sparse)"
        f"{'' if writing else ', .dat (SDPA dense)'} or .cbf, with or without .gz."
    )


@contextmanager
def _naming(path: Path, note: str = "") -> Iterator[None]:
    try:
        yield
    except FormatError as error:
        stop = "" if str(error).endswith("?") else "."
        raise FormatError(f"{path}: {error}{stop}{note}") from None


def _path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise FormatError(f"Expected the path of a file, not {type(path).__name__}.")
    return Path(path)


def _check_arrow(document: Document, arrow: str, limits: Limits) -> None:
    if arrow not in ("schur", "whole"):
        raise FormatError(unknown("form of Arrow blocks", arrow, ("schur", "whole")))
    orders = [k.order * (k.terms + 1) for k in document.form.cones if isinstance(k, Arrow)]
    if arrow == "whole":
        rows = sum(triangle.length(order) for order in orders)
        limits.check_entries(rows, "Writing whole Arrow blocks", 'Use arrow="schur". ')


def read(path: str | os.PathLike[str], limits: Limits) -> Document:
    file = _path(path)
    kind = ending(file)
    with _naming(file), np.errstate(all="ignore"):
        text = read_text(file, limits)
        if kind == ".cbf":
            return cbf_reader.read(text, limits)
        return sdpa.read(text, limits, dense=kind == ".dat")


def write(document: Document, path: str | os.PathLike[str], arrow: str, limits: Limits) -> None:
    file = _path(path)
    _check_arrow(document, arrow, limits)
    if ending(file, writing=True) == ".cbf":
        write_text(file, cbf.write(cbf.lower(document, arrow)[0]))
    else:
        write_text(file, sdpa.write(sdpa.lower(document, arrow)[0]))


def read_solution(
    document: Document, path: str | os.PathLike[str], limits: Limits
) -> Iterator[Answer]:
    """What a solution file of CSDP may be saying about the document: a point, or a ray.

    The file does not say how the Arrow blocks were written, so both forms are tried.
    """
    file = _path(path)
    with _naming(file):
        text = read_text(file, limits)
    styles = ["schur"]
    orders = [
        k.rows // triangle.length(k.axes) * k.axes
        for k in document.form.cones
        if isinstance(k, Arrow | SecondOrder)
    ]
    if orders and sum(map(triangle.length, orders)) <= limits.entries:
        styles.append("whole")
    errors = []
    for style in styles:
        rewrite = sdpa.lower(document, style)[1]
        form = rewrite.form
        try:
            with _naming(file, " It is damaged, or belongs to another model."):
                x, s, z = sdpa.read_solution(text, form)
        except FormatError as error:
            errors.append(error)
            continue
        size, G = abs(form.G), form.G
        residuals = (
            (s - G @ x - form.h, size @ np.abs(x) + np.abs(form.h)),
            (G.T @ z - form.c, size.T @ np.abs(z) + np.abs(form.c)),
        )
        if all(np.abs(r).max() <= _FOREIGN * (1e-2 + terms.max()) for r, terms in residuals):
            yield rewrite.back(Answer("optimal", x, z))
        yield rewrite.back(Answer("infeasible", z=z))
        yield rewrite.back(Answer("unbounded", x=x))
    if len(errors) == len(styles):
        raise errors[0]
