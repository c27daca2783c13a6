"""Which library is converting an expression to an array.

Released behaviour needs this. `sparse_matrix @ x` works only if SciPy, which first calls
`np.asanyarray(x)`, gets an array of objects with no axes: only then does it yield to our operator.
CVXPY makes the same call, and its user must be told about the bridge. A user's own `np.array(x)`
must have the true shape. The three calls have the same arguments, so only the call stack tells them
apart.
"""

import inspect
import traceback

#: The modules through which the call passes, from `Expression.__array__` to here.
_CONVERSIONS = (
    "lmidsl.expressions.expression",
    "lmidsl.expressions.operators",
    "lmidsl.interop.numpy_calls",
    __name__,
)


def calling_module() -> str:
    """The name of the nearest module on the call stack that is not one of lmidsl's conversions."""
    frames = traceback.walk_stack(inspect.currentframe())
    names = (frame.f_globals.get("__name__", "") for frame, _ in frames)
    return next((name for name in names if name not in _CONVERSIONS), "")
