"""What the coordinator knows of a problem once it is set up."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from abnet.base.errors import listed, quoted
from abnet.base.records import Array
from abnet.models.coordinates import Coordinates
from abnet.models.model import Model
from abnet.models.moments import Moments
from abnet.protocol.totals import Totals
from abnet.steering.hessians import norm
from abnet.study.design import Design


@dataclass(frozen=True)
class Problem:
    design: Design
    model: Model | None
    moments: Moments | None
    coordinates: Coordinates
    curvature: Literal["full", "diagonal"]
    has_hessian: bool
    """False if it comes from differences of gradients."""
    origin: Array
    """Where the agents start."""
    start: Totals

    @cached_property
    def names(self) -> list[str]:
        return self.design.coefficient_names()

    def typical_change(self, direction: Array) -> float:
        """Of an ordinary row's linear predictor along a direction, however extreme a few rows are."""
        assert self.moments is not None and self.model is not None
        centre, spread = self.moments.ordinary
        raw = self.coordinates.forward(direction).reshape(-1, len(centre))
        return float(np.hypot(norm(raw @ centre) * self.model.has_intercept, norm(raw * spread)))

    def columns_along(self, direction: Array, least_part: float) -> str:
        """The coefficients that a direction in working coordinates moves most, in units of their columns' spread."""
        assert self.moments is not None
        size = abs(self.coordinates.forward(direction)) * np.resize(self.moments.ordinary[1], len(direction))
        size = size if size.any() else abs(direction)
        return listed(quoted(self.names[j]) for j in np.flatnonzero(size >= least_part * size.max()))
