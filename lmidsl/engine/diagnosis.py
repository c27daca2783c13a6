"""Saying which constraints make a model infeasible."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..approximation.method import SolvedProgram
from ..conic import StandardForm
from ..conic.presolve import select_rows
from ..conic.scaling import equilibrate
from ..lowering.recovery import place_of
from ..solving.driver import Driver
from ..verify import Verdict
from .instance import Instance

#: Up to this many constraints, in a program of this many entries, each is tested by a solve.
FEW, SMALL = 24, 20_000
_TIGHTER = {"tight": "calibrated", "calibrated": "scenario", "scenario": "tight"}
_TIGHTEST = ("robust", "moments", "wasserstein")


def explained(instance: Instance, solved: SolvedProgram, driver: Driver | None) -> SolvedProgram:
    result, form, owners = solved.verdict, solved.form, solved.program.owners
    if result.status != "infeasible":
        return solved
    carriers = _carriers(form, result, owners)
    if driver is not None and 2 < len(carriers) <= FEW and form.G.nnz <= SMALL:
        # An interior-point certificate spreads over every constraint that could take part.
        for owner in list(carriers):
            if owner in carriers and not driver.expired:
                keep = np.isin(owners, [other for other in carriers if other != owner])
                fewer = select_rows(replace(form, c=0 * form.c), keep).form
                if (trial := driver.solve(fewer)).status == "infeasible":
                    carriers = _carriers(fewer, trial, owners[keep])
    labels = [instance.model.recovery.owner_label(owner) for owner in carriers[:8]]
    labels += [f"and {len(carriers) - 8} more"] * (len(carriers) > 8)
    lead = (
        "These constraints cannot hold together"
        if len(carriers) > 1
        else "This constraint cannot hold"
    )
    message = f"{lead}, as a checked certificate shows: {'; '.join(labels)}."
    for task in instance.tasks:
        name = task.method.name
        if (
            task.owner in carriers
            and task.event.blocks
            and not (name == "exact" and len(task.event.blocks) == 1)
        ):
            message += (
                f" The method {name} is a safe approximation, so the chance constraint itself may "
                "not be infeasible."
            )
            if name not in _TIGHTEST:
                tighter = _TIGHTER.get(name, "tight")
                message += f' Try the tighter method="{tighter}".'
            break
    return solved.saying(message)


def _carriers(form: StandardForm, result: Verdict, owners: np.ndarray) -> list[int]:
    """The owners of the rows that have weight in the certificate, in equilibrated units."""
    assert result.z is not None
    terms = abs(form.G) @ equilibrate(form).variables + np.abs(form.h)
    distinct, index = np.unique(owners, return_inverse=True)
    weights = np.bincount(index, np.abs(form.layout.multipliers(result.z)) * terms)
    return sorted(distinct[weights > 1e-6 * weights.max()].tolist(), key=place_of)
