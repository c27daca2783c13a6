"""Which solvers to try, and in which order (docs/solvers.md)."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

from ...conic.backend import Backend
from ...conic.form import StandardForm
from ...errors import SolverError

#: A solver whose time cannot be told gets this share of the best estimate first,
SHARE = 0.25
#: if that pays for this many of its iterations.
ITERATIONS = 150
#: The most solves of one program by one backend. It takes about so many to fail.
SOLVES = 7


class Attempt(NamedTuple):
    """`iterations` is a budget, after which the next solver takes over."""

    backend: Backend
    why: str
    iterations: int | None = None


def attempts(
    form: StandardForm,
    backends: Sequence[Backend],
    memory: float,
    named: bool,
    failed: Collection[str] = (),
) -> list[Attempt]:
    """The backends that fit in `memory`, by rank and then by their estimated time for this form.

    The estimate depends on the form's structure alone. A backend that `failed` on an earlier
    program of the same search is expected to fail again.
    """

    def estimate(backend: Backend, kind: str) -> float:
        own = getattr(backend, kind)
        if vars(backend):  # Another object of its class may be set up otherwise.
            return float(own(form))
        return float(form.remember((own.__func__, type(backend)), lambda: own(form)))

    needs = [estimate(backend, "memory") for backend in backends]
    fitting = [backend for backend, need in zip(backends, needs) if need <= memory]
    if not fitting:
        sizes = ", ".join(f"{b.name} {n / 1e9:.3g} GB" for b, n in zip(backends, needs))
        other = "Leave the solver unnamed, so that one that fits is chosen. " if named else ""
        raise SolverError(
            f"The program needs more memory than the limit of {memory / 1e9:.3g} GB: {sizes}. "
            f"{other}To raise the limit, pass limits=lm.Limits(memory={2 * min(needs):.0e})."
        )
    if len(fitting) == 1:
        return [Attempt(fitting[0], "named" if named else "the only one that fits in memory")]
    fitting.sort(
        key=lambda b: (b.rank, estimate(b, "seconds") * (SOLVES if b.name in failed else 1))
    )
    times = [estimate(backend, "seconds") for backend in fitting]
    found = [
        Attempt(
            backend, f"about {time:.2g} s" if time < float("inf") else f"of rank {backend.rank}"
        )
        for backend, time in zip(fitting, times)
    ]
    for backend in fitting[1:] if times[0] < float("inf") else ():
        budget = int(SHARE * min(times) / estimate(backend, "iteration_seconds"))
        if budget >= ITERATIONS:
            found.insert(0, Attempt(backend, f"a trial of {budget} iterations", budget))
    return found


def quickest(
    form: StandardForm, backend: Backend, backends: Sequence[Backend], memory: float
) -> Backend:
    """This backend, or one of its rank that fits and is estimated to be quicker."""
    peers = [b for b in backends if b.rank == backend.rank and b.memory(form) <= memory]
    return min([backend, *peers], key=lambda peer: peer.seconds(form))


def described(found: Sequence[Attempt]) -> str:
    return ", then ".join(f"{attempt.backend.name} ({attempt.why})" for attempt in found)
