"""Reading the Conic Benchmark Format."""

from __future__ import annotations

import re

import numpy as np
from scipy import sparse

from ..conic import PSD, Cone, Nonnegative, SecondOrder, StandardForm, Zero, triangle
from ..errors import Limits
from .document import Comments, Document
from .tables import Lines, Table, number, refuse, shown, whole, within_file, within_limit

_UNSUPPORTED = {
    "INT": "integer variables",
    "EXP": "exponential cones",
    "POW": "power cones",
    "POWCONES": "power cones",
    "GMEAN": "geometric-mean (power) cones",
    "GMEANABS": "geometric-mean (power) cones",
    "SVECPSD": "vectorised PSD cones",
    "PSDVARRANK1": "rank constraints",
    "PSDCONRANK1": "rank constraints",
    "CHANGE": "sequences of problems",
}
#: The indices of each coordinate section. A matrix's row and column follow where one is PSD.
_COORDINATES = {
    "OBJACOORD": ("VAR",),
    "OBJFCOORD": ("PSDVAR",),
    "ACOORD": ("CON", "VAR"),
    "FCOORD": ("CON", "PSDVAR"),
    "BCOORD": ("CON",),
    "HCOORD": ("PSDCON", "VAR"),
    "DCOORD": ("PSDCON",),
}
_WORDS = {"VAR": "variable", "CON": "constraint", "PSDVAR": "PSD variable", "PSDCON": "PSD block"}


def read(text: str, limits: Limits) -> Document:
    ours = Comments(text, "#", 0)
    reader = _Reader(Lines(re.sub(r"#.*", "", text)), limits, ours.room)
    form = reader.form()
    return ours.document(form, reader.maximize, sum(len(t.values) for t in reader.tables.values()))


def _unsupported(word: str, line: int) -> None:
    name = word.rpartition(":")[2].replace("*", "")
    if name in _UNSUPPORTED:
        refuse(line, f"{_UNSUPPORTED[name]} ({shown(word)}) are not supported")


