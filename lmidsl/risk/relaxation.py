"""The one place where a chance constraint may be relaxed, by an "allowance" on its nominal matrix.

A tie may be allowed its rounding. Where the nominal matrix is singular in a direction that no noise
touches, no solver can return it exactly PSD, and that direction may be raised. Each is done only if
the bound fails without it, and only by an amount that is negligible beside the constraint's own
noise. The user is told how much.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..conic import triangle
from ..lowering.events import Block, Event

#: The allowances that are tried in turn, as fractions of the nominal matrix's own diagonal.
LEVELS = (1e-13, 1e-11, 1e-9, 3e-7)
#: No allowance is more than this fraction of the noise.
NEGLIGIBLE = 1e-6
#: Rounding, as a fraction of the terms.
TIE = 1e-13
#: What the sum of a nominal entry can be off by, as a fraction of its terms. Bounds allow for it.
SUMMED = 4e-16
#: An allowance is for a tie. If it lowers the bound by less than this factor, it is not made.
JUMP = 1.001
#: Noise that cancels to rounding is taken to stay within so many times that rounding.
REACH = 100


def greatest_allowance(allowances: list[np.ndarray]) -> float:
    return max((float(np.linalg.eigvalsh(M)[-1]) for M in allowances if M.any()), default=0.0)


def hidden_noise(block: Block, x: np.ndarray) -> float:
    """How far the block may still be moved by noise whose coefficients cancel at this design.

    A sum that rounds to zero need not be zero. It is 0 for a block whose noise does not cancel.
    """
    rounding = SUMMED * block.matrices.magnitude(x)[block.length :]
    cancels = np.abs(block.at(x)[1:]).max(initial=0) <= rounding.max(initial=0)
    return float(REACH * rounding.sum()) if cancels else 0.0


def allowances(event: Event, centre: np.ndarray, x: np.ndarray) -> Iterator[list[np.ndarray]]:
    """Ever larger candidates for what to add to each block of the event, beginning with nothing."""
    sizes = [float(np.abs(block.at(x)[1:]).max()) for block in event.blocks] if event.steady else []
    steady = [_steady(block, x, max(sizes, default=0.0)) for block in event.steady]
    if any(allowance is None for allowance in steady):
        return
    fixed = [allowance for allowance in steady if allowance is not None]
    yield [np.zeros((block.order,) * 2) for block in event.blocks] + fixed
    yield [_tie(block, x, _has_ends(event)) for block in event.blocks] + fixed
    if any(block.order > 1 for block in event.blocks):
        for level in LEVELS:
            yield [_singular(block, centre, x, level) for block in event.blocks] + fixed


def _rounding(block: Block, x: np.ndarray) -> np.ndarray:
    terms = block.matrices.magnitude(x)
    return TIE * terms[triangle.square(block.order).diagonal()] + 1e-280


def _has_ends(event: Event) -> bool:
    laws = (law for source in event.monomials.sources for law in source.laws or (None,))
    ends = any(law is None or np.isfinite(law.support).any() for law in laws)
    return ends or event.monomials.degree > 1


def _tie(block: Block, x: np.ndarray, ends: bool) -> np.ndarray:
    """An allowance of rounding, for a design that is held on an end or an atom of the noise."""
    terms = block.matrices.magnitude(x).reshape(-1, block.length)
    noise = np.abs(block.at(x)[1:]).max(initial=0) if ends or block.order > 1 else 0
    most = max(NEGLIGIBLE * noise, SUMMED * terms[1:].max(initial=0)) or np.inf
    return np.diag(
        np.minimum(TIE * triangle.unpack(terms.sum(axis=0), block.order).diagonal(), most)
    )


def _steady(block: Block, x: np.ndarray, noise: float) -> np.ndarray | None:
    """The least allowance with which a block without noise holds. None if that is too much."""
    S = triangle.unpack(block.at(x)[0], block.order)
    own = np.minimum(LEVELS[-1] * np.abs(S.diagonal()), NEGLIGIBLE * noise or np.inf)
    root = np.sqrt(own + _rounding(block, x))
    least = np.linalg.eigvalsh(np.clip(S / root / root[:, None], -1e60, 1e60))[0]
    return None if least < -1 else np.diag(max(-1.001 * least, 0) * root**2)


def _singular(block: Block, centre: np.ndarray, x: np.ndarray, level: float) -> np.ndarray:
    """An allowance of `level` times the diagonal, where the nominal matrix is nearly singular."""
    values = block.at(x)
    nominal = triangle.unpack(block.weights(centre) @ values, block.order)
    noise = triangle.unpack(values[1:], block.order)
    root = np.sqrt(np.abs(nominal.diagonal()) + _rounding(block, x) / level)
    scaled = np.clip(nominal / root / root[:, None], -1e60, 1e60)
    eigenvalues, vectors = np.linalg.eigh(scaled)
    singular = root[:, None] * vectors[:, eigenvalues < 100 * level]
    allowance = level * singular @ singular.T
    size, most = np.trace(allowance), NEGLIGIBLE * np.abs(noise).max() or np.inf
    return allowance if size <= most else allowance * (most / size)
