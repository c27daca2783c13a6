"""The verifier: the one place that says "optimal", "infeasible" or "unbounded".

It sees a conic program and the numbers of a candidate answer, and applies the rule of
docs/solvers.md. It runs no solver, repairs nothing and has no clock, so it does not matter who
proposed the candidate, or how long they had.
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
