"""A proposal for a matrix M(g) = Σ gᵢBᵢ that can fail in a whole continuum of modes.

A mode is a unit vector v, and v'M(g)v = a(v)'g with aᵢ(v) = v'Bᵢv. So the mode fails soonest in the
direction a(v). No list of most likely failures covers the sphere of a matrix of order ten. But draw
v with a density in proportion to exp(θ²‖a(v)‖²/2), and then g from N(θa(v), I). The density of g
over the standard Gaussian's is then in proportion to the mean of exp(θv'M(g)v) over the sphere,
which follows from the eigenvalues of M(g).

The modes come from annealed importance sampling (Neal, 2001), so each draw carries a factor.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..clock import check_time
from .mixtures import Proposal, effective, log_sum_exp

#: The annealing takes so many steps for each unit of variance in θ²‖a(v)‖²/2, up to the most.
RUNGS, MOST_RUNGS = 32, 64
#: The draws that judge each trial of θ. It is doubled at most so often, and then bisected so often.
PILOT, DOUBLINGS, HALVINGS = 200, 6, 4
#: θ rises until this share of the draws fails, or until only this share of the modes is effective.
FAILING, EFFECTIVE = 0.2, 0.25


@dataclass(frozen=True, eq=False)
class Modes(Proposal):
    """The law above, for the `slopes` Bᵢ and the `tilt` θ, annealed in so many `rungs`.

    Its density and the factors of its draws are both divided by exp(`log_scale`).
    """

    slopes: np.ndarray
    tilt: float
    rungs: int
    log_scale: float = 0.0

    @classmethod
    def fitted(
        cls, slopes: np.ndarray, fails: Callable[[np.ndarray], np.ndarray], rng: np.random.Generator
    ) -> Modes:
        """The one with the least tilt under which many draws fail, if annealing can reach that."""
        lengths = np.square(_directions(slopes, _uniform(PILOT, slopes, rng))).sum(axis=1)

        def tried(tilt: float) -> tuple[Modes, bool]:
            """The law with this tilt, and whether that is high enough."""
            rungs = int(np.clip(RUNGS * np.var(tilt**2 * lengths / 2), 1, MOST_RUNGS))
            points, logs = cls(slopes, tilt, rungs)._annealed(PILOT, rng)
            share = effective(np.exp(logs - logs.max())) / PILOT
            # The factors are to average that share, so that a mixture counts only effective draws.
            found = cls(slopes, tilt, rungs, float(log_sum_exp(logs)) - math.log(PILOT * share))
            return found, share < EFFECTIVE or fails(points).mean() >= FAILING

        low, high = 0.0, 2 / math.sqrt(lengths.mean())  # A shift of about two deviations.
        for _ in range(DOUBLINGS):
            if tried(high)[1]:
                break
            low, high = high, 2 * high
        for _ in range(HALVINGS):
            found, enough = tried((low + high) / 2)
            low, high = (low, found.tilt) if enough else (found.tilt, high)
        return found

    def draws_with_factors(
        self, count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        points, logs = self._annealed(count, rng)
        return points, np.exp(logs - self.log_scale)

    def log_ratio(self, points: np.ndarray) -> np.ndarray:
        return (
            log_mean_on_the_sphere(self.tilt * _eigenvalues(self.slopes, points)) - self.log_scale
        )

    def _annealed(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draws of g, and the logarithms of their factors."""

        def gain(modes: np.ndarray) -> np.ndarray:
            return np.asarray(np.square(self.tilt * _directions(self.slopes, modes)).sum(1) / 2)

        modes = _uniform(count, self.slopes, rng)
        gains, logs = gain(modes), np.zeros(count)
        for rung in range(1, self.rungs + 1):
            check_time()
            logs += gains / self.rungs
            # Steps of many lengths need no tuning.
            moved = modes + rng.uniform(0.1, 1, (count, 1)) * _uniform(count, self.slopes, rng)
            moved /= np.linalg.norm(moved, axis=1, keepdims=True)
            new = gain(moved)
            taken = rung / self.rungs * (gains - new) < rng.exponential(size=count)
            modes[taken], gains[taken] = moved[taken], new[taken]
        shifts = self.tilt * _directions(self.slopes, modes)
        return shifts + rng.standard_normal(shifts.shape), logs


def _uniform(count: int, slopes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """So many modes, each as likely as any other."""
    modes = rng.standard_normal((count, slopes.shape[1]))
    return np.asarray(modes / np.linalg.norm(modes, axis=1, keepdims=True))


def _batches(rows: np.ndarray, slopes: np.ndarray) -> list[np.ndarray]:
    """The rows in parts, for each of which the matrices fit in the processor's cache."""
    return np.array_split(rows, 1 + len(rows) * slopes[0].size // 2**18)


def _directions(slopes: np.ndarray, modes: np.ndarray) -> np.ndarray:
    """(modes, Gaussians): a(v) for each mode."""
    i, j = np.tril_indices(slopes.shape[1])
    packed = (slopes[:, i, j] * np.where(i == j, 1, 2)).T
    return np.vstack([(own[:, i] * own[:, j]) @ packed for own in _batches(modes, slopes)])


def _eigenvalues(slopes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(points, order): those of M(g) at each point, the greatest last."""
    return np.vstack(
        [np.linalg.eigvalsh(np.tensordot(own, slopes, 1)) for own in _batches(points, slopes)]
    )


def log_mean_on_the_sphere(values: np.ndarray) -> np.ndarray:
    """For each row λ, the logarithm of the mean of exp(Σ λⱼvⱼ²) over unit vectors v.

    In d dimensions that mean is Γ(d/2)/(2πi) ∫ eˢ Π(s - λⱼ)^(-1/2) ds, on a path that goes up to
    the right of all λⱼ. Ours is the parabola of steepest descent through the saddle point, on which
    the trapezoidal rule gives about four digits.
    """
    saddle = values.max(axis=1, keepdims=True) + 0.5
    for _ in range(6):  # Newton's method for 1 / Σ (s - λⱼ)⁻¹ = 1/2.
        near = 1 / (saddle - values)
        total = near.sum(axis=1, keepdims=True)
        saddle += total * (total / 2 - 1) / np.square(near).sum(axis=1, keepdims=True)
    near = 1 / (saddle - values)
    second = np.square(near).sum(axis=1, keepdims=True) / 2
    bend = (near**3).sum(axis=1, keepdims=True) / second / 6
    step = 0.4 / np.sqrt(second)
    integral = np.full(len(values), 0.5)
    for height in (k * step for k in range(1, 17)):
        path = 1j * height - bend * height**2
        logs = path - np.log(1 + near * path).sum(axis=1, keepdims=True) / 2
        integral += (np.exp(logs) * (1 + 2j * bend * height)).real[:, 0]
    at_the_saddle = saddle[:, 0] + np.log(near).sum(axis=1) / 2 + math.lgamma(values.shape[1] / 2)
    return np.asarray(at_the_saddle + np.log(integral * step[:, 0] / math.pi))
