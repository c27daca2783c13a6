"""Lines of numbers: reading them in bulk, naming the line at fault, and writing them exactly."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import NoReturn

import numpy as np

from ..errors import FormatError, Limits

NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?")
_FORTRAN = str.maketrans("dD", "ee")
_CHUNK = 100_000


def refuse(line: int, cause: str) -> NoReturn:
    raise FormatError(f"line {line}: {cause}")


def shown(text: str) -> str:
    return ascii(text if len(text) <= 40 else text[:40] + "...")


def number(word: str, line: int, what: str) -> float:
    if not NUMBER.fullmatch(word):
        comma = " (write decimals with a point, not a comma)" if "," in word else ""
        refuse(line, f"expected {what}, found {shown(word)}{comma}")
    value = float(word.translate(_FORTRAN))
    if not math.isfinite(value):
        refuse(line, f"{shown(word)} is too large for a floating-point number")
    return value


def whole(word: str, line: int, what: str, least: float = 0) -> int:
    value = number(word, line, what)
    if value != int(value) or value < least:
        bound = f" of at least {least}" if math.isfinite(least) else ""
        refuse(line, f"{what} must be a whole number{bound}, not {shown(word)}")
    return int(value)


def within_limit(count: float, line: int, what: str, limits: Limits) -> None:
    if count > limits.entries:
        refuse(
            line,
            f"the header claims {min(count, 1e300):.6g} {what}, and the limit is "
            f"{limits.entries:,.0f}. To raise the limit, pass limits=lm.Limits(entries=...)",
        )


def within_file(count: int, line: int, what: str, room: float) -> None:
    """Each thing that a header counts takes at least one character to put to use."""
    if count > room:
        refuse(line, f"the header claims {count} {what}, more than the file holds")


class Lines:
    """The lines that hold something, with their numbers in the file."""

    def __init__(self, text: str) -> None:
        lines = text.split("\n")
        filled = np.fromiter(map(bool, map(str.strip, lines)), bool, len(lines))
        self.text = list(filter(str.strip, lines))
        self.numbers = np.flatnonzero(filled) + 1
        self.at = 0

    @property
    def left(self) -> int:
        return len(self.text) - self.at

    def next(self, what: str) -> tuple[int, list[str]]:
        if not self.left:
            refuse(self.numbers[-1] if self.at else 1, f"the file ends before {what}")
        self.at += 1
        return int(self.numbers[self.at - 1]), self.text[self.at - 1].split()

    def table(self, count: int, fields: tuple[str, ...]) -> Table:
        """The next `count` lines, each with whole numbers and then one value."""
        text, numbers = self.text[self.at : self.at + count], self.numbers[self.at :][:count]
        self.at += count
        values = np.empty((count, len(fields)))
        for start in range(0, count, _CHUNK):
            part = slice(start, start + _CHUNK)
            values[part] = _parse(text[part], numbers[part], fields)
        return Table(values, numbers, fields)


def _parse(text: list[str], numbers: np.ndarray, fields: tuple[str, ...]) -> np.ndarray:
    """The lines as an array with a column for each field. `numbers` has their line numbers."""
    try:
        values = np.loadtxt(text, comments=None, ndmin=2)
        if values.shape == (len(text), len(fields)) and np.isfinite(values).all():
            return values
    except ValueError:
        pass
    rows = []
    for line, content in zip(numbers, text):
        words = content.split()
        rows.append([number(word, line, f"the {name}") for word, name in zip(words, fields)])
        if len(words) != len(fields):
            short = len(words) < len(fields)
            cause = "the line is cut short" if short else "is there a decimal comma?"
            refuse(
                line,
                f"expected {len(fields)} numbers ({', '.join(fields)}), "
                f"found {len(words)}: {cause}",
            )
    return np.array(rows)


class Table:
    """Lines of indices that end in a value, with the line numbers for a refusal."""

    def __init__(self, values: np.ndarray, numbers: np.ndarray, fields: tuple[str, ...]) -> None:
        self._all, self._numbers, self._fields = values, numbers, fields
        self.values = values[:, -1]

    def index(self, field: int, first: int, last: int | np.ndarray) -> np.ndarray:
        """A column of whole numbers from `first` to `last`."""
        column = self._all[:, field]
        bad = np.flatnonzero((column < first) | (column > last) | (column != np.floor(column)))
        if len(bad):
            top = np.broadcast_to(last, column.shape)[bad[0]]
            refuse(
                self._numbers[bad[0]],
                f"{self._fields[field]} {column[bad[0]]:g} is out of range: "
                f"expected a whole number from {first} to {top}",
            )
        return column.astype(np.int64)

    def forbid(self, bad: np.ndarray, cause: str) -> None:
        if bad.any():
            refuse(self._numbers[np.argmax(bad)], cause)

    def distinct(self, keys: np.ndarray) -> None:
        order = np.argsort(keys, kind="stable")
        again = np.flatnonzero(np.diff(keys[order]) == 0)
        if len(again):
            k = again[np.argmin(order[again + 1])]
            earlier, later = self._numbers[order[k : k + 2]]
            refuse(later, f"a duplicate: this entry is given twice, first on line {earlier}")


def formatted(*columns: np.ndarray) -> Iterator[str]:
    """Lines of whole numbers and one value, with as many digits as read back exactly."""
    template = "%d " * (len(columns) - 1) + "%r\n"
    for start in range(0, len(columns[0]), _CHUNK):
        rows = zip(*(column[start : start + _CHUNK].tolist() for column in columns))
        yield "".join(map(template.__mod__, rows))
