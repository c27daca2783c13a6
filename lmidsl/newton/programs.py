"""The programs of Newton's method: the one that finds a first design, and one step."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..approximation.method import Task
from ..approximation.points import at_points
from ..approximation.tail import DrawnSurrogate
from ..expansion.coefficients import Coefficients, stacked
from ..lowering.builder import Builder
from ..risk.certificate import Certificate
from .matrices import MatrixModel
from .rows import RowGauges, RowModel, Rows


@dataclass(frozen=True, eq=False)
class Start(DrawnSurrogate):
    """Each matrix holds at a few `points`, and each row has mean >= `kappa`·deviation."""

    points: np.ndarray
    rows: Rows | None
    kappa: float
    rough = True

    def lower(self, task: Task, builder: Builder) -> Certificate:
        for number, block in enumerate(self.event.blocks):
            if block.order > 1:
                at_points(builder, number, block, self.points[np.append(0, block.monomials + 1)].T)
        if (rows := self.rows) is not None:
            builder.nonnegative(rows.at_points(self.origin[rows.places]))
            rows.guard(builder, self.origin, self.kappa, rows.kept)
        return self

    def amend(self, x: np.ndarray) -> bool:
        return self.rows is not None and RowGauges(self.rows, x, self.origin).keep_near(self.kappa)


@dataclass(frozen=True, eq=False)
class Step(DrawnSurrogate):
    """The modelled depths keep their norm, while all gauges are to shrink by the factor e^shift."""

    models: list[MatrixModel | RowModel]
    shift: float
    #: The greatest shift for which the model is any good.
    longest: float
    #: What it costs to let the norm grow by its own size. With None, it may not grow.
    penalty: float | None = None
    #: The variable for that growth, once it is lowered.
    excess: list[Coefficients] = field(default_factory=list)

    @property
    def rough(self) -> bool:  # type: ignore[override]
        return self.penalty is not None

    def scaled(self, task: Task, factor: float) -> Task:
        shift = np.clip(self.shift + math.log(factor), -self.longest, self.longest)
        return replace(task, method=replace(self, shift=float(shift)))

    def amend(self, x: np.ndarray) -> bool:
        for model in self.models:
            if isinstance(model, RowModel):
                wanted = model.guards * math.exp(self.shift) / 1.02
                return RowGauges(model.at.rows, x, self.origin).keep_near(wanted)
        return False

    def lower(self, task: Task, builder: Builder) -> Certificate:
        if depths := [rows for model in self.models for rows in model.lower(builder, self.shift)]:
            size = math.hypot(*(model.size for model in self.models))
            bound = Coefficients.constant(1.0)
            if self.penalty is not None:
                builder.nonnegative(excess := builder.variables(1))
                builder.penalties.append(excess * self.penalty)
                bound, self.excess[:] = bound + excess, [excess]
            builder.arrow(bound, stacked(depths) * (1 / size), 1)
        return self
