"""Poisson regression, for counts and rates."""

import math

import numpy as np

from abnet.base.arrays import Array, Flags
from abnet.stats.models.glm import CanonicalGlm, log_factorial, y_log_y
from abnet.stats.models.model import Fit
from abnet.stats.models.sample import Sample


class Poisson(CanonicalGlm):
    """The Poisson model with the log link."""

    ratio = "rate ratio"
    with_random_intercept: str | None = "mixed"
    imports = ("scipy.special",)

    def invalid_targets(self, y: Array) -> tuple[Flags, str]:
        return y < 0, "is negative, but a Poisson target is a count."

    def doubt(self, y: Array) -> str | None:
        return "has values that are not whole, though a Poisson target is a count" if (y % 1).any() else None

    def link(self, mean: float) -> float:
        return math.log(mean) if mean > 0 else -math.inf

    def mean(self, z: Array) -> Array:
        return np.exp(z)

    def curvature(self, z: Array, y: Array) -> Array:
        return np.exp(z)

    def curvature_slope(self, z: Array) -> Array:
        return np.exp(z)

    def loss(self, z: Array, y: Array) -> Array:
        return y_log_y(y) - y * z - (y - np.exp(z))

    def escape(self, y: Array) -> Array:
        return np.where(y > 0, 0.0, -1.0)

    def sums(self, sample: Sample) -> list[float]:
        """Return the exposure, the count, and the log-likelihood of a perfect fit."""
        y = sample.y
        exposure = 1.0 if sample.offset is None else np.exp(sample.offset)
        return [sample.total(exposure), sample.total(y), sample.total(y_log_y(y) - y - log_factorial(y))]

    def null_predictors(self, sums: Array) -> list[float]:
        return [self.link(sums[1] / sums[0])]

    def aic(self, fit: Fit) -> float:
        return fit.deviance - 2 * fit.sums[-1].item() + 2 * fit.coefficients


MODEL = Poisson()
