"""Negative binomial regression, for counts with the variance mean + mean^2 / theta.

The last parameter is s = 1 / sqrt(theta), so that the Poisson model is the ordinary point s = 0. With a = s^2, the mean
m = exp(z) and L(u) = log(1 + u) / u, a row's loss is

    y log(1 + a m) + m L(a m) - y z + log(y!) - G,    where G = log(Gamma(y + 1/a) / Gamma(1/a)) + y log(a).
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from abnet.base.arrays import Array, Flags
from abnet.stats.models.glm import log_factorial, rows_fitted_worse, y_log_y
from abnet.stats.models.model import Fit, Model
from abnet.stats.models.overdispersed import Overdispersed
from abnet.stats.models.poisson import MODEL as POISSON
from abnet.stats.models.rows import RowObjective, bordered
from abnet.stats.models.sample import Sample
from abnet.stats.parameters import Estimates, ParameterLayout

_SERIES_BELOW = 1e-2
_SERIES = np.polynomial.Polynomial([(-1) ** k / (k + 1) for k in range(11)])
"""This is L(u) near 0, where the derivatives of its closed form lose their digits."""
_STIRLING_BELOW = 1e-3
"""For a smaller a, G comes from Stirling's series, since its gamma functions nearly cancel."""


class NegativeBinomial(Model):
    """The model of R's `glm.nb`, whose standard errors take theta as known."""

    ratio = "rate ratio"
    may_be_wide = False
    largest_variance_parameter = 1e3
    has_closing_sums = True
    has_null_model = False
    uses_expected_information = True
    holds_ancillary_in_errors = True
    ancillary_costs_df = False
    imports = ("scipy.special",)

    def invalid_targets(self, y: Array) -> tuple[Flags, str]:
        return y < 0, "is negative, but a negative binomial target is a count."

    def doubt(self, y: Array) -> str | None:
        return "has values that are not whole, though a negative binomial target is a count" if (y % 1).any() else None

    def layout(self, n_columns: int, classes: list[str]) -> ParameterLayout:
        return ParameterLayout(n_columns, ancillary=("theta",))

    def natural(self, parameters: Array, layout: ParameterLayout) -> Estimates:
        return Estimates(parameters[:-1], 1 / np.maximum(parameters[-1:] ** 2, 1e-300))

    def internal(self, estimates: Estimates) -> Array:
        return np.append(estimates.coefficients, estimates.ancillary**-0.5)

    def sums(self, sample: Sample) -> list[float]:
        return [sample.total(1.0 if sample.offset is None else np.exp(sample.offset)), sample.total(sample.y)]

    def null_predictors(self, sums: Array) -> list[float]:
        return POISSON.null_predictors(sums)

    def ancillary_start(self, sums: Array) -> list[float]:
        return [0.0]

    def without_variance(self) -> tuple[bool, str]:
        return False, "theta grows without end: the counts vary no more than Poisson counts do. Use --family poisson."

    def endless_variance(self) -> str:
        return "theta falls to 0: next to all of the counts are 0."

    def objective(self, sample: Sample, l2_share: float) -> RowObjective:
        return _Objective(sample, l2_share)

    def figures(self, fit: Fit) -> dict[str, Any]:
        return self.likelihood_figures(fit) | {"deviance": fit.closing_sums.item() if fit.closing_sums.size else None}

    def mean(self, z: Array) -> Array:
        return np.exp(z)


def _log_ratio(u: Array, derivative: int) -> Array:
    """Return L(u), or its first or second derivative."""
    is_small = u < _SERIES_BELOW
    large = np.maximum(u, _SERIES_BELOW)
    values = np.log1p(large) / large
    if derivative >= 1:
        values = (1 / (1 + large) - values) / large
    if derivative == 2:
        values = -((1 + large) ** -2.0 + 2 * values) / large
    values[is_small] = _SERIES.deriv(derivative)(u[is_small])
    return values


