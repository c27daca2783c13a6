"""Random objects of three entries: how lmidsl is told of each, and laws that fit that.

`count` is the length of a set of observations.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats

DRAWS = 20_000


@dataclass(frozen=True)
class Noise:
    """Each member is (points, probabilities), or (draws, None). One member is the whole law."""

    text: str
    members: Callable
    bounded: bool = False
    #: The moments of this order and above are infinite.
    tail: float = np.inf
    #: A value that its first entry takes with positive probability.
    atom: float | None = None
    #: Whether its outcomes can be listed, and the methods that are meant for it, if only some are.
    listed: bool = False
    methods: tuple = ()


def _each(values, probabilities):
    """Independent entries."""
    weights = np.prod(list(itertools.product(probabilities, repeat=3)), axis=1)
    return np.array(list(itertools.product(values, repeat=3)), float), weights


def _drawn(law):
    return lambda rng: [(law.rvs((DRAWS, 3), random_state=rng), None)]


def _numbers(rng, *shape):
    return rng.integers(-12, 13, shape) / 4


def gaussian(rng, count):
    mean, std = _numbers(rng), rng.integers(1, 9) / 4
    return Noise(f"lm.Gaussian(3, mean={mean}, std={std})", _drawn(stats.norm(mean, std)))


def correlated(rng, count):
    F = _numbers(rng, 3, rng.integers(1, 4)) / 2
    return Noise(
        f"lm.Gaussian(3, cov={(F @ F.T).tolist()})",
        lambda rng: [(rng.normal(size=(DRAWS, F.shape[1])) @ F.T, None)],
    )


def circular(rng, count):
    text = "(lambda z: lm.hstack([z.real, z[0].imag]))(lm.Gaussian(2, complex=True))"
    return Noise(text, _drawn(stats.norm(0, 0.5**0.5)))


def pairwise(rng, count):
    def members(rng):
        z = rng.normal(size=(DRAWS, 3))
        tied = np.column_stack([z[:, :2], np.abs(z[:, 2]) * np.sign(z[:, 0] * z[:, 1])])
        return [(z, None), (tied, None), (-tied, None)]

    return Noise("lm.Gaussian(3, dependence=lm.IndependentSets([[0, 1], [1, 2], [0, 2]]))", members)


def dependent(rng, count):
    def members(rng):
        u = rng.uniform(-1, 1, (DRAWS, 1))
        return [(u * signs, None) for signs in ([1, 1, 1], [1, -1, 1], [1, 1, -1], [-1, 1, 1])]

    return Noise('lm.Uniform(3, dependence="arbitrary")', members, bounded=True)


def uniform(rng, count):
    low, width = _numbers(rng) * rng.integers(2), rng.integers(1, 9) / 4
    text = f"lm.Uniform(3, low={low}, high={low + width})"
    return Noise(text, _drawn(stats.uniform(low, width)), bounded=True)


def ball(rng, count):
    def members(rng):
        cube = rng.uniform(-1, 1, (3 * DRAWS, 3))
        return [(1.5 * cube[np.linalg.norm(cube, axis=1) <= 1][:DRAWS], None)]

    return Noise("lm.Ball(3, radius=1.5)", members, bounded=True)


def simplex(rng, count):
    return Noise("lm.Simplex(3)", lambda rng: [(rng.dirichlet([1] * 3, DRAWS), None)], True)


def laplace(rng, count):
    return Noise("lm.Laplace(3, scale=0.5)", _drawn(stats.laplace(0, 0.5)))


def discrete(rng, count):
    values = (rng.choice(61, 3, replace=False) / 10 - 3).round(1).tolist()
    p = rng.permutation([[0.1, 0.3, 0.6], [0.02, 0.18, 0.8]][rng.integers(2)]).tolist()
    text = f"lm.Discrete(3, values={values}, probabilities={p})"
    return Noise(text, lambda rng: [_each(values, p)], True, atom=values[0], listed=True)


def bounded(rng, count):
    low, high = -rng.integers(1, 9) / 4, rng.integers(1, 9) / 4
    ends = np.array([high, -low]) / (high - low)
    laws = [([low, high], ends), ([0], [1]), ([low, 0, high], [ends[0] / 4, 0.75, ends[1] / 4])]
    text = f"lm.Bounded(3, low={low}, high={high}, mean=0)"
    return Noise(
        text,
        lambda rng: [_each(*law) for law in laws],
        True,
        listed=True,
        methods=("auto", "tight", "weighted"),
    )


def moments(rng, count):
    def member(p, sign):
        return _each(
            1 + sign * np.array([((1 - p) / p) ** 0.5, -((p / (1 - p)) ** 0.5)]), [p, 1 - p]
        )

    members = [member(p, sign) for p in (0.5, 0.11, 0.051) for sign in (1, -1)]
    return Noise("lm.Moments(3, mean=1)", lambda rng: members, methods=("auto", "tight"))


def _history(rng, count):
    """Its text and its numbers. Histories rise with time, so that pairing two of them shows."""
    seed, far = rng.integers(1000), rng.choice([0, 0, 1e8])
    text = f"np.sort(np.random.default_rng({seed}).integers(-40, 41, ({count}, 3)), axis=0) / 16"
    return f"{far} + {text}", far, eval(text), np.full(count, 1 / count)


def observed(rng, count):
    text, far, points, weights = _history(rng, count)
    return Noise(
        f"lm.Sampled({text}) - {far}",
        lambda rng: [(points, weights)],
        atom=points[count // 3, 0],
        listed=True,
        methods=("scenario", "calibrated"),
    )


def wasserstein(rng, count):
    text, far, points, weights = _history(rng, count)
    moves = [0.05 * sign * np.eye(3)[k] for k in range(3) for sign in (1, -1)]
    text = f"lm.Wasserstein({text}, radius=0.05) - {far}"
    return Noise(
        text, lambda rng: [(points + move, weights) for move in moves], methods=("auto", "tight")
    )


def from_scipy(rng, count):
    text, tail = [
        ("stats.pareto(1.5)", 1.5),
        ("stats.gamma(4, scale=0.25)", np.inf),
        ("stats.beta(2, 3)", np.inf),
        ("stats.dirichlet([1, 2, 3])", np.inf),
    ][rng.integers(4)]
    law = eval(text)
    size = DRAWS if "dirichlet" in text else (DRAWS, 3)
    text = f"lm.Sampled({text}{'' if size == DRAWS else ', 3'})"
    return Noise(
        text,
        lambda rng: [(law.rvs(size, random_state=rng), None)],
        tail=tail,
        methods=("scenario", "calibrated"),
    )


NOISES = [gaussian, gaussian, correlated, circular, pairwise, dependent, uniform, uniform, laplace]
NOISES += [
    ball,
    simplex,
    discrete,
    discrete,
    bounded,
    bounded,
    moments,
    observed,
    observed,
    wasserstein,
    from_scipy,
]
