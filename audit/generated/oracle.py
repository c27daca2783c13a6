"""A recipe's text as NumPy reads it, at every outcome or at many draws. It never imports lmidsl."""

import itertools
from types import SimpleNamespace

import numpy as np

from .noises import DRAWS

#: A simulated figure may be off by this many standard errors.
ERRORS = 6


def _matrix(rows):
    return np.stack(np.broadcast_arrays(*itertools.chain(*rows)), axis=-1).reshape(-1, 2, 2)


#: Every scalar is an array over the outcomes.
_FUNCTIONS = SimpleNamespace(
    abs=np.abs,
    pos=lambda value: np.maximum(value, 0),
    maximum=np.maximum,
    minimum=np.minimum,
    hstack=lambda parts: np.array(np.broadcast_arrays(*parts)),
    norm=lambda parts, p=2: (np.abs(parts) ** p).sum(axis=0) ** (1 / p),
    apply=lambda function, *arguments: function(*arguments),
    sum_squares=lambda parts: (parts**2).sum(axis=0),
    bmat=_matrix,
    lambda_max=lambda matrices: np.linalg.eigvalsh(matrices)[:, -1],
)


class Law:
    """One joint law of a recipe's noises, which are independent of each other."""

    def __init__(self, members, rng):
        self.exact = all(weights is not None for _, weights in members)
        if self.exact:
            index = np.indices([len(points) for points, _ in members]).reshape(len(members), -1)
            self.weights = np.prod([weights[k] for (_, weights), k in zip(members, index)], axis=0)
        else:
            index = [
                np.arange(DRAWS) if w is None else rng.choice(len(w), DRAWS, p=w)
                for _, w in members
            ]
            self.weights = np.full(DRAWS, 1 / DRAWS)
        self.noise = {name: points[k].T for name, (points, _), k in zip("ab", members, index)}

    def values(self, text, **names):
        found = eval(text, {"lm": _FUNCTIONS, "np": np, **self.noise, **names})
        return np.broadcast_to(found, self.weights.shape)

    def mean(self, values):
        """The mean, and how far off it may be."""
        mean = self.weights @ values
        return mean, 0 if self.exact else ERRORS * np.std(values) / DRAWS**0.5

    def probability(self, marks):
        p = self.weights @ marks
        return p, 1e-12 if self.exact else ERRORS * (np.sqrt(p * max(1 - p, 0) / DRAWS) + 1 / DRAWS)

    def moment(self, kind, values, level):
        if kind == "E":
            return self.mean(values)
        if kind == "std":
            variance, doubt = self.mean((values - self.weights @ values) ** 2)
            return variance**0.5, (variance + 2 * doubt) ** 0.5 - variance**0.5
        order = np.argsort(values)
        quantile = values[order][np.searchsorted(np.cumsum(self.weights[order]), level)]
        return self.mean(quantile + np.maximum(values - quantile, 0) / (1 - level))


def laws(recipe):
    """A few laws that the model's promise must cover. There is one, if the model names it."""
    rng = np.random.default_rng([recipe.seed, 4])
    members = [noise.members(rng) for noise in recipe.noises]
    count = max(map(len, members))
    return [Law([own[k % len(own)] for own in members], rng) for k in range(count)]
