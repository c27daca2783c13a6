"""Every error and warning that lmidsl raises, and the limits on size behind some of them."""

from __future__ import annotations

import difflib
import inspect
import os
import traceback
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from itertools import takewhile

#: The advice where the two languages are mixed.
BRIDGE = (
    "Use the bridge: lm.from_cvxpy(expression) brings CVXPY's expressions here, and "
    "lm.to_cvxpy(constraints) takes our constraints there."
)


class LmidslError(Exception):
    """The base of every error of ours."""


class ModelError(LmidslError):
    """The model cannot mean what was written, or the method does not apply to it."""


class FormatError(LmidslError):
    """A file cannot be read or written."""


class SolverError(LmidslError):
    """A solver cannot be used, or a result that it did not reach was asked for."""


class ModelWarning(UserWarning):
    """The model is valid, but probably not what was meant."""


def warn(message: str) -> None:
    """Gives a `ModelWarning` at the user's own line, however deep in lmidsl the call is."""
    package = os.path.dirname(__file__) + os.sep
    files = (frame.f_code.co_filename for frame, _ in traceback.walk_stack(inspect.currentframe()))
    inside = sum(1 for _ in takewhile(lambda name: name.startswith(package), files))
    warnings.warn(message, ModelWarning, stacklevel=1 + inside)


def unknown(kind: str, given: object, valid: Iterable[str]) -> str:
    """The message for a misspelt name: the nearest valid one, then all of them."""
    names = sorted(valid)
    near = difflib.get_close_matches(str(given).lower(), names, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    return f"Unknown {kind} {given!r}.{hint} The choices are: {', '.join(names)}."


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Sizes past which lmidsl refuses at once, before it takes the memory.

    entries: numbers in one expanded expression or one program, and rows of a program.
    memory: bytes that a backend may be expected to need. None is 80% of the machine's memory.
    file_bytes: bytes in a file that is read, after unpacking.

    >>> problem.solve(limits=lm.Limits(memory=4e9))
    """

    entries: float = 1e8
    memory: float | None = None
    file_bytes: float = 2**30

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is None and name == "memory":
                continue
            if not (isinstance(value, int | float) and value > 0):
                raise ModelError(f"Limits({name}=...) must be a positive number, not {value!r}.")

    def check_entries(self, count: float, what: str, advice: str = "") -> None:
        if count > self.entries:
            raise ModelError(
                f"{what} needs about {count:,.0f} entries, and the limit is {self.entries:,.0f}. "
                f"{advice}To raise the limit, pass limits=lm.Limits(entries={2 * count:.0e})."
            )

    def available_memory(self) -> float:
        return 0.8 * _machine_memory() if self.memory is None else self.memory


@cache
def _machine_memory() -> int:
    try:
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        total = 16 * 2**30
    try:  # A container may be allowed less than the machine has.
        with open("/sys/fs/cgroup/memory.max") as file:
            return min(total, int(file.read()))
    except (OSError, ValueError):
        return total
