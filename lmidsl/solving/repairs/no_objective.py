"""A program that seems unbounded is solved without its objective: it may have no point."""

from __future__ import annotations

from dataclasses import replace

from .work import Proposals, Work


def propose(work: Work) -> Proposals:
    claimed = work.answers and work.answers[-1].status == "unbounded"
    if claimed and work.form.c.any() and work.may_solve and work.first_time("no objective"):
        bare = work.driver.solve(work.form.sibling(0 * work.form.c, None, work.form.h))
        if bare.status == "infeasible":
            yield replace(bare, form=work.form)
