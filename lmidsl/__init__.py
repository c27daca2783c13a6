"""A modelling language for chance-constrained linear matrix inequalities.

The names load on first use, so that importing the package, or only a part of it, is quick.
"""

from importlib import import_module as _import
from importlib.util import find_spec as _find
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from ._public import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        if name.isidentifier() and not name.startswith("__") and _find(f".{name}", __name__):
            return _import(f".{name}", __name__)
        if name == "__all__" or not name.startswith("_"):
            public = _import("._public", __name__)
            # abs and sum stay out of __all__, where they would hide Python's own.
            names = ("__all__", "abs", "sum", *public.__all__)
            globals().update({key: getattr(public, key) for key in names})
        if name not in globals():
            raise AttributeError(f"module 'lmidsl' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return __getattr__("__all__")