class _Reader:
    """The sections of one file, read in order and checked against the limits."""

    def __init__(self, lines: Lines, limits: Limits, room: float) -> None:
        self.lines, self.limits, self.room = lines, limits, room
        self.maximize, self.constant, self.claimed = False, 0.0, 0
        self.cones: dict[str, list[tuple[str, int]]] = {"VAR": [], "CON": []}
        self.orders = {"PSDVAR": np.zeros(0, np.int64), "PSDCON": np.zeros(0, np.int64)}
        self.tables: dict[str, Table] = {}
        seen: dict[str, int] = {}
        line = 1
        while lines.left or not seen:
            line, words = lines.next("the keyword VER")
            keyword = " ".join(words).upper()
            _unsupported(keyword, line)
            if not seen and keyword != "VER":
                refuse(line, f"a CBF file starts with the keyword VER, not {shown(keyword)}")
            if keyword in seen:
                refuse(line, f"{keyword} is given twice, first on line {seen[keyword]}")
            seen[keyword] = line
            self._section(keyword, line)
        if "OBJSENSE" not in seen:
            refuse(line, "the file ends without the keyword OBJSENSE")

    def _words(self, count: int, what: str) -> tuple[int, list[str]]:
        line, words = self.lines.next(what)
        if len(words) != count:
            refuse(line, f"expected {what}, found {shown(' '.join(words))}")
        return line, words

    def _count(self, word: str, line: int, keyword: str) -> int:
        count = whole(word, line, f"the number of lines of {keyword}")
        within_limit(count, line, f"lines of {keyword}", self.limits)
        if count > self.lines.left:
            refuse(
                line, f"{keyword} claims {count} lines, and the file holds {self.lines.left} more"
            )
        return count

    def _claim(self, count: int, line: int) -> None:
        self.claimed += count
        within_limit(self.claimed, line, "variables and rows", self.limits)

    def _section(self, keyword: str, line: int) -> None:
        if keyword in self.cones:
            self._cones(keyword)
            return
        if keyword not in ("VER", "OBJSENSE", "OBJBCOORD", *self.orders, *_COORDINATES):
            if re.fullmatch(r"[A-Z][A-Z0-9*_]*", keyword):
                refuse(line, f"the keyword {shown(keyword)} is not supported")
            refuse(line, f"expected a keyword, found {shown(keyword)}: is a count above too low?")
        line, (word,) = self._words(1, f"one word after {keyword}")
        if keyword == "VER":
            if whole(word, line, "the version", 1) > 4:
                refuse(line, f"CBF version {shown(word)} is newer than this lmidsl reads")
        elif keyword == "OBJSENSE":
            if word.upper() not in ("MIN", "MAX"):
                refuse(line, f"expected MIN or MAX, found {shown(word)}")
            self.maximize = word.upper() == "MAX"
        elif keyword == "OBJBCOORD":
            self.constant = number(word, line, "the objective's constant")
        elif keyword in self.orders:
            orders = []
            for _ in range(self._count(word, line, keyword)):
                line, (word,) = self._words(1, "the order of a matrix")
                orders.append(whole(word, line, "the order of a matrix", 1))
                self._claim(triangle.length(orders[-1]), line)
                within_file(orders[-1], line, "rows", self.room)
            self.orders[keyword] = np.array(orders, np.int64)
        else:
            kinds = _COORDINATES[keyword]
            entry = ("row", "column") if set(kinds) & set(self.orders) else ()
            fields = (*(_WORDS[kind] for kind in kinds), *entry, "value")
            self.tables[keyword] = self.lines.table(self._count(word, line, keyword), fields)

    def _cones(self, keyword: str) -> None:
        first, words = self._words(2, f"the size and the number of cones of {keyword}")
        total = whole(words[0], first, f"the size of {keyword}")
        self._claim(total, first)
        within_file(total, first, f"entries of {keyword}", self.room)
        for _ in range(self._count(words[1], first, keyword)):
            line, (name, word) = self._words(2, "a cone and its size")
            name = name.upper()
            _unsupported(name, line)
            if name not in ("F", "L+", "L-", "L=", "Q", "QR"):
                refuse(line, f"the cone {shown(name)} is not supported")
            least = {"Q": 1, "QR": 2}.get(name, 0)
            self.cones[keyword].append((name, whole(word, line, f"the size of {name}", least)))
        if self._size(keyword) != total:
            refuse(first, f"the cones of {keyword} do not add up to its size of {total}")

    def _size(self, kind: str) -> int:
        if kind in self.cones:
            return sum(size for _, size in self.cones[kind])
        return int((self.orders[kind] * (self.orders[kind] + 1) // 2).sum())

    def form(self) -> StandardForm:
        """Gathers [objective; CON; PSDCON] over [VAR, PSDVAR, 1], then applies the cones."""
        scalars, n = self._size("VAR"), self._size("VAR") + self._size("PSDVAR")
        start = {"VAR": 0, "PSDVAR": scalars, "CON": 1, "PSDCON": 1 + self._size("CON")}
        height = start["PSDCON"] + self._size("PSDCON")
        triplets = [(np.zeros(1, int), np.full(1, n), np.full(1, self.constant))]
        for keyword, table in self.tables.items():
            values, kinds = table.values, _COORDINATES[keyword]
            row, column = np.zeros(len(values), np.int64), np.full(len(values), n)
            for field, kind in enumerate(kinds):
                if kind in self.cones:
                    index = table.index(field, 0, self._size(kind) - 1)
                else:
                    orders = self.orders[kind]
                    block = table.index(field, 0, len(orders) - 1)
                    i, j = (table.index(len(kinds) + k, 0, orders[block] - 1) for k in (0, 1))
                    lengths = orders * (orders + 1) // 2
                    index = (np.cumsum(lengths) - lengths)[block] + triangle.position(i, j)
                    if kind == "PSDVAR":
                        table.forbid(np.abs(values) > 8e307, "the value is too large")
                        values = values * np.where(i == j, 1, 2)
                (column if kind.endswith("VAR") else row)[:] = start[kind] + index
            table.distinct(row * (n + 1) + column)
            triplets.append((row, column, values))
        rows, columns, values = map(np.concatenate, zip(*triplets))
        data = sparse.csr_array((values, (rows, columns)), shape=(height, n + 1))

        cones: list[Cone] = []
        parts = [_selector(self.cones["CON"], cones, self._size("CON")) @ data[1 : start["PSDCON"]]]
        parts.append(data[start["PSDCON"] :])
        cones += [PSD(order) for order in self.orders["PSDCON"].tolist()]
        parts.append(_selector(self.cones["VAR"], cones, n + 1))
        parts.append(sparse.eye_array(n - scalars, n + 1, k=scalars, format="csr"))
        cones += [PSD(order) for order in self.orders["PSDVAR"].tolist()]
        body = sparse.vstack(parts, format="csr")
        body.eliminate_zeros()
        if not np.isfinite(body.data).all():
            refuse(int(self.lines.numbers[-1]), "a rotated cone's values are too large")
        c = (-1 if self.maximize else 1) * data[[0]].toarray()[0]
        h = body[:, [n]].toarray()[:, 0]
        return StandardForm(c[:n], body[:, :n], h, tuple(cones), float(c[n]))


def _selector(declared: list[tuple[str, int]], cones: list[Cone], width: int) -> sparse.csr_array:
    """The matrix that takes a vector in the declared cones into ours, which join `cones`."""
    triplets = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
    row = column = 0
    for name, size in declared:
        if name != "F" and size:
            i = j = np.arange(size)
            values = np.full(size, -1.0 if name == "L-" else 1.0)
            if name == "QR":  # 2ab >= |x|² is (a + b, a - b, √2 x) in Q.
                i, j = np.append([0, 0, 1, 1], i[2:]), np.append([0, 1, 0, 1], j[2:])
                values = np.append([1, 1, 1, -1], np.sqrt(2) * values[2:])
            triplets.append((row + i, column + j, values))
            cones.append(
                {"L=": Zero, "L+": Nonnegative, "L-": Nonnegative}.get(name, SecondOrder)(size)
            )
            row += size
        column += size
    i, j, values = map(np.concatenate, zip(*triplets))
    return sparse.csr_array((values, (i, j)), shape=(row, width))
