"""A primal-dual method on the homogeneous self-dual embedding, with Mehrotra's corrector.

This is the standard method of conic solvers such as CVXOPT and MOSEK. It looks for s and z in
their cones, and τ, κ >= 0, with

    G'z + A'y = cτ,    Ax + bτ = 0,    Gx + hτ = s,    κ = -c'x - h'z - b'y.

τ > 0 gives an optimum, and κ > 0 a ray that shows the program infeasible or unbounded.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass

import numpy as np

from lmidsl.conic import Answer, Settings, StandardForm

from .cone import step_to
from .newton import Newton
from .product import Product

#: The part of the way to the boundary that a step goes.
STEP = 0.98
#: Iterations without a better point after which the best one is returned.
PATIENCE = 5


@dataclass
class Point:
    """An iterate of the embedding. Divided by `tau`, its vectors are those of the program."""

    x: np.ndarray
    y: np.ndarray
    s: np.ndarray
    z: np.ndarray
    tau: float
    kappa: float


def _largest(*vectors: np.ndarray) -> float:
    return max(float(np.abs(v).max(initial=0)) for v in vectors)


class HomogeneousMethod:
    """The current point with its residuals, and the Newton step from it."""

    def __init__(self, form: StandardForm) -> None:
        self.cones = cones = Product(form)
        self.c, self.h, self.b = form.c, cones.h, form.h[cones.equal_rows]
        self.degree = cones.identity.sum() + 1
        e = cones.identity
        self.move_to(Point(np.zeros(len(self.c)), np.zeros(len(self.b)), e, e, 1.0, 1.0))

    def move_to(self, p: Point) -> None:
        self.point = p
        self.Gx, self.Ax = self.cones.times(p.x)
        self.Gz = self.cones.adjoint(p.z, p.y)
        self.primal, self.dual = self.c @ p.x, -(self.h @ p.z + self.b @ p.y)
        self.rx, self.ry = self.c * p.tau - self.Gz, self.Ax + self.b * p.tau
        self.rz = self.Gx + self.h * p.tau - p.s
        self.gap = p.s @ p.z
        self.mu = (self.gap + p.tau * p.kappa) / self.degree

    def errors(self) -> dict[str, float]:
        """How far the point is from showing each verdict."""
        p = self.point
        value = abs(self.primal) / p.tau
        effect = self.gap + np.abs(self.rx) @ np.abs(p.x) + abs(self.rz @ p.z + self.ry @ p.y)
        optimal = max(
            _largest(self.rz, self.ry) / (p.tau + _largest(self.Gx) / 100),
            _largest(self.rx) / (p.tau + _largest(p.z) / 100),
            effect / p.tau**2 / (1 + 10 * value),
        )
        ray = _largest(self.Gx - p.s, self.Ax)
        return {
            "optimal": optimal,
            "infeasible": _largest(self.Gz) / self.dual if self.dual > 0 else math.inf,
            "unbounded": ray / -self.primal if self.primal < 0 else math.inf,
        }

    def answer(self, status: str, p: Point, message: str) -> Answer:
        scale = _largest(p.x, p.z, p.y) if status in ("infeasible", "unbounded") else p.tau
        return Answer(status, p.x / scale, self.cones.dual(p.z, p.y) / scale, message)

    def step(self) -> float:
        """Takes one predictor and corrector step, and returns its length."""
        cones, p = self.cones, self.point
        scaled = cones.rescale(p.s, p.z)
        newton = Newton(cones)
        enough = 1e-3 * max(_largest(self.rx, self.ry), 1e-12 * p.tau)
        # Steps are taken about the ray through the point, so that no large terms cancel.
        residual = cones.forward(self.rz)
        x1, y1, u1 = newton.solve(self.rx, -self.ry, -2 * scaled - residual, enough)
        x1, y1, u1 = (x1 + p.x) / p.tau, (y1 + p.y) / p.tau, (u1 + scaled) / p.tau
        s1 = -u1
        pivot = p.kappa / p.tau + u1 @ u1

        def direction(eta: float, right: np.ndarray, tk: float, enough: float) -> Point:
            """Scaled ds + dz = right, κ dτ + τ dκ = tk, and the residuals shrink by eta."""
            x, y, u = newton.solve(eta * self.rx, -eta * self.ry, right - eta * residual, enough)
            # This is c'x + h'z + b'y of the direction, written through the same small terms.
            change = (
                self.rx @ x + self.ry @ y + residual @ u + scaled @ right
                - eta * (self.rx @ p.x + self.ry @ p.y + residual @ scaled)
            ) / p.tau  # fmt: skip
            lag = p.kappa + self.primal - self.dual
            dtau = (eta * lag + change + tk / p.tau) / pivot
            dkappa = (tk - p.kappa * dtau) / p.tau
            return Point(
                x + dtau * x1, y + dtau * y1, right - u + dtau * s1, u + dtau * u1, dtau, dkappa
            )

        def reach(d: Point, most: float) -> float:
            return cones.reach(d.s, d.z, step_to(min(d.tau / p.tau, d.kappa / p.kappa), most))

        d = direction(1.0, -scaled, -p.tau * p.kappa, enough if newton.refined else math.inf)
        sigma = (1 - reach(d, 1.0)) ** 3
        mu = sigma * self.mu
        right = cones.target(mu, d.s, d.z) - scaled
        d = direction(1 - sigma, right, mu - p.tau * p.kappa - d.tau * d.kappa, enough)
        length = STEP * reach(d, 1 / STEP)
        ds = cones.times(d.x)[0] + d.tau * self.h + (1 - sigma) * self.rz
        self.move_to(
            Point(
                p.x + length * d.x,
                p.y + length * d.y,
                p.s + length * ds,
                p.z + length * cones.backward(d.z),
                p.tau + length * d.tau,
                p.kappa + length * d.kappa,
            )
        )
        return length


def solve(form: StandardForm, settings: Settings, iterations: int, tolerance: float) -> Answer:
    """Iterates until the point shows some status to the `tolerance`, or stops improving."""
    deadline = time.monotonic() + (settings.time_limit or math.inf)
    method = HomogeneousMethod(form)
    best = dict.fromkeys(method.errors(), (math.inf, method.point))
    idle, length = 0, 0.0
    if settings.verbose:
        print("arrow  iteration     primal       dual    error     step")
    for iteration in range(iterations + 1):
        p, errors = method.point, method.errors()
        if settings.verbose:
            values = f"{method.primal / p.tau:10.3e} {method.dual / p.tau:10.3e}"
            print(f"{iteration:16d} {values} {errors['optimal']:8.1e} {length:8.3f}")
        idle += 1
        for status, error in errors.items():
            if error <= tolerance:
                return method.answer(status, p, f"{iteration} iterations")
            if error < best[status][0]:
                idle = 0 if error < 0.9 * best[status][0] else idle
                best[status] = error, p
        if iteration == iterations or time.monotonic() > deadline or settings.stop.is_set():
            return method.answer("stopped", best["optimal"][1], f"{iteration} iterations")
        try:
            if idle > PATIENCE or not (length := method.step()) > 1e-6:
                break
        except np.linalg.LinAlgError:
            break
    status = min(best, key=lambda status: best[status][0] * (1 if status == "optimal" else 1e3))
    found = "inaccurate" if status == "optimal" else status
    return method.answer(found, best[status][1], f"no progress after {iteration} iterations")
