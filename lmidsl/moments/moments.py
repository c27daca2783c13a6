"""E, cov, std and CVaR. Each is written with the atoms, on factors that are affine."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..atoms.atom import Atom
from ..atoms.derived import maximum
from ..atoms.entrywise import Abs, Maximum, RowNorms, TailMean
from ..atoms.norms import SumSquares, norm, sum_squares
from ..atoms.spectral import InvQuad, inv_quad
from ..errors import Limits, ModelError
from ..expansion.averages import Average, not_convex
from ..expansion.coefficients import STRIDE
from ..expansion.expansion import Expansion, kinds_of
from ..expressions import tree
from ..expressions.applied import Applied, applied, apply, leaves
from ..expressions.expression import Expression
from ..expressions.leaves import Leaf, Parameter, new_identity
from ..expressions.matrices import kron, trace
from ..expressions.nodes import Constant, MatMul, Multiply, Shown, as_expression, dense, stack
from ..expressions.numeric_values import evaluate
from ..expressions.precision import require_symmetric
from ..expressions.randoms import warn_of_pairs
from ..expressions.substitution import of_noise
from ..noise.partly_known import checked_radius
from ..uncertainty import expectations
from ..uncertainty.constants import normal_shortfall
from ..uncertainty.laws import LaplaceLaw, Normal, UniformLaw
from . import lipschitz
from .curvature import convex_in


def _argument(value: Any) -> Expression:
    warn_of_pairs([base := as_expression(value)])
    return base


def _noisy(root: Expression) -> list[Expression]:
    """The nodes through which noise reaches the root, and their other arguments."""
    return tree.ordered([root], lambda node: () if node.random is None else node.args)


def _randoms(root: Expression) -> list[Any]:
    found = (node for node in _noisy(root) if isinstance(node, Leaf) and node.random is not None)
    return list({leaf.uid: leaf for leaf in found}.values())


def _random_atoms(root: Expression) -> list[Atom]:
    return [node for node in _noisy(root) if isinstance(node, Atom) and node.random is not None]


@dataclass(frozen=True, eq=False)
class _Value:
    """An average that holds no decision, as a function of its parameters."""

    node: Average
    parameters: list[Parameter]

    def __call__(self, *values: Any) -> np.ndarray:
        known = {parameter.uid: value for parameter, value in zip(self.parameters, values)}
        return evaluate(self.node, lambda leaf: np.asarray(known[leaf.uid]))


def _average(base: Expression, kind: str, width: int | None = None) -> Expression:
    randoms = _randoms(base)
    if atoms := _random_atoms(base):
        raise ModelError(
            f"{atoms[0]} is not linear in the noise, which cov, std, CVaR and the mean of a square "
            "need. With observations in lm.Sampled, E and CVaR take any convex function."
        )
    if width is None:
        width = max(sum(random.source.coordinates for random in randoms), 1)
    node = Average(base, kind, width, randoms if kind == "outcomes" else [])
    if base.decision is not None:
        return node
    parameters = [leaf for leaf in leaves([base]) if isinstance(leaf, Parameter)]
    return apply(_Value(node, parameters), *parameters)


def _with_mean(base: Expression, kind: str) -> Expression:
    """The mean, and then the factor, along a new last axis."""
    return np.concatenate([_average(base, "mean", 1), _average(base, kind)], axis=-1)  # type: ignore[return-value]


def _at_outcomes(base: Expression, worst: bool = False) -> tuple[Expression, np.ndarray]:
    """Its value at each outcome along a new last axis, and their probabilities."""
    randoms = _randoms(base)
    sources = [random.source for random in randoms]
    zeta, probabilities = expectations.outcomes(sources, [r._label for r in randoms], worst)
    families = {r.uid: r for r in randoms if expectations.count_outcomes([r.source]) is None}
    if not _random_atoms(base) and not any(isinstance(node, Applied) for node in _noisy(base)):
        return _average(base, "outcomes", len(probabilities)), probabilities
    if families and not convex_in(base, families):
        raise not_convex(base, next(iter(families.values()))._label)
    parts = np.split(zeta, np.cumsum([source.coordinates for source in sources])[:-1])
    values = {random.uid: random.source.at(part.T) for random, part in zip(randoms, parts)}

    def at(k: int) -> Expression:
        def change(node: Expression) -> Expression | None:
            if node.random is None:
                return node
            if isinstance(node, Applied):
                return applied(node.function, [tree.substituted(a, change) for a in node.shown])[0]
            return Constant(values[node.uid][k]) if isinstance(node, Leaf) else None

        return tree.substituted(base, change)

    copies = stack([at(k) for k in range(len(probabilities))])
    return np.transpose(copies, (*range(1, copies.ndim), 0)), probabilities  # type: ignore[return-value]


def _linear_in_noise(base: Expression) -> bool:
    def bends(node: Expression) -> bool:
        product = isinstance(node, Multiply | MatMul) and all(
            a.random is not None for a in node.args
        )
        return product or (isinstance(node, Atom | Applied) and node.random is not None)

    return not any(map(bends, _noisy(base)))


def _worst(spread: Expression) -> Expression:
    """Marks as convex what a family of laws adds to a mean, so that it may stand on one side."""
    spread.decision = spread if spread.decision is None else spread.decision
    return spread


def _mean_modulus(base: Expression) -> Expression:
    """The greatest E|base| over all laws with two given moments, which is √(E base²) (Scarf)."""
    return _worst(RowNorms([_with_mean(base, "spread")], base.shape))


def _near_observations(base: Expression) -> Any:
    """The `Wasserstein` object with a radius that is all of its noise, or else None."""
    randoms = _randoms(base) if base.random is not None else []
    return randoms[0] if len(randoms) == 1 and randoms[0].source.radius else None


def _as_observed(base: Expression) -> Expression:
    """The same with the law of the observations in place of all laws near them."""

    def observed(random: Any) -> Expression:
        other = copy.copy(random)
        other.source, other.uid = replace(random.source, radius=None), new_identity()
        return other

    return of_noise(observed)(base)


def _radius(random: Any) -> Any:
    return apply(checked_radius, random.radius) if random._settings else random.source.radius


def _steepest(loss: Expression) -> Expression:
    """The Lipschitz constant of a scalar loss, which is convex and piecewise linear in its noise.

    With too many affine pieces, it is the norm of the greatest slopes along each axis. That is an
    upper bound, and is exact for a sum of losses of one entry each.
    """
    if not lipschitz.is_piecewise_linear(loss) or _randoms(loss)[0].source.paired:
        raise ModelError(
            "Under lm.Wasserstein, a loss must be a maximum of affine pieces in real noise, "
            f"and {loss} is not."
        )
    if (pieces := lipschitz.pieces(loss)) is not None:
        slopes = _average(stack(pieces), "slope")
        return norm(RowNorms([slopes], (len(pieces),)), np.inf)
    axes = np.eye((random := _randoms(loss)[0]).size).reshape(-1, *random.shape)
    sides = (stack([lipschitz.growth(loss, sign * axis) for axis in axes]) for sign in (1, -1))
    return norm(maximum(*sides, 0))


def _worst_mean(base: Expression, random: Any) -> Expression | None:
    """The greatest mean of a convex loss in Wasserstein noise, or the least of a concave gain."""
    if not lipschitz.is_piecewise_linear(base) or random.source.paired:
        return None
    for sign in (1, -1):
        if convex_in(loss := base * sign, [random.uid]):
            slopes = stack([_worst(_steepest(entry)) for entry in _entries(loss)])
            return (E(_as_observed(loss)) + _radius(random) * slopes.reshape(base.shape)) * sign
    return None


def _entries(base: Expression) -> list[Expression]:
    return list(base.reshape(-1)) if base.shape else [base]


def _mean_of(atom: Atom) -> Expression:
    """The mean of an atom of noise, as an expression without noise."""
    B, sources = atom.args[0], [random.source for random in _randoms(atom)]
    if len(sources) == 1 and sources[0].uncorrelated and all(map(_linear_in_noise, atom.args)):
        if isinstance(atom, Abs):
            return _mean_modulus(B)
        if isinstance(atom, Maximum) and len(atom.args) == 2:
            return (E(B + atom.args[1]) + _mean_modulus(B - atom.args[1])) / 2
    if (near := _near_observations(atom)) is not None and (
        worst := _worst_mean(atom, near)
    ) is not None:
        return worst
    listed = expectations.count_outcomes(sources) is not None
    squares = isinstance(atom, SumSquares | InvQuad) and not _random_atoms(B)
    squares = squares and (_linear_in_noise(B) or not listed)
    if not squares or atom.args[-1].random is not None and isinstance(atom, InvQuad):  # noqa: RUF021
        for random in _randoms(atom):
            if random.source.radius:
                _average(random, "mean", 1)  # It says that the law does not fix this.
        values, probabilities = _at_outcomes(atom)
        return values @ probabilities
    if isinstance(atom, SumSquares):
        return sum_squares(_with_mean(B, "spread"))
    F, C = _with_mean(B if B.shape else B.reshape(1), "factor"), atom.args[1]
    C = C if C.shape else C.reshape(1, 1)
    if atom.shape:
        tall: Any = np.transpose(F, (2, 0, 1))
        return inv_quad(tall.reshape(-1, atom.shape[0]), kron(np.eye(F.shape[-1]), C))
    if C._numeric:
        return sum_squares(apply(_whitener, C) @ F)
    return trace(inv_quad(F, C)).real


def _whitener(C: np.ndarray) -> np.ndarray:
    require_symmetric(dense(C), "The C of inv_quad")
    return np.linalg.inv(np.linalg.cholesky(dense(C)))


def E(value: Any) -> Expression:
    """The mean: of a polynomial, of a convex square of linear noise, or over outcomes.

    Where the laws of a family differ in it, it is the greatest, which is convex. Under Wasserstein
    noise, that of a concave function such as `minimum` is the least.

    >>> lm.Minimize(lm.E(lm.sum_squares(x + lm.Gaussian(2))))
    """
    base = _argument(value)

    def change(node: Expression) -> Expression | None:
        if node.random is None or isinstance(node, Leaf | Applied):
            return node
        if isinstance(node, Multiply | MatMul) and all(arg.random is not None for arg in node.args):
            if atoms := _random_atoms(node):
                raise ModelError(f"Noise multiplies {atoms[0]}, so its mean is not known.")
            return node
        return _mean_of(node) if isinstance(node, Atom) else None

    near = _near_observations(base) if _random_atoms(base) else None
    if near is not None and (worst := _worst_mean(base, near)) is not None:
        return Shown(worst, "E", [base])
    rest = tree.substituted(base, change) if _random_atoms(base) else base
    if (near := _near_observations(rest)) is not None:
        slopes = RowNorms([_average(rest, "slope")], base.shape)
        return Shown(E(_as_observed(rest)) + _radius(near) * _worst(slopes), "E", [base])
    mean = rest if rest.random is None else _average(rest, "mean", 1).reshape(base.shape)
    return Shown(mean, "E", [base])


def cov(value: Any) -> Expression:
    """E (e - Ee)(e - Ee).H over the flat entries, or the variance of a scalar. It is convex.

    >>> lm.cov(P @ lm.Gaussian(2)) << np.eye(2)
    """
    base = _argument(value)
    F = _average(base, "factor").reshape(base.size, -1)
    if not base.shape:
        return Shown(sum_squares(F), "cov", [base])
    shown = Shown(F @ F.H if F._numeric else inv_quad(F.H), "cov", [base])
    shown.traced = Shown(sum_squares(F), "trace_of_cov", [base])
    return shown


def std(value: Any) -> Expression:
    """The standard deviation of each entry. It is convex.

    >>> lm.std(lm.Gaussian(2) @ x) <= t
    """
    base = _argument(value)
    return Shown(RowNorms([_average(base, "spread")], base.shape), "std", [base])


def _risk(level: Any) -> Any:
    if np.iscomplexobj(level) or not 0 < level < 1:
        raise ModelError(f"The level of CVaR must lie strictly between 0 and 1, not {level:g}.")
    return 1 - level


def _cantelli(epsilon: float) -> float:
    return math.sqrt(1 / epsilon - 1)


def _uniform(epsilon: float) -> float:
    return math.sqrt(3) * (1 - epsilon)


def _laplace(epsilon: float) -> float:
    near = min(epsilon, 1 - epsilon)
    return (1 - math.log(2 * near)) * near / epsilon / math.sqrt(2)


def _coordinates(loss: Expression) -> int:
    """How many monomials of the noise it holds."""
    expansion = Expansion([loss], Limits())
    keys = expansion.run_open(kinds_of(expansion.parameters))[0][id(loss)].keys
    return len(np.setdiff1d(keys // STRIDE, 0))


def CVaR(value: Any, level: Any) -> Expression:
    """The mean of the worst 1 - `level` of a real scalar. For a family, its worst member's.

    >>> lm.CVaR(lm.Gaussian(2) @ x, 0.95) <= t
    """
    base, given = _argument(value), as_expression(level)
    if base.size != 1 or given.shape or not given._numeric:
        raise ModelError(
            f"CVaR takes a scalar and a level such as 0.95, not {base} of shape {base.shape} and "
            f"{given}. For several entries, write one for each, or take lm.maximum of them."
        )
    loss, epsilon = base.reshape(()), apply(_risk, given)
    sources = [random.source for random in _randoms(loss)]
    laws = {law for source in sources for law in source.laws or (None,)}
    if any(source.radius for source in sources) and len(sources) > 1:
        raise ModelError(
            f"CVaR({base}, ...) has other noise beside its lm.Wasserstein. Join them in one."
        )
    if not sources:
        found = loss
    elif expectations.count_outcomes(sources, worst=True) is not None:
        values, probabilities = _at_outcomes(loss, worst=True)
        found = TailMean([values, epsilon, Constant(probabilities)])
        if sources[0].radius:
            (random,) = _randoms(loss)
            if _random_atoms(loss) and not convex_in(loss, [random.uid]):
                raise not_convex(loss, random._label)
            scale = _radius(random) / epsilon
            if _random_atoms(loss):
                found = found + scale * _worst(_steepest(loss))
            else:
                found = found + norm(_average(loss, "slope") * scale)
    else:
        if any(source.uncorrelated for source in sources):
            factor: Any = _cantelli
        elif laws == {Normal()}:
            factor = normal_shortfall
        elif laws in ({UniformLaw()}, {LaplaceLaw()}) and _coordinates(loss) == 1:
            factor = _uniform if laws == {UniformLaw()} else _laplace
        else:
            raise ModelError(
                f"The CVaR of {base} has no closed form for its laws. It has one for lm.Gaussian, "
                "lm.Moments(mean=, cov=), few discrete outcomes, and observations in lm.Sampled."
            )
        spread = _average(loss, "normal" if factor is normal_shortfall else "spread")
        found = E(loss) + norm(apply(factor, epsilon) * spread)
    return Shown(found, "CVaR", [base, given])