def _gamma_part(y: Array, a: float) -> list[Array]:
    """Return G, and its first two derivatives in a."""
    from scipy.special import digamma, gammaln, polygamma

    if a < _STIRLING_BELOW:
        u = a * y
        shrink = 1 / (1 + u)
        return [
            y * (_log_ratio(u, 0) - 1) + (y - 0.5) * np.log1p(u) + a * (shrink - 1) / 12,
            y**2 * _log_ratio(u, 1) + (y - 0.5) * y * shrink + (shrink**2 - 1) / 12,
            y**3 * _log_ratio(u, 2) - (y - 0.5) * (y * shrink) ** 2 - y * shrink**3 / 6,
        ]
    theta = np.float64(1) / a
    first = digamma(y + theta) - digamma(theta) - y * a
    second = polygamma(1, y + theta) - polygamma(1, theta) + y * a**2
    value = gammaln(y + theta) - gammaln(theta) - y * np.log(theta)
    return [value, -(theta**2) * first, 2 * theta**3 * first + theta**4 * second]


class _Objective(Overdispersed):
    def __init__(self, sample: Sample, l2_share: float) -> None:
        super().__init__(sample, l2_share)
        # G depends on a row only through its count, and there are few different ones.
        self._counts, positions = np.unique(sample.y, return_inverse=True)
        self._weight_of_count = np.bincount(positions, sample.row_weights, len(self._counts))

    def _parts(self, x: Array) -> tuple[Array, Array, Array]:
        """Return each row's mean m, 1 / (1 + a m), and the slope of its loss in z."""
        mean = np.exp(self.predictor(x))
        shrink = 1 / (1 + x[-1] ** 2 * mean)
        return mean, shrink, self.sample.weighted((mean - self.sample.y) * shrink)

    def _gamma_total(self, a: float, derivative: int) -> float:
        return float(self._weight_of_count @ _gamma_part(self._counts, a)[derivative])

    def _slope_in_a(self, a: float, mean: Array, shrink: Array) -> float:
        return self.sample.total(mean * (self.sample.y * shrink + mean * _log_ratio(a * mean, 1))) - self._gamma_total(
            a, 1
        )

    def joint_gradient(self, x: Array) -> Array:
        s = x[-1]
        mean, shrink, slopes = self._parts(x)
        return np.append(self.matrix.summed(slopes), 2 * s * self._slope_in_a(s**2, mean, shrink) if s else 0.0)

    def joint_hessian(self, x: Array) -> Array:
        sample = self.sample
        s = x[-1]
        a = s**2
        mean, shrink, slopes = self._parts(x)
        variance = mean * shrink
        block = self.matrix.gram(sample.weighted(variance * shrink * (1 + a * sample.y)))
        border = -2 * s * self.matrix.summed(variance * slopes)
        corner = 0.0 if self.is_held else 2 * self._slope_in_a(a, mean, shrink)
        if s:
            in_a = sample.total(mean * mean * mean * _log_ratio(a * mean, 2) - sample.y * variance**2)
            corner += 4 * a * (in_a - self._gamma_total(a, 2))
        return bordered(block, border, corner)

    def joint_deviance(self, x: Array) -> float:
        a = x[-1] ** 2
        z = self.predictor(x)
        mean = np.exp(z)
        log_rise = np.log1p(a * mean)
        of_rows = self.sample.total(self.sample.y * (log_rise - z) + (log_rise / a if a else mean))
        return 2 * (of_rows + float(self._weight_of_count @ log_factorial(self._counts)) - self._gamma_total(a, 0))

    def information(self, x: Array) -> Array:
        mean, shrink, _ = self._parts(x)
        return np.pad(self.matrix.gram(self.sample.weighted(mean * shrink)), (0, 1))

    def scores(self, x: Array) -> Iterator[tuple[slice, Array]]:
        slopes = self._parts(x)[2]
        return ((rows, np.pad(block * slopes[rows, None], ((0, 0), (0, 1)))) for rows, block in self.matrix.blocks())

    def closing_sums(self, x: Array) -> Array:
        """Return R's deviance, which is against a perfect fit with the same theta."""
        y = self.sample.y
        theta = x[-1] ** -2
        z = self.predictor(x)
        mean = np.exp(z)
        return np.array(
            [2 * self.sample.total(y_log_y(y) - y * z - (y + theta) * np.log1p((y - mean) / (mean + theta)))]
        )

    def plain_rows_against(self, direction: Array) -> int:
        return rows_fitted_worse(POISSON.escape(self.sample.y), self.matrix.times(direction))


MODEL = NegativeBinomial()
