"""The one change that lmidsl makes to another library, so that `frame @ x` and `series += x` work.

The other operators of pandas yield to an object with a higher `__pandas_priority__`. Its `@` and
its operators in place do not. So those of `DataFrame` and `Series` are wrapped, for the whole
process, to yield to an expression. With any other operand they do what they did.
"""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable
from typing import Any

from ..expressions.expression import Expression

_OPERATORS = ("__matmul__", "__iadd__", "__isub__", "__imul__", "__itruediv__", "__ipow__")


def install() -> None:
    """Wraps the operators, if pandas has been imported and they are not wrapped yet."""
    pandas = sys.modules.get("pandas")
    for kind in (getattr(pandas, name, None) for name in ("DataFrame", "Series")):
        if kind is not None and not hasattr(kind.__matmul__, "yields_to_lmidsl"):
            for name in _OPERATORS:
                setattr(kind, name, _yielding(getattr(kind, name)))


def _yielding(operator: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    @functools.wraps(operator)
    def wrapper(frame: Any, other: Any) -> Any:
        return NotImplemented if isinstance(other, Expression) else operator(frame, other)

    vars(wrapper)["yields_to_lmidsl"] = True
    return wrapper
