"""SDPA, sparse or dense: minimise c'x with Σ x_i F_i - F_0 ⪰ 0. Also the solution files of CSDP."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..conic import PSD, Cone, Nonnegative, StandardForm, triangle
from ..conic.bridges import bridge
from ..conic.bridges.equalities import eliminate_columns
from ..conic.presolve import used_columns
from ..conic.rewrite import Rewrite
from ..errors import Limits
from .document import Comments, Document, comments
from .sdpa_dense import dense_entries
from .tables import (
    NUMBER,
    Lines,
    Table,
    formatted,
    number,
    refuse,
    shown,
    whole,
    within_file,
    within_limit,
)

CONES = (Nonnegative, PSD)
_FIELDS = ("matrix", "block", "row", "column", "value")
#: A comment that is only the heading of a section, with any decoration, or with its first entries.
_SECTION = re.compile(
    r"""^[ \t]*[*"\#%][^\w\n]*
    (?:(?P<integer>int|ints|integers?|integrality|binary|binaries)|rank[ _-]?(?:1|one))
    (?:[ _-]?(?:section|vars?|variables?|constraints?|blocks?))?
    (?:[^\w\n]|\d)*$""",
    re.IGNORECASE | re.MULTILINE | re.VERBOSE,
)
#: Or any comment that speaks of integers, with an index in the comment that follows it.
_INDEXED = re.compile(
    r"^[ \t]*\*.*(?P<integer>integer).*\n\s*\*[ \t]*\d+[ \t]*$", re.IGNORECASE | re.MULTILINE
)
_PUNCTUATION = str.maketrans(",;(){}[]", " " * 8)


def lower(document: Document, arrow: str) -> tuple[Document, Rewrite]:
    """The document as a pure SDP, and the way back to its form."""
    rewrite, kept, T = eliminate_columns(document.form)
    rewrite = rewrite.then(bridge(rewrite.form, CONES, arrow))
    rewrite = rewrite.then(pinned(rewrite.form))
    names = {new: document.names[old] for new, old in enumerate(kept) if old in document.names}
    # Each term of a solved variable is a row of [T; 0 ... 0 1]: of a column, or of the constant.
    terms = [*document.solved]
    terms += [(document.names[k], 1.0, k) for k in sorted(set(document.names) - set(kept))]
    solved: list[tuple[str, float, int | None]] = []
    for name, factor, old in terms:
        span = slice(0, 0) if old is None else slice(T.indptr[old], T.indptr[old + 1])
        for column, value in sorted(zip(T.indices[span].tolist(), T.data[span].tolist())):
            solved.append((name, factor * value, column if column < len(kept) else None))
        if span.start == span.stop:
            solved.append((name, factor if old is None else 0.0, None))
    return Document(rewrite.form, document.objective, names, tuple(solved)), rewrite


def pinned(form: StandardForm) -> Rewrite:
    """SDPA solvers need a variable, and each variable in some block.

    An idle one gets a bound on each side on which the objective does not pull it.
    """
    n, m = len(form.c), len(form.h)
    c = form.c if n else np.zeros(1)
    idle = np.flatnonzero(~used_columns(form)) if n else np.zeros(1, int)
    if not len(idle):
        return Rewrite(form)
    sides = [idle[c[idle] >= 0], idle[c[idle] <= 0]]
    signs = np.repeat([-1.0, 1.0], [len(side) for side in sides])
    bounds = sparse.csr_array(
        (signs, (np.arange(len(signs)), np.concatenate(sides))), shape=(len(signs), len(c))
    )
    G = sparse.vstack([form.G if n else sparse.csr_array((m, 1)), bounds], format="csr")
    h, cones = np.append(form.h, np.ones(len(signs))), (*form.cones, Nonnegative(len(signs)))
    return Rewrite(
        StandardForm(c, G, h, cones, form.c0), lambda x, weight: x[:n], lambda z, weight: z[:m]
    )


class Blocks:
    """The blocks of a pure SDP, where a negative size is a diagonal block."""

    def __init__(self, sizes: list[int]) -> None:
        self.sizes = np.array(sizes, np.int64)
        rows = np.where(self.sizes < 0, -self.sizes, self.sizes * (self.sizes + 1) // 2)
        self.starts = np.concatenate([[0], np.cumsum(rows)])

    @classmethod
    def of(cls, form: StandardForm) -> Blocks:
        sizes: list[int] = []
        for cone in form.cones:
            if isinstance(cone, PSD):
                sizes.append(cone.order)
            elif sizes and sizes[-1] < 0:
                sizes[-1] -= cone.rows
            else:
                sizes.append(-cone.rows)
        return cls(sizes)

    def cones(self) -> tuple[Cone, ...]:
        return tuple(Nonnegative(-k) if k < 0 else PSD(k) for k in self.sizes.tolist())

    def entries(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Block, row and column of the upper triangle, from 0, for rows of the form."""
        block = np.searchsorted(self.starts, rows, side="right") - 1
        within = rows - self.starts[block]
        j, i = np.where(self.sizes[block] < 0, within, triangle.entry(within))
        return block, i, j

    def rows(self, table: Table) -> np.ndarray:
        """The form's row for each line of a file."""
        block = table.index(1, 1, len(self.sizes)) - 1
        size = self.sizes[block]
        i, j = table.index(2, 1, abs(size)) - 1, table.index(3, 1, abs(size)) - 1
        table.forbid((size < 0) & (i != j), "an off-diagonal entry in a diagonal block")
        return self.starts[block] + np.where(size < 0, i, triangle.position(i, j))


def write(document: Document) -> Iterator[str]:
    form, blocks = document.form, Blocks.of(document.form)
    data = sparse.hstack([sparse.csr_array(-form.h[:, None]), form.G], format="csr").tocsc()
    data.eliminate_zeros()
    yield from comments(document, "*", 1, data.nnz)
    yield f"{len(form.c)}\n{len(blocks.sizes)}\n{' '.join(map(str, blocks.sizes))}\n"
    yield " ".join(map(repr, (form.c + 0.0).tolist())) + "\n"
    matrix = np.repeat(np.arange(data.shape[1]), np.diff(data.indptr))
    block, i, j = blocks.entries(data.indices)
    yield from formatted(matrix, block + 1, i + 1, j + 1, data.data)


def read(text: str, limits: Limits, dense: bool = False) -> Document:
    """The program in this text, with our comments if it has any."""
    end = (text + "\n").find("\n", max(0, *map(text.rfind, '*"#%')))  # Of the last comment.
    if found := _SECTION.search(text, 0, end) or _INDEXED.search(text, 0, end):
        what = "integer variables" if found["integer"] else "rank constraints"
        line, heading = text.count("\n", 0, found.start()) + 1, found[0].strip().split("\n")[0]
        refuse(line, f"{what} (the section {shown(heading)}) are not supported")
    ours = Comments(text, '*"', 1)
    lines = _lines(text)
    line, (word,) = _header(lines, 1, "the number of variables")
    n = whole(word, line, "the number of variables", 1)
    _claim(n, len(text), line, "variables", limits)
    line, (word,) = _header(lines, 1, "the number of blocks")
    count = whole(word, line, "the number of blocks", 1)
    _claim(count, len(text), line, "blocks", limits)
    line, words = _header(lines, count, "the block sizes")
    sizes = [whole(word, line, "a block size", -math.inf) for word in words]
    if 0 in sizes:
        refuse(line, "a block of size 0")
    total = sum(-size if size < 0 else triangle.length(size) for size in sizes)
    within_limit(total, line, "matrix entries in its blocks", limits)
    within_file(sum(map(abs, sizes)), line, "rows", ours.room)
    line, words = _header(lines, n, "the objective")
    c = np.array([number(word, line, "the objective") for word in words])

    blocks = Blocks(sizes)
    if dense:
        matrix, rows, values = dense_entries(lines, n, sizes)
    else:
        table = lines.table(lines.left, _FIELDS)
        matrix, rows, values = table.index(0, 0, n), blocks.rows(table), table.values
        table.distinct(matrix * total + rows)
    h = np.zeros(total)
    h[rows[matrix == 0]] = -values[matrix == 0]
    keep = (matrix > 0) & (values != 0)
    G = sparse.csr_array((values[keep], (rows[keep], matrix[keep] - 1)), shape=(total, n))
    c0 = -ours.constant if ours.maximize else ours.constant
    return ours.document(StandardForm(c, G, h, blocks.cones(), c0), ours.maximize, len(rows))


def read_solution(text: str, form: StandardForm) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """x, the slack and the dual z, from what CSDP wrote for a pure SDP."""
    lines = _lines(text)
    line, words = lines.next("the values of the variables")
    x = np.array([number(word, line, "the value of a variable") for word in words])
    if len(x) != len(form.c):
        refuse(line, f"it has {len(x)} variables, and the model has {len(form.c)}")
    blocks, table = Blocks.of(form), lines.table(lines.left, _FIELDS)
    matrix, rows = table.index(0, 1, 2) - 1, blocks.rows(table)
    table.distinct(matrix * len(form.h) + rows)
    _, i, j = blocks.entries(rows)
    both = np.zeros((2, len(form.h)))
    both[matrix, rows] = table.values * np.where((matrix == 1) & (i != j), 2, 1)
    return x, both[0], both[1]


def plain(form: StandardForm) -> tuple[Iterator[str], Rewrite]:
    """The text for a solver that reads SDPA files, and the way back from its answer."""
    rewrite = pinned(replace(form, c0=0.0))
    return write(Document(rewrite.form)), rewrite


def _lines(text: str) -> Lines:
    # A comment mark counts at the start of a word only: 2*3 must not read as 2.
    return Lines(re.sub(r'["*#%](?<!\S.).*', "", text).translate(_PUNCTUATION))


def _claim(count: int, characters: int, line: int, what: str, limits: Limits) -> None:
    within_limit(count, line, what, limits)
    within_file(count, line, what, characters)


def _header(lines: Lines, count: int, what: str) -> tuple[int, list[str]]:
    """`count` numbers from as many lines as they take. A label may follow the last."""
    found: list[str] = []
    while True:
        line, words = lines.next(f"the end of {what}" if found else what)
        words = " ".join(words).replace("=", " = ").split()
        label = next((k for k, word in enumerate(words) if not NUMBER.fullmatch(word)), len(words))
        found += words[:label]
        if len(found) > count:
            refuse(
                line,
                f"expected {count} number{'s' * (count > 1)} for {what}, found {len(found)}: "
                "is one missing above, or is there a decimal comma?",
            )
        if len(found) == count:
            return line, found
        if label < len(words):
            refuse(line, f"expected {what}, found {shown(words[label])}")
