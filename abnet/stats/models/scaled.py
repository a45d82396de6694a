"""Models of a response that is z plus some scale times an error.

They are fitted in b = coefficients / scale and tau = 1 / scale. A row's error tau y - x'b is then linear, and the loss
convex.
"""

import math

import numpy as np

from abnet.base.arrays import Array
from abnet.core.objectives.coordinates import Coordinates
from abnet.stats.models.glm import rows_fitted_worse
from abnet.stats.models.model import Model
from abnet.stats.models.rows import MARGIN_NOISE, RowObjective
from abnet.stats.models.sample import Sample
from abnet.stats.parameters import Estimates, ParameterLayout

NO_PENALTY = "its coefficients are fitted together with a scale, and a penalty on them would not be convex"


class ScaledModel(Model):
    """The base of such models. Any ancillary parameter after tau is over the scale too."""

    has_scale = True
    may_be_wide = False
    has_null_model = False

    def natural(self, parameters: Array, layout: ParameterLayout) -> Estimates:
        b, ancillary = super().natural(parameters, layout)
        return Estimates(b / ancillary[0], np.append(abs(ancillary[1:]), 1.0) / ancillary[0])

    def internal(self, estimates: Estimates) -> Array:
        coefficients, ancillary = estimates
        return np.concatenate([coefficients, [1.0], ancillary[:-1]]) / ancillary[-1]

    def natural_changes(self, parameters: Array, changes: Array, layout: ParameterLayout) -> Array:
        width = layout.n_columns
        tau = parameters[width]
        return (changes[:width] - np.outer(parameters[:width] / tau, changes[width])) / tau


class ScaledObjective(RowObjective):
    """Holds the response less its offset, standardised as the coordinates say."""

    def __init__(self, sample: Sample, l2_share: float, response: Array) -> None:
        super().__init__(sample, l2_share)
        self._raw_response = response if sample.offset is None else response - sample.offset
        self.response = self._raw_response

    def move_to(self, coordinates: Coordinates) -> None:
        super().move_to(coordinates)
        self.response = (self._raw_response - coordinates.response_centre) / coordinates.response_scale

    def tau(self, x: Array) -> float:
        """Return tau in the working coordinates. One that is not positive gives NaN, and the run steps back."""
        tau = float(x[self.matrix.width])
        return tau if tau > 0 else math.nan

    def log_tau(self, x: Array) -> float:
        return math.log(self.tau(x) / self.matrix.coordinates.response_scale)

    def errors(self, x: Array) -> Array:
        width = self.matrix.width
        return x[width] * self.response - self.matrix.times(x[:width])

    def rows_with_worse_errors(self, direction: Array, escape: Array) -> int:
        if direction[self.matrix.width] < -MARGIN_NOISE:
            return self.matrix.rows
        return rows_fitted_worse(escape, self.errors(direction))
