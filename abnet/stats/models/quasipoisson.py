"""Poisson regression whose standard errors allow for more or less variance than the mean."""

from typing import Any

import numpy as np

from abnet.base.arrays import Array
from abnet.stats.models.glm import CanonicalObjective
from abnet.stats.models.model import Dispersion, Fit
from abnet.stats.models.poisson import Poisson
from abnet.stats.models.rows import RowObjective
from abnet.stats.models.sample import Sample


class QuasiPoisson(Poisson):
    """The Poisson estimates, with the dispersion taken from Pearson's residuals. It has no likelihood."""

    with_random_intercept = None
    has_closing_sums = True

    def doubt(self, y: Array) -> None:
        return None

    def objective(self, sample: Sample, l2_share: float) -> RowObjective:
        return _Objective(sample, l2_share, self)

    def dispersion(self, fit: Fit) -> Dispersion | None:
        df = fit.rows - fit.coefficients
        return Dispersion(fit.closing_sums.item() / df, df) if df > 0 and fit.closing_sums.size else None

    def figures(self, fit: Fit) -> dict[str, Any]:
        dispersion = self.dispersion(fit)
        return super().figures(fit) | {"aic": None, "ancillary": dispersion and {"dispersion": dispersion.value}}


class _Objective(CanonicalObjective):
    def closing_sums(self, x: Array) -> Array:
        y = self.sample.y
        mean = np.exp(self.predictor(x))
        squares = np.divide((y - mean) ** 2, mean, out=np.zeros_like(y), where=y != mean)
        return np.array([self.sample.total(squares)])


MODEL = QuasiPoisson()
