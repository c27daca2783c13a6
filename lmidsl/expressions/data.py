"""The user's numbers as private arrays, with an error that names the cause where they are none."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ..errors import BRIDGE, ModelError


def refuse_cvxpy(value: Any) -> None:
    first = value[0] if isinstance(value, list | tuple) and value else value
    if type(first).__module__.startswith("cvxpy."):
        raise ModelError(f"{BRIDGE} This is CVXPY's {type(first).__name__}.")


def numbers_of(value: Any, what: str, infinite: bool = False) -> Any:
    """A private copy in double precision: an array, or a sparse matrix."""
    if type(value) in (int, float) and abs(value) < 1e300:  # Most constants of a loop are such.
        array: Any = np.array(float(value))
        array.flags.writeable = False
        return array
    refuse_cvxpy(value)
    try:
        if sparse.issparse(value) and value.ndim == 2:
            array = sparse.csr_array(value, dtype=np.result_type(value.dtype, float), copy=True)
            data = array.data
        else:
            if np.ma.is_masked(value):
                raise ModelError(f"{what} has masked entries. Fill them in first.")
            array = np.asarray(value.toarray() if sparse.issparse(value) else value)
            if array.dtype.kind not in "biufcO":
                raise TypeError
            if array.dtype.kind == "O":
                array = np.array([complex(v) for v in array.flat]).reshape(array.shape)
                array = array if array.imag.any() else array.real
            data = array = np.array(array, complex if np.iscomplexobj(array) else float)
            array.flags.writeable = False
    except (TypeError, ValueError):
        hint = " Convert it with lm.from_sympy." if "sympy" in type(value).__module__ else ""
        raise ModelError(
            f"{what} must be numbers in a regular array, not {repr(value)[:80]}.{hint}"
        ) from None
    bad = np.isnan(data) if infinite else ~np.isfinite(data)
    if np.count_nonzero(bad):
        kind = "NaN" if np.isnan(data[bad][0]) else "infinity"
        dense = data is array and data.ndim
        where = f" at index {tuple(np.argwhere(bad)[0].tolist())}" if dense else ""
        raise ModelError(f"{what} holds {kind}{where}. All data must be finite.")
    return array
