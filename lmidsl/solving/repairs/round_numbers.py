"""A design of few digits, for a program with no objective whose cones only touch.

A solver finds the one common point of two such cones to half of its digits. Where the data are
round numbers, that point often is one too.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .work import Proposals, Work

#: The binary digits that are kept, in the units of each variable.
DIGITS = 10


def propose(work: Work) -> Proposals:
    if (answer := work.point) is not None and not work.form.c.any():
        grid = work.units.variables / 2**DIGITS
        yield replace(answer, x=np.round(answer.x / grid) * grid)
