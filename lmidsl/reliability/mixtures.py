"""Mixtures of Gaussians that importance sampling draws from, and their fit to weighted failures."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

#: The least variance in any direction. Below a half, the weights could have an infinite variance.
NARROWEST = 0.6
#: The most clusters, and the effective draws that each should have for each of its numbers.
CLUSTERS, PER_NUMBER = 48, 2


class Proposal:
    """A law that importance sampling draws from."""

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """(count, size)"""
        raise NotImplementedError

    def draws_with_factors(
        self, count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draws that follow the law once each is weighted by its factor. Exact ones have one."""
        return self.draw(count, rng), np.ones(count)

    def log_ratio(self, points: np.ndarray) -> np.ndarray:
        """The logarithm of its density over the standard Gaussian's."""
        raise NotImplementedError


def log_sum_exp(terms: np.ndarray) -> np.ndarray:
    """ln Σ exp(terms) along the last axis, without overflow."""
    top = terms.max(axis=-1)
    return np.asarray(top + np.log(np.exp(terms - top[..., None]).sum(axis=-1)))


def effective(weights: np.ndarray) -> float:
    """How many draws of equal weight would give as accurate a mean."""
    return float(weights.sum() ** 2 / (weights @ weights))


@dataclass(frozen=True, eq=False)
class Round(Proposal):
    """Gaussians with these `centres`, each with one of the `variances` in all directions."""

    centres: np.ndarray
    variances: np.ndarray
    shares: np.ndarray

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        which = rng.choice(len(self.shares), count, p=self.shares)
        noise = rng.standard_normal((count, self.centres.shape[1]))
        return np.asarray(self.centres[which] + np.sqrt(self.variances[which, None]) * noise)

    def each(self, points: np.ndarray) -> np.ndarray:
        """(count, parts): the `log_ratio` of each part, times its share."""
        size, squares = points.shape[1], np.square(points).sum(axis=1, keepdims=True)
        offsets = np.square(self.centres).sum(axis=1) / self.variances + size * np.log(
            self.variances
        )
        moved = points @ (self.centres.T / self.variances) + squares * (
            (1 - 1 / self.variances) / 2
        )
        return np.asarray(moved + (np.log(self.shares) - offsets / 2))

    def log_ratio(self, points: np.ndarray) -> np.ndarray:
        parts = np.array_split(points, 1 + len(points) * len(self.shares) // 2**19)
        return np.concatenate([log_sum_exp(self.each(part)) for part in parts])

    def refitted(self, points: np.ndarray, weights: np.ndarray) -> Round:
        """The mixture after one step of expectation and maximisation, without its empty parts."""
        logs = self.each(points)
        own = np.exp(logs - log_sum_exp(logs)[:, None]) * weights[:, None]
        own = own[:, own.sum(axis=0) > 1e-4 * weights.sum()]
        totals, size = own.sum(axis=0), points.shape[1]
        centres = own.T @ points / totals[:, None]
        spreads = own.T @ np.square(points).sum(axis=1) / totals - np.square(centres).sum(axis=1)
        # The spread of few draws says little, so it starts from that of three standard ones.
        counts = totals**2 / np.square(own).sum(axis=0)
        variances = (counts * spreads / size + 3) / (counts + 2)
        return Round(centres, np.maximum(variances, NARROWEST), totals / totals.sum())


def tempered(weights: np.ndarray, wanted: float) -> np.ndarray:
    """The weights to a power that evens them out to the wanted effective number, if it can."""
    evened = weights / weights.max()
    for _ in range(20):
        if effective(evened) >= min(wanted, len(weights) / 2):
            break
        evened = evened**0.8
    return np.asarray(evened)


def around_the_origin(points: np.ndarray, weights: np.ndarray) -> Round:
    """The one round Gaussian with no mean that fits the weighted points."""
    variance = np.average(np.square(points).mean(axis=1), weights=weights)
    return Round(np.zeros((1, points.shape[1])), np.array([max(variance, 1)]), np.ones(1))


def clusters(
    points: np.ndarray, weights: np.ndarray, count: float, rng: np.random.Generator
) -> Round:
    """Round Gaussians that are fitted to weighted points: as many as `count` draws can place."""
    number = int(np.clip(count / PER_NUMBER / (points.shape[1] + 2), 1, CLUSTERS))
    centres, distances = [], np.ones(len(points))
    for _ in range(number):  # As k-means++ starts.
        chances = weights * distances**2 + 1e-300
        centres.append(points[rng.choice(len(points), p=chances / chances.sum())])
        own = np.square(points - centres[-1]).sum(axis=1)
        distances = np.minimum(distances, own) if centres[1:] else own
    found = Round(np.array(centres), np.full(number, 2.0), np.full(number, 1 / number))
    for _ in range(5):
        found = found.refitted(points, weights)
    return found


@dataclass(frozen=True, eq=False)
class Stretched(Proposal):
    """One Gaussian, with these `variances` along its `axes`.

    It suits a norm that fails all around.
    """

    centre: np.ndarray
    axes: np.ndarray
    variances: np.ndarray

    @classmethod
    def fitted(cls, points: np.ndarray, weights: np.ndarray, count: float) -> Stretched:
        """With as much of the mean and the covariance as `count` effective draws can tell.

        Variances that chance alone could spread so far, by the law of Marchenko and Pastur, are
        taken as one.
        """
        shares, size = weights / weights.sum(), points.shape[1]
        centre = shares @ points
        scatter = shares @ np.square(points - centre).sum(axis=1)
        centre = centre * max(1 - scatter / count / (centre @ centre + 1e-300), 0)
        variances, axes = np.linalg.eigh((points - centre).T * shares @ (points - centre))
        reach, usual = (
            np.sqrt(size / count),
            np.median(variances) if count > size else variances.mean(),
        )
        alike = (variances >= usual * max(1 - reach, 0) ** 2) & (
            variances <= usual * (1 + reach) ** 2
        )
        if alike.any():
            variances[alike] = variances[alike].mean()
        return cls(centre, axes, np.maximum(variances, NARROWEST))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        noise = rng.standard_normal((count, len(self.centre))) * np.sqrt(self.variances)
        return np.asarray(self.centre + noise @ self.axes.T)

    def log_ratio(self, points: np.ndarray) -> np.ndarray:
        own = np.square((points - self.centre) @ self.axes) @ (1 / self.variances)
        return np.asarray((np.square(points).sum(axis=1) - own - np.log(self.variances).sum()) / 2)


@dataclass(frozen=True, eq=False)
class Tilted(Proposal):
    """Independent coordinates. That of a discrete law gets new `chances` for its outcomes.

    No Gaussian can do so without adding to the weights what happens within an outcome. `cuts` has,
    by coordinate, the Gaussian values between its outcomes. Any other coordinate is only shifted.
    """

    centre: np.ndarray
    cuts: dict[int, np.ndarray]
    chances: dict[int, np.ndarray]

    @classmethod
    def fitted(
        cls, points: np.ndarray, weights: np.ndarray, count: float, cuts: dict[int, np.ndarray]
    ) -> Tilted:
        shares, chances = weights / weights.sum(), {}
        centre = shares @ points
        for k, own in cuts.items():
            # Each outcome starts with one draw, so that none is ruled out.
            seen = 1 + count * np.bincount(np.searchsorted(own, points[:, k]), shares, len(own) + 1)
            centre[k], chances[k] = 0, seen / seen.sum()
        return cls(centre, cuts, chances)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        from scipy.special import ndtri

        points = self.centre + rng.standard_normal((count, len(self.centre)))
        for k, chances in self.chances.items():
            which = rng.choice(len(chances), count, p=chances)
            side, start, mass = (own[which] for own in _cells(self.cuts[k]))
            points[:, k] = side * ndtri(start + mass * rng.random(count))
        return np.asarray(points)

    def log_ratio(self, points: np.ndarray) -> np.ndarray:
        found = points @ self.centre - self.centre @ self.centre / 2
        for k, chances in self.chances.items():
            found += np.log(chances / _cells(self.cuts[k])[2])[
                np.searchsorted(self.cuts[k], points[:, k])
            ]
        return np.asarray(found)


def _cells(cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Three arrays, with an entry for each stretch between the cuts.

    The first is a sign that turns the stretch to the lower tail, where small probabilities keep
    their digits. The others are the probability below it there, and its own.
    """
    from scipy.special import ndtr

    low, high = np.append(-np.inf, cuts), np.append(cuts, np.inf)
    start, end = ndtr(np.where(low > 0, (-high, -low), (low, high)))
    return np.where(low > 0, -1.0, 1.0), start, end - start
