"""Which of NumPy's functions are linear, and in which arguments. No other is taken for linear.

An argument is known by its position. A method of a ufunc goes by a name such as "add.reduce".
"""

from __future__ import annotations

from typing import Any

import numpy as np


def _named(names: str, positions: tuple[int, ...]) -> dict[str, tuple[int, ...]]:
    return dict.fromkeys(names.split(), positions)


#: These only move the entries of the given arguments, and add zeros.
MOVES = {
    **_named(
        "transpose permute_dims matrix_transpose reshape ravel diag diagflat diagonal tril triu "
        "tile repeat resize flip fliplr flipud roll rot90 fftshift ifftshift moveaxis rollaxis "
        "swapaxes squeeze expand_dims broadcast_to take take_along_axis delete copy require "
        "sliding_window_view split array_split hsplit vsplit dsplit unstack zeros_like",
        (0,),
    ),
    **_named("atleast_1d atleast_2d atleast_3d broadcast_arrays meshgrid", tuple(range(32))),
    **_named("compress extract", (1,)),
    "append": (0, 1),
    "insert": (0, 2),
    "where": (1, 2),
}
#: The same, for an argument that is a list of arrays.
JOINS = {
    **_named("concatenate concat stack hstack vstack dstack column_stack", (0,)),
    "choose": (1,),
}

#: These are affine in the given arguments together.
AFFINE = {
    **_named(
        "sum nansum mean nanmean average cumsum nancumsum cumulative_sum trace gradient astype "
        "nan_to_num real_if_close ones_like isnan isinf isfinite isposinf isneginf "
        "fft ifft rfft irfft hfft ihfft fft2 ifft2 rfft2 irfft2 fftn ifftn rfftn irfftn "
        "polyval polyder deg2rad rad2deg radians degrees ldexp negative positive conjugate "
        "divide divide.outer",
        (0,),
    ),
    **_named(
        "add.reduce add.accumulate add.reduceat subtract.reduce subtract.accumulate "
        "subtract.reduceat",
        (0,),
    ),
    **_named("add subtract add.outer subtract.outer polyadd polysub linspace full_like", (0, 1)),
    **_named("solve tensorsolve polyfit bincount", (1,)),
    **_named("polyval2d polygrid2d", (2,)),
    "diff": (0, 3, 4),
    "ediff1d": (0, 1, 2),
    "interp": (2, 3, 4),
    "polyint": (0, 2),
    "select": (1, 2),
    "pad": (0,),
    "trapezoid": (0,),
}

#: These are linear in each of the given arguments, while the others stay as they are.
MULTILINEAR = {
    **_named(
        "dot vdot inner outer kron tensordot cross convolve correlate matmul vecdot matvec vecmat "
        "multiply multiply.outer",
        (0, 1),
    ),
    "einsum": tuple(range(64)),
    "trapezoid": (0, 1, 2),
}
#: The argument of which these take the conjugate.
CONJUGATED = {"vdot": 0, "vecdot": 0, "vecmat": 0, "correlate": 1}

_LINEAR_PADDING = ("constant", "edge", "linear_ramp", "mean", "reflect", "symmetric", "wrap")


def options_keep_it_linear(name: str, arguments: dict[str, Any]) -> bool:
    """Whether a listed function is linear with these arguments, which are given by name."""
    dtype = arguments.get("dtype")
    if dtype is not None and np.dtype(dtype) not in (float, complex, object):
        return False
    if name == "pad":
        return arguments.get("mode", "constant") in _LINEAR_PADDING
    return not (name == "polyfit" and (arguments.get("full") or arguments.get("cov")))
