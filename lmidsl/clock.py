"""The deadline of the call in progress, for work that no solver watches."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_DEADLINE = ContextVar("deadline", default=math.inf)


class OutOfTime(Exception):
    """It never leaves the package: whoever set the deadline makes a status of it."""


@contextmanager
def until(deadline: float) -> Iterator[None]:
    token = _DEADLINE.set(deadline)
    try:
        yield
    finally:
        _DEADLINE.reset(token)


def check_time() -> None:
    if time.monotonic() >= _DEADLINE.get():
        raise OutOfTime


def has_deadline() -> bool:
    return _DEADLINE.get() < math.inf
