"""One suite for every backend: `python -m lmidsl.conformance NAME`, or `failures(backend)`.

A backend gets one call for each case, with no scaling and no second try, and its answer is
compared with one that is known in closed form.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import sparse

from .conic import (
    PSD,
    Arrow,
    Backend,
    Cone,
    Nonnegative,
    SecondOrder,
    Settings,
    StandardForm,
    Zero,
    triangle,
)
from .conic.form import Layout
from .errors import LmidslError, SolverError
from .solving.backends import registry
from .solving.backends.running import run

__all__ = ["CASES", "failures"]


def _require(holds: object, cause: str) -> None:
    if not holds:
        raise AssertionError(cause)


def _complementary(cone: Cone, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A slack and the multipliers of its rows, on the boundaries and orthogonal."""
    if isinstance(cone, Zero):
        return np.zeros(cone.size), rng.normal(size=cone.size)
    if isinstance(cone, Nonnegative):
        values, odd = rng.uniform(1, 2, cone.size), np.arange(cone.size) % 2
        return values * odd, values * (1 - odd)
    if isinstance(cone, SecondOrder):
        tail = rng.normal(size=cone.size - 1)
        return np.append(np.linalg.norm(tail), tail), np.append(np.linalg.norm(tail), -tail)
    d = cone.axes
    if isinstance(cone, PSD):
        basis = np.linalg.qr(rng.normal(size=(d, d)))[0] * rng.uniform(1, 2, d)
        S, Z = (part @ part.T for part in (basis[:, : d // 2], basis[:, d // 2 :]))
        return triangle.pack(S), triangle.pack_dual(Z)
    assert isinstance(cone, Arrow)
    Q = triangle.unpack(rng.normal(size=(cone.terms, triangle.length(d))), d)
    values, vectors = np.linalg.eigh((Q @ Q).sum(axis=0))
    Q /= np.sqrt(values[-1])
    P = np.outer(vectors[:, -1], vectors[:, -1])
    Z = np.concatenate([[P + (Q @ P @ Q).sum(axis=0)], -(Q @ P + P @ Q)])
    return triangle.pack(np.concatenate([[np.eye(d)], Q])).ravel(), triangle.pack_dual(Z).ravel()


def planted(
    cones: Sequence[Cone], n: int, seed: int = 0
) -> tuple[StandardForm, np.ndarray, np.ndarray]:
    """A program with a known solution x and multipliers y, and with an interior."""
    rng = np.random.default_rng(seed)
    s, y = map(np.concatenate, zip(*(_complementary(cone, rng) for cone in cones)))
    G, x = rng.normal(size=(len(s), n)), rng.normal(size=n)
    G[:, 0] = Layout(tuple(cones)).centre
    return StandardForm(G.T @ y, sparse.csr_array(G), s - G @ x, tuple(cones)), x, y


def _verdict(backend: Backend, form: StandardForm, expected: str) -> tuple[np.ndarray, np.ndarray]:
    """The backend's x and z, once they are found to show the `expected` status."""
    answer = run(backend, form, Settings())
    said = "optimal" if answer.status == "inaccurate" else answer.status
    _require(said == expected, f"expected {expected}, got {answer.status}. {answer.message}")
    # The data is of order one, so plain residuals tell.
    weight = float(expected == "optimal")
    x, z = np.asarray(answer.x), np.asarray(answer.z)
    primal = dual = error = 0.0
    if expected != "infeasible":
        s, primal = form.G @ x + weight * form.h, form.c @ x
        error = np.abs(form.layout.deficits(s, np.ones(len(s)))).max()
    if expected != "unbounded":
        inside = form.layout.multipliers(z + form.layout.dual_deficits(z))
        dual = -form.h @ inside
        error = max(error, np.abs(form.G.T @ inside - weight * form.c).max())
    size = 10 + abs(primal) if weight else dual - primal
    _require(error < 1e-5 * size, f"it said {expected}, but its vectors do not show that")
    _require(weight * abs(primal - dual) <= 2e-5 * size, "the gap is not closed")
    return x, z


def _optimum(cones: Sequence[Cone], n: int, backend: Backend, duals: bool = False) -> None:
    form, x, y = planted(cones, n)
    found, z = _verdict(backend, form, "optimal")
    _require(abs(form.c @ (found - x)) <= 1e-5 * (1 + abs(form.c @ x)), "the optimum is wrong")
    if duals:
        _require(np.allclose(found, x, atol=1e-2), "the solution is wrong")
        _require(np.allclose(form.layout.multipliers(z), y, atol=1e-2), "the duals are wrong")


def _small(c: list[float], G: list[list[float]], h: list[float], *cones: Cone) -> StandardForm:
    return StandardForm(
        np.array(c, float), sparse.csr_array(np.array(G, float)), np.array(h, float), cones
    )


def _status(form: StandardForm, expected: str, backend: Backend) -> None:
    _verdict(backend, form, expected)


def _time_limit(backend: Backend) -> None:
    form = planted([PSD(30)] * 3, 300)[0]
    start = time.monotonic()
    answer = run(backend, form, Settings(time_limit=1e-4))
    _require(answer.status == "stopped", f"expected stopped, got {answer.status}. {answer.message}")
    _require(time.monotonic() - start < 30, "it took half a minute to stop")


def _unknown_option(backend: Backend) -> None:
    try:
        run(backend, planted([PSD(3)], 2)[0], Settings(options={"no_such_option": 1}))
    except SolverError:
        return
    raise AssertionError("an unknown option must raise SolverError: see Backend.check_options")


_MIXED = [
    PSD(3),
    Nonnegative(3),
    SecondOrder(4),
    Zero(2),
    PSD(5),
    SecondOrder(3),
    PSD(3),
    Nonnegative(2),
]

#: Each takes a backend, and raises AssertionError if it does not conform.
CASES: dict[str, Callable[[Backend], None]] = {
    "zero": partial(_optimum, [Zero(2), Nonnegative(4)], 4, duals=True),
    "nonnegative": partial(_optimum, [Nonnegative(8)], 4, duals=True),
    "second_order": partial(_optimum, [SecondOrder(4), SecondOrder(3), SecondOrder(4)], 5),
    "psd": partial(_optimum, [PSD(4)], 5, duals=True),
    "psd_blocks": partial(_optimum, [PSD(3), PSD(6), PSD(4), PSD(3)], 22, duals=True),
    "arrow": partial(_optimum, [Arrow(3, 4), Arrow(2, 2), Arrow(3, 4)], 8),
    "mixed_duals": partial(_optimum, _MIXED, 22, duals=True),
    "infeasible_rows": partial(
        _status, _small([1], [[1], [-1]], [-2, 1], Nonnegative(2)), "infeasible"
    ),
    "infeasible_matrix": partial(
        _status,
        _small([0], [[1], [0], [-1], [0], [0], [0]], [0, 1, 0, 0, 0, 1], PSD(3)),
        "infeasible",
    ),
    "unbounded_rows": partial(
        _status, _small([-1, 1], [[1, 0], [0, 1]], [0, 0], Nonnegative(2)), "unbounded"
    ),
    "unbounded_matrix": partial(
        _status,
        _small([-1], [[1], [0], [2], [0], [0], [1]], [0, 1, 0, 0, 1, 0], PSD(3)),
        "unbounded",
    ),
    "time_limit": _time_limit,
    "unknown_option": _unknown_option,
}


def failures(solver: str | Backend) -> dict[str, str]:
    """The cases that the backend fails, each with its cause."""
    backend, found = registry.named(solver), {}
    for name, case in CASES.items():
        try:
            case(backend)
        except (AssertionError, LmidslError) as error:
            found[name] = str(error)
    return found


def main(arguments: Sequence[str]) -> int:
    try:
        if len(arguments) != 1:
            raise SolverError("Usage: python -m lmidsl.conformance SOLVER")
        found = failures(arguments[0])
    except SolverError as error:
        print(error, file=sys.stderr)
        return 2
    for name in CASES:
        print(f"{name:18} {found.get(name, 'ok')}")
    return int(bool(found))


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
