"""From a function of noise in the tree to its formula, which a proof can see into."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import Limits, ModelError
from ..expressions.applied import Applied
from ..expressions.nodes import Constant
from ..expressions.numeric_values import Values
from ..uncertainty.elementary_functions import PERIODIC, PLAIN, Formula, Function, Polynomial
from .coefficients import STRIDE

if TYPE_CHECKING:
    from .expansion import Expansion


def formulas(
    node: Applied, values: Values, expand: Callable[..., Expansion]
) -> list[tuple[Formula, ...]]:
    """For each of its coordinates, the factors whose product it is."""
    if node.function in (np.linalg.inv, np.linalg.solve):
        raise ModelError(
            f"A proof for {node} needs noise with a known range, or a level below 1 and "
            "independent real laws. It may multiply decisions as in A @ P and A.T @ P @ A, and "
            "stand in moduli, maxima, squares or one norm. Otherwise ask for a level below 1 with "
            'method="calibrated".'
        )
    name = getattr(node.function, "__name__", "")
    known = name in PLAIN | PERIODIC.keys() | {"maximum", "minimum", "hypot"}
    arguments = (
        [argument + Constant(np.zeros(node.shape)) for argument in node.shown]
        if known and not node.source.opaque
        else []
    )
    expansion = expand(arguments, Limits())
    if not arguments or expansion.atoms or (node.source.paired and name != "exp"):
        raise ModelError(
            f"{node} is a black box, and no proof can see inside it. Write it with operators and "
            "NumPy's elementary functions, such as np.sqrt, np.exp and np.sin, or ask for a level "
            'below 1 with method="calibrated".'
        )
    results, parts = expansion.run(values), []
    for argument in arguments:
        rows = expansion.lawful(results[id(argument)])
        codes = rows.keys // STRIDE
        found = iter(expansion.monomials(codes[codes > 0], values).formulas())
        factors = [next(found) if code else () for code in codes.tolist()]
        parts += [_polynomials(rows.part(kind), rows.keys, factors) for kind in ("real", "imag")]
    if node.source.paired:
        waves: list[Any] = [np.cos, np.sin]
        return [(Function(np.exp, a), Function(f, b)) for f in waves for a, b in zip(*parts)]
    if any(map(any, parts[1::2])):
        raise ModelError(
            f"{node} has a complex argument. Write it in its real and imaginary parts."
        )
    return [(_formula(node.function, *own),) for own in zip(*parts[::2])]


def _polynomials(
    rows: Any, keys: np.ndarray, factors: list[tuple[Formula, ...]]
) -> list[Polynomial]:
    found: list[Polynomial] = [()] * rows.height
    entries, columns, numbers = rows.triplets()
    for entry, k, number in zip(
        entries, np.searchsorted(keys, rows.keys)[columns], numbers.tolist()
    ):
        found[entry] += ((number, factors[k]),)
    return found


def _formula(ufunc: Any, a: Polynomial, b: Polynomial = ()) -> Function:
    """The formula of `ufunc(a, b)`, in functions of one argument."""

    def scaled(polynomial: Polynomial, number: float, *more: Formula) -> Polynomial:
        return tuple((number * own, (*factors, *more)) for own, factors in polynomial)

    if ufunc is np.power and not any(factors for _, factors in b):
        exponent = sum(number for number, _ in b)
        named = {-1.0: np.reciprocal, 0.5: np.sqrt}.get(exponent)
        return Function(np.power, a, exponent) if named is None else Function(named, a)
    if ufunc is np.power:
        return Function(np.exp, scaled(b, 1, Function(np.log, a)))
    if ufunc is np.hypot:
        return Function(np.sqrt, tuple((1.0, (Function(np.square, own),)) for own in (a, b)))
    if ufunc in (np.maximum, np.minimum):
        gap = (0.5 if ufunc is np.maximum else -0.5), (Function(np.absolute, a + scaled(b, -1)),)
        return Function(np.positive, (*scaled(a + b, 0.5), gap))
    return Function(ufunc, a)
