"""The one change that lmidsl makes to another library, so that `frame @ x` works.

Every operator of pandas but `@` yields to an object with a higher `__pandas_priority__`. Its `@`
would turn the expression into an array of objects. So `DataFrame.__matmul__` and
`Series.__matmul__` are wrapped, for the whole process, to yield to an expression. With any other
operand they do what they did.
"""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable
from typing import Any

from ..expressions.expression import Expression


def install() -> None:
    """Wraps the two operators, if pandas has been imported and they are not wrapped yet."""
    pandas = sys.modules.get("pandas")
    for kind in (getattr(pandas, name, None) for name in ("DataFrame", "Series")):
        if kind is not None and not hasattr(kind.__matmul__, "yields_to_lmidsl"):
            kind.__matmul__ = _yielding(kind.__matmul__)


def _yielding(matmul: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    @functools.wraps(matmul)
    def wrapper(frame: Any, other: Any) -> Any:
        return NotImplemented if isinstance(other, Expression) else matmul(frame, other)

    vars(wrapper)["yields_to_lmidsl"] = True
    return wrapper
