"""What the coordinator knows of a problem once it is set up."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import listed, quoted
from abnet.core.objectives.coordinates import Coordinates
from abnet.core.objectives.penalty import Metric, Penalty
from abnet.core.protocol.messages import Curvature
from abnet.core.protocol.totals import Layout, Totals
from abnet.core.solver import hessians
from abnet.core.solver.hessians import norm
from abnet.stats.design.design import Design
from abnet.stats.models.model import Model
from abnet.stats.models.moments import Moments
from abnet.stats.settings.fit import Settings

_MODEL_FLOOR = 1e-2
"""A linear predictor that varies by less than this, in the target's units, counts as zero."""
_DIFFERENCED = 200
"""Up to this many coefficients, every step may cost a Hessian from differences of gradients."""


@dataclass(frozen=True)
class Problem:
    """The design, the coordinates and the totals at the start."""

    settings: Settings
    design: Design
    model: Model | None
    moments: Moments | None
    coordinates: Coordinates
    curvature: Literal["full", "diagonal"]

    origin: Array
    """Where the agents start."""
    start: Totals
    penalty: Penalty | None = None
    has_hessian: bool = True
    """False if the Hessian comes from differences of gradients."""
    holds_variance: bool = False
    """Whether the sites keep the model's spread at 0."""

    @cached_property
    def names(self) -> list[str]:
        """Return a name for each coefficient of the layout, also for an intercept that is not reported."""
        reported = self.design.coefficient_names()
        return ["intercept"] * (self.design.layout.n_coefficients - len(reported)) + reported

    @cached_property
    def first_factor(self) -> Array:
        """Return the factor of the inverse Hessian at the start."""
        return hessians.inverse_factor(self.metric(self.start.curvature))

    @property
    def has_cheap_hessian(self) -> bool:
        return self.curvature == "full" and (self.has_hessian or len(self.origin) <= _DIFFERENCED)

    @property
    def floor(self) -> float:
        """Return the size that a smaller optimum counts as having. It is 0 for an objective, which has no units."""
        if self.model is None or self.moments is None:
            return 0.0
        return _MODEL_FLOOR * ((self.moments.target_deviation if self.model.is_quadratic else 1) or 1)

    @property
    def rows(self) -> int:
        return self.moments.rows if self.moments else 0

    def penalty_at(self, point: Array) -> float:
        """Return both penalties of a model, which its deviance leaves out."""
        design = self.design
        factors = design.layout.spread(self.coordinates.penalised(design.n_columns, design.has_intercept_column))
        return self.settings.l2 / 2 * norm(factors * point) ** 2 + (self.penalty.value(point) if self.penalty else 0.0)

    @cached_property
    def units(self) -> Array:
        """Return what each coefficient counts for in an error."""
        root = hessians.diagonal_root(self.start.curvature)
        return root / (root[0] if self.design.has_intercept_column else root.max())

    def relative_size(self, step: Array, point: Array) -> float:
        """Return the length of a step as a part of the point's, which is how errors are measured."""
        return norm(self.units * step) / max(norm(self.units * point), self.floor, 1e-300)

    def metric(self, hessian: Array) -> Array:
        """Return the Hessian to take steps by. Under an L1 term columns may be collinear, or outnumber the rows."""
        return hessians.filled(hessian) if self.penalty and self.model else hessian

    def newton_step(self, point: Array, gradient: Array, factor: Array) -> Array:
        """Return how far the point is past the minimum of the quadratic model with this inverse Hessian factor."""
        if self.penalty is None:
            return hessians.solve(factor, gradient)
        return point - Metric(factor).minimiser(self.penalty, point, gradient)

    def stationarity(self, point: Array, gradient: Array, factor: Array) -> Array:
        """Return the gradient, adjusted for any L1 term or bounds, so that zero always means the optimum."""
        if self.penalty is None:
            return gradient
        metric = Metric(factor)
        return metric.times(point - metric.minimiser(self.penalty, point, gradient))

    def layout(self, kind: Curvature) -> Layout:
        return Layout(len(self.origin), kind, self.coordinates.is_standard)

    def typical_change(self, direction: Array) -> float:
        """Return how much an ordinary row's linear predictor changes along a direction, however extreme a few are."""
        assert self.moments is not None and self.model is not None
        centre, spread = self.moments.ordinary
        raw = self._raw_coefficients(direction)
        shift = 0.0 if self.model.absorbs_intercept else norm(raw @ centre)
        return float(np.hypot(shift, norm(raw * spread))) + norm(direction[raw.size :])

    def _raw_coefficients(self, direction: Array) -> Array:
        """Return a direction's coefficients on the columns' own scale, a row for each linear predictor."""
        layout = self.design.layout
        return layout.coefficients(self.coordinates.forward(direction[: layout.n_coefficients]))

    def columns_along(self, direction: Array, least_part: float) -> str:
        """Name the coefficients that a direction moves most, in units of their columns' spread."""
        assert self.moments is not None
        size = (abs(self._raw_coefficients(direction)) * self.moments.ordinary[1]).ravel()
        size = size if size.any() else abs(direction[: len(size)])
        return listed(quoted(self.names[j]) for j in np.flatnonzero(size >= least_part * size.max()))
