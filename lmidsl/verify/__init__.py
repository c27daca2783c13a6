"""The one place that says "optimal", "infeasible" or "unbounded". docs/solvers.md has the rule.

It sees a program as it was written and the numbers of a candidate. It runs no solver, mends nothing
and has no clock, so it does not matter who proposed the candidate, or how long they had.
"""

from .optimality import optimal
from .rays import improves, infeasible, unbounded
from .reductions import Face, never_strict, strict_part, with_design
from .verdict import Verdict, undecided

__all__ = [
    "Face",
    "Verdict",
    "improves",
    "infeasible",
    "never_strict",
    "optimal",
    "strict_part",
    "unbounded",
    "undecided",
    "with_design",
]
