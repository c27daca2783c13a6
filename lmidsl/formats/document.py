"""What a file holds beyond the form, and the comments that record it (docs/files.md)."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..conic import StandardForm
from ..conic.objective import Objective
from .tables import number, refuse, shown, whole

VERSION = 1
#: CBF allows 509 characters in a line, and a line may hold two names.
_LONGEST_NAME = 200
_NAME = r'"(?:[^"\\]|\\.)*"'


@dataclass(frozen=True)
class Document:
    """names: the user's name for a column, where it has one.

    solved: terms (name, coefficient, column or None for a constant) that add up to the variables
    that equalities took out.
    """

    form: StandardForm
    objective: Objective = field(default_factory=Objective)
    names: dict[int, str] = field(default_factory=dict)
    solved: tuple[tuple[str, float, int | None], ...] = ()

    def values(self, x: np.ndarray) -> dict[str, Any]:
        """The variables by name, or all columns as "x" where none has a name."""
        values = {name: float(x[column]) for column, name in self.names.items()}
        for name, factor, column in self.solved:
            term = factor if column is None else factor * float(x[column])
            values[name] = values.get(name, 0.0) + term
        return values or {"x": x}


def _quoted(name: str) -> str:
    while len(text := json.dumps(name)) > _LONGEST_NAME:
        keep = len(name) // 3
        name = f"{name[:keep]}~{name[-keep:]}"
    return text


def comments(document: Document, mark: str, first: int, entries: int) -> Iterator[str]:
    """`first` is the number that the format gives to its first column."""
    objective = document.objective
    lines = [
        f"format {VERSION}",
        f"sense {'maximize' if objective.maximize else 'minimize'}",
        f"constant {float(objective.sign * document.form.c0) + 0.0!r}",
        f"entries {entries}",
    ]
    if objective.logarithm:
        lines.append("logarithm {!r} {!r}".format(*map(float, objective.logarithm)))
    lines += [f"column {k + first} {_quoted(name)}" for k, name in sorted(document.names.items())]
    for name, coefficient, column in document.solved:
        where = "" if column is None else f" {column + first}"
        lines.append(f"solved {_quoted(name)} {float(coefficient)!r}{where}")
    yield "".join(f"{mark} lmidsl {line}\n" for line in lines)


class Comments:
    """Our comments in a file. A file without the format line has none."""

    def __init__(self, text: str, marks: str, first: int) -> None:
        self.maximize, self.constant = False, 0.0
        self.logarithm: tuple[float, float] | None = None
        self.names: dict[int, str] = {}
        self.solved: list[tuple[str, float, int | None]] = []
        self._entries, self._last_column = (0, 0), (-1, 0)
        pattern = rf"^[ \t]*[{marks}][ \t]*lmidsl[ \t]+(\w+)[ \t]+(.*)$"
        line, seen, ours = 1, 0, False
        for match in re.finditer(pattern, text, re.MULTILINE) if "lmidsl" in text else ():
            line, seen = line + text.count("\n", seen, match.start()), match.start()
            key, rest = match[1], match[2].strip()
            if key == "format" and rest.isdecimal():
                if rest != str(VERSION):
                    refuse(line, f"format version {shown(rest)} is newer than this lmidsl reads")
                ours = True
            elif ours:
                self._read(key, rest, line, first)
        #: The most rows and variables that the text can use. Only our own files may list idle ones.
        self.room = math.inf if ours else max(len(text), 1000)

    def _read(self, key: str, rest: str, line: int, first: int) -> None:
        def column(word: str) -> int:
            index = whole(word, line, "a column", first) - first
            self._last_column = max(self._last_column, (index, line))
            return index

        def name(text: str) -> str:
            try:
                return str(json.loads(text))
            except ValueError:
                refuse(line, f"the name {shown(text)} is damaged")

        words = rest.split()
        if key == "sense" and rest.lower() in ("minimize", "maximize"):
            self.maximize = rest.lower() == "maximize"
        elif key == "constant":
            self.constant = number(rest, line, "the objective's constant")
        elif key == "entries":
            self._entries = whole(rest, line, "the number of entries"), line
        elif key == "logarithm" and len(words) == 2:
            self.logarithm = number(words[0], line, "a factor"), number(words[1], line, "a shift")
        elif key == "column" and (found := re.fullmatch(rf"(\S+)\s+({_NAME})", rest)):
            self.names[column(found[1])] = name(found[2])
        elif key == "solved" and (found := re.fullmatch(rf"({_NAME})\s+(\S+)(?:\s+(\S+))?", rest)):
            where = None if found[3] is None else column(found[3])
            self.solved.append((name(found[1]), number(found[2], line, "a coefficient"), where))
        elif key in ("sense", "logarithm", "column", "solved"):
            refuse(line, f"the lmidsl comment {shown(f'{key} {rest}')} is damaged")

    def document(self, form: StandardForm, maximize: bool, entries: int) -> Document:
        if entries < self._entries[0]:
            refuse(
                self._entries[1],
                f"the file was written with {self._entries[0]} entries and holds {entries}, so it "
                "is cut short. If you removed entries on purpose, remove this comment too",
            )
        if self._last_column[0] >= len(form.c):
            refuse(self._last_column[1], "the comment names a column that the file does not have")
        return Document(form, Objective(maximize, self.logarithm), self.names, tuple(self.solved))
