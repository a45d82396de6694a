"""A model on the sites' rows, as a problem for the solver."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import listed, quoted
from abnet.core.solver.hessians import norm
from abnet.core.solver.problem import Problem
from abnet.stats.design.design import Design
from abnet.stats.models.model import Model
from abnet.stats.models.moments import Moments
from abnet.stats.settings.fit import Settings


@dataclass(frozen=True, kw_only=True)
class ModelProblem(Problem):
    """The solver's numbers, with the design and the moments that they stand for."""

    settings: Settings
    design: Design
    model: Model
    moments: Moments
    holds_variance: bool = False
    """Whether the sites keep the model's variance parameter at 0."""

    @cached_property
    def names(self) -> list[str]:
        """Return a name for each coefficient of the layout, also for an intercept that is not reported."""
        reported = self.design.coefficient_names()
        return ["intercept"] * (self.design.layout.n_coefficients - len(reported)) + reported

    @property
    def coordinate_names(self) -> list[str]:
        ancillary = len(self.origin) - len(self.names)
        return [*self.names, *(f"ancillary {k}" for k in range(1, ancillary + 1))]

    def penalty_at(self, point: Array) -> float:
        """Return both penalties, which the deviance leaves out."""
        design = self.design
        factors = design.layout.by_parameter(self.coordinates.penalised(design.n_columns, design.has_intercept_column))
        return self.settings.l2 / 2 * norm(factors * point) ** 2 + super().penalty_at(point)

    def why_unbounded(self, direction: Array) -> str:
        takes_penalty = "a penalty" not in self.model.refuses
        advice = "Add a penalty such as --l2 1, or leave the column out." if takes_penalty else "Choose fewer terms."
        return (
            "There is no finite optimum, because of separation: some rows are predicted perfectly by "
            f"{self._columns_along(direction, 0.2)}, so coefficients grow without end. {advice}"
        )

    def typical_change(self, direction: Array) -> float:
        """Return how much an ordinary row's linear predictor changes along a direction, however extreme a few are."""
        centre, sd = self.moments.ordinary
        raw = self._raw_coefficients(direction)
        shift = 0.0 if self.model.absorbs_intercept else norm(raw @ centre)
        return float(np.hypot(shift, norm(raw * sd))) + norm(direction[raw.size :])

    def _raw_coefficients(self, direction: Array) -> Array:
        """Return a direction's coefficients on the columns' own scale, a row for each linear predictor."""
        layout = self.design.layout
        return layout.coefficients(self.coordinates.forward(direction[: layout.n_coefficients]))

    def _columns_along(self, direction: Array, least_part: float) -> str:
        """Name the coefficients that a direction moves most, in units of their columns' spread."""
        size = (abs(self._raw_coefficients(direction)) * self.moments.ordinary[1]).ravel()
        size = size if size.any() else abs(direction[: len(size)])
        return listed(quoted(self.names[j]) for j in np.flatnonzero(size >= least_part * size.max()))
