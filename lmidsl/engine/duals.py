"""The duals of a chance constraint: the multipliers of the rows that hold its nominal part."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any

import numpy as np

from ..approximation.method import LoweredProgram
from ..conic import triangle
from ..expressions.chance import Chance
from ..fractional.complex_rational import complex_form


def chance_duals(
    chance: Chance, places: list[tuple[int, int]], program: LoweredProgram, multipliers: np.ndarray
) -> list[Any]:
    """A multiplier for each constraint inside the `Prob`.

    `places` pairs each of its entries with its number among the tasks, and then the Gaussian rows.
    """
    constraints, y = chance.event.constraints, np.append(multipliers, 0)
    duals = [np.zeros(constraint.slack.size, complex) for constraint in constraints]
    for entry, k in places:
        if k >= len(program.tasks):
            duals[0][entry] += y[program.heads[k - len(program.tasks)]].sum()
            continue
        task, whole = program.tasks[k], defaultdict(list)
        for mark in program.marks.get(task.owner, ()):
            block = task.event.all_blocks[mark.block]
            whole[block.origin[:4]].append((block, mark.dual(y, block.order)))
        for (_, number, row, piece), parts in whole.items():
            first = parts[0][0]
            Z = np.zeros((first.origin.size,) * 2)
            for block, own in parts:
                Z[np.ix_(block.origin.indices, block.origin.indices)] += triangle.unpack_dual(
                    own, block.order
                )
            if first.share < 1:
                n = len(Z) // 2
                Z = Z[:n, :n] + Z[n:, n:] + 1j * (Z[n:, :n] - Z[:n, n:])
            if constraints[number].is_matrix and (d := math.isqrt(len(duals[number]))) > 1:
                Z = 2 * complex_form(Z[: 2 * d, : 2 * d]) if first.origin.in_pairs else Z
                duals[number] += Z[:d, :d].ravel()
            else:
                factor, count = first.origin.loosening
                duals[number][row] += (
                    factor * Z.diagonal()[:count].sum() * 1j ** (piece * first.equal)
                )
    return [
        (dual if dual.imag.any() else dual.real).reshape(constraint.slack.shape)[()]
        for dual, constraint in zip(duals, constraints)
    ]
