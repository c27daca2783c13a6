"""The bridge to CVXPY. Nothing here imports it before it is called."""

from __future__ import annotations

from typing import Any

from ...errors import SolverError


def cvxpy() -> Any:
    try:
        import cvxpy
    except ImportError:
        raise SolverError('The bridge needs CVXPY: pip install "lmidsl[cvxpy]".') from None
    return cvxpy
