"""What the laws fix about monomials: their means, their covariance, and their outcomes."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ..errors import ModelError
from .distributions import Distribution
from .drawing import Draws
from .laws import BoundedFamily, DiscreteLaw
from .monomials import Monomials
from .source import Source

#: The most joint outcomes that are listed.
OUTCOMES = 200_000


def _unknown(source: Source, label: str, degree: int, joint: bool = False) -> ModelError:
    names = {1: "mean", 2: "covariance" if joint else "variance"}
    if source.radius:
        remedy = "Use lm.CVaR, or lm.Sampled(observations) for the average"
    elif joint:
        remedy = "Give it cov=, as lm.Gaussian and lm.Moments take it, in place of dependence="
    elif degree == 2 and source.laws:
        remedy = "Give it variance= as one number"
    elif isinstance(source.sampler, Distribution):
        remedy = "It is infinite, or SciPy does not give it. For an estimate, give lm.Sampled draws"
    else:
        remedy = "Name its law, or give its observations to lm.Sampled"
    moment = names.get(degree, f"moment of order {degree}")
    return ModelError(f"The {moment} of {label} is needed, and its law does not fix it. {remedy}.")


def _moment(source: Source, label: str, coordinates: list[int]) -> float:
    """The mean of the product of these coordinates of one source."""
    degree, powers = len(coordinates), Counter(coordinates)
    if source.observations is not None and not source.radius:
        return float(source.observed[:, coordinates].prod(axis=1).mean())
    if source.region is not None:
        if (
            own := source.region.moment(np.bincount(coordinates, minlength=source.coordinates))
        ) is None:
            raise _unknown(source, label, degree)
        return float(own)
    if len(powers) > 1 and not (source.uncorrelated and degree == 2):
        entries = sorted({k % source.entries for k in powers})
        if not source.knowledge.independent(entries):
            raise _unknown(source, label, degree, joint=degree == 2)
    product = 1.0
    for k, power in powers.items():
        own = source.law(k).moment(power) if source.laws else None
        if not source.laws and isinstance(source.sampler, Distribution):
            own = source.sampler.moment(power, k)
        if own is None:
            raise _unknown(source, label, power)
        product *= own
    return product


def means(monomials: Monomials) -> np.ndarray:
    """The number one, and then the mean of each monomial."""
    if any(source.parents for source in monomials.sources):
        for source, label in zip(monomials.sources, monomials.labels):
            for origin in (origin for origin in source.origins if origin.radius):
                raise _unknown(origin, label, 1)
        zeta, probabilities = outcomes(monomials.sources, monomials.labels)
        return np.asarray(monomials.values(zeta) @ probabilities)
    found = np.ones(1 + len(monomials))
    for k, places in enumerate(monomials.places, 1):
        for owner in {owner for owner, _ in places}:
            own = [coordinate for other, coordinate in places if other == owner]
            found[k] *= _moment(monomials.sources[owner], monomials.labels[owner], own)
    return found


def root(
    source: Source, label: str, used: np.ndarray, together: Sequence[np.ndarray]
) -> np.ndarray:
    """The R with R'R the covariance of the used coordinates, or its diagonal.

    It needs to be right only within each of the groups of coordinates that stand `together`.
    """
    if source.observations is not None and not source.radius:
        centred = source.observed[:, used] - source.observed[:, used].mean(axis=0)
        return np.asarray(np.linalg.qr(centred / math.sqrt(len(centred)), mode="r"))
    if source.parents:
        raise _unknown(source, label, 2)
    if source.region is not None:  # Its coordinates are alike, and so are their pairs.
        variance, between = (_moment(source, label, [0, k]) for k in (0, 1))
        if not between:
            return np.full(len(used), math.sqrt(variance))
        return np.linalg.cholesky(between + (variance - between) * np.eye(len(used))).T
    if not (source.knowledge.total or source.uncorrelated):
        for pair in {pair for group in together for pair in combinations(group.tolist(), 2)}:
            _moment(source, label, list(pair))
    alike = len(source.laws) == 1
    variances = [
        _moment(source, label, [k, k]) - _moment(source, label, [k]) ** 2
        for k in used[: 1 if alike else None].tolist()
    ]
    return np.sqrt(np.broadcast_to(variances, len(used)))


def _atoms(source: Source, worst: bool) -> list[tuple[np.ndarray, np.ndarray]] | None:
    found = []
    for law in map(source.law, range(source.lawful)) if source.laws else ():
        extreme = isinstance(law, BoundedFamily) and law.most >= -law.low * law.high * (1 - 1e-12)
        if isinstance(law, DiscreteLaw) or (worst and extreme):
            found.append(law.atoms())
    whole = len(found) == source.lawful and source.knowledge.total
    return [atoms for atoms in found if atoms is not None] if whole else None


def _origins(sources: Sequence[Source]) -> list[Source]:
    return list({id(own): own for source in sources for own in source.origins}.values())


def count_outcomes(sources: Sequence[Source], worst: bool = False) -> int | None:
    """The number of joint outcomes, or None unless they are few.

    `worst` takes a family's extreme law.
    """
    count = 1
    for source in _origins(sources):
        if source.observations is not None:
            count *= len(source.observations)
        elif (atoms := _atoms(source, worst)) is None:
            return None
        else:
            count *= math.prod(len(values) for values, _ in atoms)
    return count if count <= OUTCOMES else None


def outcomes(
    sources: Sequence[Source], labels: Sequence[str], worst: bool = False, wanted: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """(coordinates, outcomes), and their probabilities. Separate sources are independent.

    The coordinates are those of the first `wanted` sources, and the last ones set the order.
    """
    if count_outcomes(sources, worst) is None:
        raise ModelError(
            f"This mean over {' and '.join(labels)} has no closed form, and there are not few "
            "outcomes to list. Give observations to one lm.Sampled, or use a lm.Discrete law."
        )
    origins, weights = _origins([*sources[wanted or 0 :], *sources]), {}
    for source in origins:
        if source.observations is not None:
            count = len(source.observations)
            weights[id(source), 0] = np.full(count, 1 / count)
        else:
            weights |= {(id(source), k): p for k, (_, p) in enumerate(_atoms(source, worst) or ())}
    index = dict(
        zip(weights, np.indices([len(p) for p in weights.values()]).reshape(len(weights), -1))
    )
    probabilities = np.prod([weights[key][k] for key, k in index.items()], axis=0)
    drawn = {}
    for source in origins:
        if source.observations is not None:
            drawn[id(source)] = source.observed[index[id(source), 0]]
        else:
            atoms = enumerate(_atoms(source, worst) or ())
            own = np.column_stack([values[index[id(source), k]] for k, (values, _) in atoms])
            drawn[id(source)] = np.pad(own, ((0, 0), (0, source.coordinates - source.lawful)))
    draws, numbers = Draws(np.random.default_rng(0)), np.arange(len(probabilities))
    parts = [draws.of(s, label, numbers, drawn) for s, label in zip(sources[:wanted], labels)]
    return np.hstack([np.zeros((len(probabilities), 0)), *parts]).T, probabilities
