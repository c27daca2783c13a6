"""The value of the noise at which an event is most likely to fail, or comes nearest to failing."""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from ..check import members
from ..check.constraints import is_lmi, row_labels
from ..check.events import WrittenEvents
from ..check.worst_member import Ranges, worst_members
from ..errors import ModelError
from ..expressions.evaluation import Inputs
from ..expressions.nodes import dense
from ..risk.counting import noise_in_batches
from ..uncertainty import likely_box
from ..uncertainty.drawing import Draws
from ..uncertainty.gaussian_maps import obstacle
from .design_points import design_points, polished
from .limit_state import LimitState
from .outcome import Outcome
from .subsets import subsets

#: The draws at each level of subset simulation, and the evaluations of the search from them.
LEVEL, SEARCH = 300, 24_000
#: So many of the nearest points get all their digits.
POLISHED = 3
#: The search of a range: its random members, the searches from those, and the steps of each.
MEMBERS, SEARCHES, STEPS = 200, 12, 40
#: Noise that can only be drawn is drawn so often.
DRAWS = 20_000
#: A margin below zero by less than this share of its terms is rounding, and no failure.
ROUNDING_OF_A_SOLVER = 1e-8


class _Found(NamedTuple):
    """Each random object's value, and the row with the least room there.

    `beta` is the reliability index, where there is one. `gaussians` has each object's standard
    Gaussians, if this is a most likely failure.
    """

    values: dict[int, np.ndarray]
    row: int
    where: str
    beta: float | None = None
    gaussians: list[np.ndarray] | None = None


def failure(ranges: Ranges, for_every_value: bool, design: Any) -> Outcome:
    """The outcome for the one chance constraint of `ranges`. `design` is as `Outcome` has it."""
    event, sources = ranges.event, [random.source for random in ranges.randoms]
    observed = any(source.observations is not None for source in sources)
    bounded = not observed and all(map(likely_box.has_a_range, sources))
    if for_every_value and not observed and all(source.laws for source in sources):
        found = _worst_member(ranges)
    elif sources and not any(map(obstacle, sources)):
        found = _most_likely(event) or (_worst_member(ranges) if bounded else _worst_draw(event))
    else:
        drawn = all(source.sampler is not None for source in sources) and sources
        found = _worst_member(ranges) if bounded and not drawn else _worst_draw(event)
    constraint, label = row_labels(event.chances[0].event.constraints)[found.row]
    noise = [(random, found.values[random.uid]) for random in event.randoms]
    if found.gaussians is not None:
        assert found.beta is not None
        importances, fails, index = _of_gaussians(event, found.gaussians), True, found.beta
        message = f"{label} fails first, {found.where}."
    else:
        margin, fails = _verdict(event, found)
        importances = _of_margins(event, found)
        index = math.inf if not fails else math.nan if found.beta is None else found.beta
        message = (
            f"{label} fails by {-margin:.4g} {found.where}."
            if fails
            else f"Nothing fails: {label} comes nearest, with {margin:.4g} left {found.where}."
        )
    return Outcome(design, noise, constraint, index, fails, message, importances)


def _one(noise: Inputs, event: WrittenEvents, k: int) -> dict[int, np.ndarray]:
    """The value of each random object at draw k, by `uid`."""
    return {random.uid: noise(random)[..., k].copy() for random in event.randoms}


