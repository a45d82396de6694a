"""Linear regression."""

import math

import numpy as np

from abnet.base.arrays import Array
from abnet.stats.models.glm import CanonicalGlm
from abnet.stats.models.model import Dispersion, Fit
from abnet.stats.models.sample import Sample


class Linear(CanonicalGlm):
    """Least squares, with the residual variance estimated from the deviance."""

    is_quadratic = True
    with_random_intercept = "mixed_linear"
    can_separate = False
    has_greatest_curvature_at_zero = True

    def link(self, mean: float) -> float:
        return mean

    def mean(self, z: Array) -> Array:
        return z

    def loss(self, z: Array, y: Array) -> Array:
        return (y - z) ** 2 / 2

    def curvature(self, z: Array, y: Array) -> Array:
        return np.ones_like(z)

    def sums(self, sample: Sample) -> list[float]:
        return [*super().sums(sample), 0.0 if sample.row_weights is None else float(np.log(sample.row_weights).sum())]

    def aic(self, fit: Fit) -> float | None:
        """Return the AIC of statsmodels. R counts the variance as a coefficient too, and so gives 2 more."""
        if not fit.deviance:
            return None
        log_weights = fit.sums[-1].item()
        return fit.rows * (math.log(2 * math.pi * fit.deviance / fit.rows) + 1) - log_weights + 2 * fit.coefficients

    def dispersion(self, fit: Fit) -> Dispersion | None:
        df = fit.rows - fit.coefficients
        return Dispersion(fit.deviance / df, df) if df > 0 else None


MODEL = Linear()
