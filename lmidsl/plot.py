"""Pictures of results. Each function draws on `ax`, or on a new one, and returns it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from . import display
from .errors import LmidslError, ModelError
from .expressions.chance import Chance
from .expressions.data import numbers_of
from .reliability.outcome import Outcome
from .search.sweep import Sweep
from .solution import Solution, _chance

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["cost_against_risk", "ellipsoid", "importance", "margin", "objective"]


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise LmidslError(
            "Plots need Matplotlib, which comes with lmidsl's `plot` extra."
        ) from None
    return plt.subplots(layout="constrained")[1]


def _plain(words: str) -> str:
    """Keeps Matplotlib from reading a name as mathematics, or as a line to leave unlabelled."""
    return ("\u200b" if words.startswith("_") else "") + words.replace("$", r"\$")


def ellipsoid(
    Z: Any,
    ax: Axes | None = None,
    *,
    centre: Any = 0,
    coordinates: tuple[int, int] = (0, 1),
    **style: Any,
) -> Axes:
    """(x - centre)' Z (x - centre) <= 1, projected on two coordinates. `style` is for `plot`.

    >>> lm.plot.ellipsoid(np.eye(2), centre=[1, 0])
    """
    matrix, pair = numbers_of(Z, "The matrix of an ellipsoid"), list(coordinates)
    try:
        np.linalg.cholesky(matrix)
        root = np.linalg.cholesky(np.linalg.inv(matrix)[np.ix_(pair, pair)])
    except (np.linalg.LinAlgError, IndexError):
        raise ModelError(
            f"An ellipsoid needs a positive definite matrix that has the coordinates {coordinates}."
        ) from None
    angles = np.linspace(0, 2 * np.pi, 361)
    points = (
        root @ [np.cos(angles), np.sin(angles)] + np.broadcast_to(centre, len(matrix))[pair, None]
    )
    ax = _axes(ax)
    ax.plot(*points, **style)
    ax.set(aspect="equal", xlabel=f"$x_{{{pair[0] + 1}}}$", ylabel=f"$x_{{{pair[1] + 1}}}$")
    if "label" in style:
        ax.legend(fontsize="small")
    return ax


def objective(result: Sweep, ax: Axes | None = None, **style: Any) -> Axes:
    """The objective against the sweep's last parameter, with a line for each value of the others.

    Points that are not optimal leave a gap, and the best one has a star.

    >>> lm.plot.objective(lm.sweep(problem, {rate: [0.1, 0.2]}))
    """
    if not result._parameters or result._parameters[-1].shape:
        raise ModelError("The last parameter of the sweep must be a scalar to be plotted.")
    *others, along = result._names()
    lines: dict[str, list[tuple[float, float]]] = {}
    for record in result.records():
        label = ", ".join(f"{name} = {np.round(record[name], 6)}" for name in others)
        value = record["objective"] if record["status"] == "optimal" else np.nan
        lines.setdefault(label, []).append((record[along], value))
    ax = _axes(ax)
    for label, points in lines.items():
        ax.plot(*zip(*points), **{"marker": ".", "label": _plain(label)} | style)
    if any(solution.status == "optimal" for solution in result.solutions):
        ax.plot(result.best[result._parameters[-1]], result.best.objective, "k*", markersize=11)
    ax.set(xlabel=_plain(along), ylabel="objective")
    if others or "label" in style:
        ax.legend(fontsize="small")
    return ax


def cost_against_risk(
    results: Mapping[str, Sweep | Sequence[Solution]], ax: Axes | None = None
) -> Axes:
    """A line for each label, through the objective and allowed risk of its optimal solutions.

    >>> lm.plot.cost_against_risk({"default": [solution]})
    """
    ax = _axes(ax)
    for label, found in results.items():
        solutions = found.solutions if isinstance(found, Sweep) else found
        optimal = [solution for solution in solutions if solution.status == "optimal"]
        if not all(solution._risks() for solution in optimal):
            raise ModelError(
                f"The solutions of {label!r} have no chance constraint, and so no risk."
            )
        points = sorted(
            (max(np.max(c._risk(s._parameters)) for c in s._read.chances), s.objective)
            for s in optimal
        )
        ax.plot(*np.reshape(points, (-1, 2)).T, marker="o", label=_plain(str(label)))
    ax.set(xscale="log", xlabel="allowed risk ε", ylabel="objective")
    ax.legend(fontsize="small")
    return ax


def margin(
    solution: Solution,
    chance: Chance,
    ax: Axes | None = None,
    *,
    samples: int = 20_000,
    seed: Any = None,
) -> Axes:
    """A histogram of the constraint's least eigenvalue over draws. Left of zero it is violated.

    >>> lm.plot.margin(solution, enough, samples=1000)
    """
    margins = solution._read.margins(_chance(chance), samples, np.random.default_rng(seed))
    margins = margins[np.isfinite(margins)]
    span = np.ptp(np.append(margins, 0)) or 1.0
    steps = np.arange(
        np.floor(60 * margins.min(initial=0) / span), 60 * margins.max(initial=0) / span + 2
    )
    ax = _axes(ax)
    for part, word, colour in (
        (margins[margins >= 0], "holds", "C0"),
        (margins[margins < 0], "violated", "C3"),
    ):
        ax.hist(
            part,
            steps * span / 60,
            color=colour,
            label=f"{word}: {len(part) / max(len(margins), 1):.2%}",
        )
    ax.axvline(0, color="black", linewidth=1)
    ax.set(xlabel="margin (least eigenvalue)", ylabel="draws")
    ax.ticklabel_format(axis="x", scilimits=(-1, 3))
    ax.legend(fontsize="small")
    return ax


def importance(outcome: Outcome, ax: Axes | None = None, *, most: int = 15) -> Axes:
    """A bar for each of the `most` important entries of the noise in a failure.

    >>> lm.plot.importance(solution.failure(enough))
    """
    if not isinstance(outcome, Outcome) or outcome.fails is None:
        raise ModelError("plot.importance takes what solution.failure(...) returns.")
    entries = outcome._entries()
    bars = [(display.clipped(label, 40), share) for label, _, share in entries[:most]]
    if rest := entries[most:]:
        bars.append((f"{len(rest)} others", sum(share for _, _, share in rest)))
    ax = _axes(ax)
    ax.barh(range(len(bars)), [share for _, share in bars])
    ax.set_yticks(range(len(bars)), [_plain(label) for label, _ in bars])
    ax.yaxis.set_inverted(True)
    ax.set(xlabel="importance")
    return ax