def _most_likely(event: WrittenEvents) -> _Found | None:
    """The failure nearest to the origin of the standard Gaussians, or None if none is found."""
    rng, rows = np.random.default_rng(0), len(row_labels(event.chances[0].event.constraints))
    state = LimitState(event, np.arange(rows))
    failing = subsets(state, LEVEL, rng).failing
    failing = failing[np.argsort(np.square(failing).sum(axis=1))]
    found, options = design_points(state, failing[:: max(len(failing) // 20, 1)], SEARCH, rng), []
    for point, row, index in zip(found.points[:POLISHED], found.rows, found.indices):
        point = polished(state, point, row)
        options.append((math.copysign(np.linalg.norm(point), index), int(row), point))
    nearest = min((own[0] for own in options), default=math.inf)
    # A margin with jumps has no slope to follow, and one that always fails has no zero.
    if len(failing) and np.linalg.norm(failing[0]) < nearest:
        options += [_pulled_in(state, point) for point in failing[:POLISHED]]
    if not options:
        return None
    index, row, point = min(options, key=lambda own: own[0])
    where = "at its most likely failure" if index > 0 else "and does so at the median of the noise"
    return _Found(_one(state.noise(point[None]), event, 0), row, where, index, state.parts(point))


def _pulled_in(state: LimitState, point: np.ndarray) -> tuple[float, int, np.ndarray]:
    """The index, row and point, once each Gaussian is as near to zero as still fails."""
    point, shares = point.copy(), np.linspace(0, 1, 33)
    for k in np.tile(np.argsort(np.abs(point)), 2):
        step = point[k]
        point[k] = 0
        for _ in range(4):
            tried = np.tile(point, (len(shares), 1))
            tried[:, k] += step * shares
            first = int(np.append(state.margins(tried[:-1]).min(axis=0) < 0, True).argmax())
            if not first:
                step = 0
                break
            point[k], step = tried[first - 1, k], step * shares[1]
        point[k] += step
    index = float(np.linalg.norm(point)) if point.any() else -math.inf
    return index, int(state.margins(point[None]).argmin()), point


def _scaled(margins: np.ndarray) -> np.ndarray:
    """Each row's margins, divided by their spread.

    A row that does not move comes last, unless it fails.
    """
    margins = np.nan_to_num(margins, nan=-1e100, posinf=1e100, neginf=-1e100)
    spread = np.ptp(margins, axis=1, keepdims=True)
    return np.asarray(margins / np.where(spread > 0, spread, 1e-100))


def _worst_member(ranges: Ranges) -> _Found:
    """The member of the noise's range with the least margin that a search finds."""
    points = np.zeros((1, 0))
    if ranges.size:
        points = worst_members(ranges, np.random.default_rng(0), MEMBERS, SEARCHES, STEPS)
    row, k = _least(ranges.event, ranges.noise(points), ranges.margins(points))
    return _Found(
        _one(ranges.noise(points), ranges.event, k), row, "at the worst value that a search finds"
    )


def _least(event: WrittenEvents, noise: Inputs, margins: np.ndarray) -> tuple[int, int]:
    """The row and the draw with the least room.

    What fails beyond rounding comes before all else.
    """
    draws = np.nan_to_num(margins, nan=-np.inf).argmin(axis=1)
    worst, rooms = margins[np.arange(len(margins)), draws], _scaled(margins).min(axis=1)
    rounding = _rounding(event, lambda node: noise(node)[..., draws[rooms.argmin(), None]])
    idle = (np.abs(worst) <= rounding) & (np.ptp(margins, axis=1) <= rounding)
    row = int(np.lexsort((rooms, idle, worst >= -rounding))[0])
    return row, int(draws[row])


def _worst_draw(event: WrittenEvents) -> _Found:
    """The worst observation of a table, or else the worst of some draws."""
    draws = Draws(np.random.default_rng(0))
    observed = draws.observed([random.source for random in event.randoms])
    count = observed or DRAWS
    worst, rooms, failures = [], [], 0
    try:
        for noise, size in noise_in_batches(event.randoms, event.design, draws, count, event.batch):
            margins = event.margins(noise, size)
            failures += int(event.failures(noise, size)[0].reshape(-1, size).any(axis=0).sum())
            # Only each row's two ends are kept.
            with np.errstate(invalid="ignore"):
                ends = np.unique([margins.argmin(axis=1), margins.argmax(axis=1)])
            worst.append(_one(noise, event, ends))  # type: ignore[arg-type]
            rooms.append(margins[:, ends])
    except ModelError as error:
        raise ModelError(f"failure needs one law, a range or observations. {error}") from None
    values = {uid: np.concatenate([own[uid] for own in worst], axis=-1) for uid in worst[0]}
    row, k = _least(event, lambda node: values[node.uid], np.hstack(rooms))
    index = -NormalDist().inv_cdf(failures / count) if 0 < failures < count else -math.inf
    where = f"at the worst of {count:,} {'observations' if observed else 'draws'}"
    where += f", of which {failures:,} fail" if failures else ""
    return _Found(
        _one(lambda node: values[node.uid], event, k), row, where, index if failures else None
    )


def _rounding(event: WrittenEvents, noise: Inputs) -> np.ndarray:
    """For each row, the margin that is zero but for rounding, at one draw."""
    found = []
    for terms, (_, constraint, _) in zip(event.terms(noise), event.constraints()):
        found.append(terms.max(keepdims=True).ravel() if is_lmi(constraint) else terms.ravel())
    return ROUNDING_OF_A_SOLVER * np.nan_to_num(np.concatenate(found).real)


def _verdict(event: WrittenEvents, found: _Found) -> tuple[float, bool]:
    """The margin of the row that was found, and whether it is negative beyond rounding."""

    def noise(node: Any) -> np.ndarray:
        return found.values[node.uid][..., None]

    margin = float(event.margins(noise, 1)[found.row, 0])
    return margin, not margin >= -_rounding(event, noise)[found.row]


def _of_gaussians(event: WrittenEvents, gaussians: list[np.ndarray]) -> dict[int, np.ndarray]:
    """Each entry's share of the squared distance.

    Correlated entries get those of the independent Gaussians that are most like them, so that
    their order does not matter.
    """
    found = {}
    for random, g in zip(event.randoms, gaussians):
        source = random.source
        g = g[: source.entries] + 1j * g[source.entries :] if source.paired else g
        if source.factor.ndim == 2:
            factor = dense(source.factor)
            rows = factor / (np.linalg.norm(factor, axis=1, keepdims=True) + 1e-300)
            left, _, right = np.linalg.svd(rows, full_matrices=False)
            g = left @ right @ g
        found[random.uid] = np.abs(g).reshape(random.shape) ** 2
    return _as_shares(found)


def _of_margins(event: WrittenEvents, found: _Found) -> dict[int, np.ndarray]:
    """Each entry's share of the margin that is lost as it goes from its centre to its value."""
    ends = np.cumsum([1, *(random.size for random in event.randoms)])
    values, count = {}, int(ends[-1])
    for random, start in zip(event.randoms, ends):
        own = np.repeat(found.values[random.uid].reshape(-1, 1), count, axis=1)
        entries = np.arange(random.size)
        own[entries, start + entries] = _centre(random.source).ravel()
        values[random.uid] = own.reshape(*random.shape, count)
    with np.errstate(all="ignore"):
        margins = event.margins(lambda node: values[node.uid], count)[found.row]
        losses = np.nan_to_num(margins - margins[0], posinf=0).clip(0)
    parts = zip(event.randoms, ends, ends[1:])
    return _as_shares({own.uid: losses[a:b].reshape(own.shape) for own, a, b in parts})


def _centre(source: Any) -> np.ndarray:
    """The mean of a source's observations, or of a sample of its law or its set."""
    if source.observations is not None:
        return np.asarray(source.observations.mean(axis=0))
    if source.laws and getattr(source.region, "has_a_law", True):
        return np.asarray(source.mean)
    rng = np.random.default_rng(0)
    zeta = members.from_one_law(source, rng, 200)
    return np.asarray(source.at(source.draw(rng, 200, "") if zeta is None else zeta).mean(axis=0))


def _as_shares(parts: dict[int, np.ndarray]) -> dict[int, np.ndarray]:
    total = sum(own.sum() for own in parts.values()) or 1.0
    return {uid: own / total for uid, own in parts.items()}
