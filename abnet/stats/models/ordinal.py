"""Proportional odds, with the signs of R's `polr`: the log odds of class k or lower are threshold[k] - z.

It is fitted with an intercept in place of the first threshold, and with the others as their heights above that. With
F the logistic function, a row between the thresholds t and t + gap has the chance

    F(t + gap - z) - F(t - z) = F(t + gap - z) F(z - t) (1 - exp(-gap)).
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from abnet.base.arrays import Array
from abnet.stats.models.logistic import MODEL as LOGISTIC
from abnet.stats.models.model import Fit, Model
from abnet.stats.models.rows import MARGIN_NOISE, RowObjective, bordered
from abnet.stats.models.sample import Sample
from abnet.stats.parameters import Estimates, ParameterLayout


class Ordinal(Model):
    """The cumulative logit model."""

    target = "classes"
    ratio = "odds ratio"
    is_ordered = True
    may_be_wide = False
    has_null_model = False

    def layout(self, n_columns: int, classes: list[str]) -> ParameterLayout:
        return ParameterLayout(n_columns, ancillary=tuple(_threshold_names(classes)[1:]))

    def coefficient_names(self, columns: list[str], classes: list[str]) -> list[str]:
        return [column for column in columns[:1] if column != "intercept"] + columns[1:]

    def ancillary_names(self, layout: ParameterLayout, classes: list[str]) -> list[str]:
        return _threshold_names(classes)

    def natural(self, parameters: Array, layout: ParameterLayout) -> Estimates:
        coefficients, heights = super().natural(parameters, layout)
        return Estimates(np.append(0.0, coefficients[1:]), np.append(0.0, heights) - coefficients[0])

    def internal(self, estimates: Estimates) -> Array:
        coefficients, thresholds = estimates
        return np.concatenate([-thresholds[:1], coefficients[1:], thresholds[1:] - thresholds[0]])

    def sums(self, sample: Sample) -> list[float]:
        """Return the offset, and the weight of each class."""
        by_class = np.bincount(sample.y.astype(np.intp), sample.row_weights, len(sample.layout.ancillary) + 2)
        return [0.0 if sample.offset is None else sample.total(sample.offset), *by_class.tolist()]

    def objection(self, sums: Array, rows: int) -> str | None:
        return None if sums[1:].all() else "A class of the target has no rows, so it has no threshold."

    def null_predictors(self, sums: Array) -> list[float]:
        return [-_cumulative_logits(sums[1:])[0] - sums[0] / sums[1:].sum()]

    def ancillary_start(self, sums: Array) -> list[float]:
        thresholds = _cumulative_logits(sums[1:])
        return (thresholds[1:] - thresholds[0]).tolist()

    def objective(self, sample: Sample, l2_share: float) -> RowObjective:
        return _Objective(sample, l2_share)

    def figures(self, fit: Fit) -> dict[str, Any]:
        return self.likelihood_figures(fit) | {"deviance": fit.deviance}

    def mean(self, z: Array) -> Array:
        return LOGISTIC.mean(z)

    def predicted(self, z: Array, ancillary: Array) -> Array:
        """Return a row of chances for each class."""
        bounds = np.array([-np.inf, *ancillary, np.inf])[:, None]
        return self.mean(bounds[1:] - z) * self.mean(z - bounds[:-1]) * -np.expm1(bounds[:-1] - bounds[1:])


def _threshold_names(classes: list[str]) -> list[str]:
    return [f"{lower}|{upper}" for lower, upper in pairwise(classes)]


def _cumulative_logits(weights: Array) -> Array:
    return np.log(np.cumsum(weights)[:-1] / np.cumsum(weights[::-1])[-2::-1])


class _Objective(RowObjective):
    """Class k lies between the bounds k and k + 1. Those are -inf, 0, the heights, and inf."""

    def __init__(self, sample: Sample, l2_share: float) -> None:
        super().__init__(sample, l2_share)
        self._classes = sample.y.astype(np.intp)
        self._n_classes = len(sample.layout.ancillary) + 2
        self._class_weights = np.bincount(self._classes, sample.row_weights, self._n_classes)

    def _bounds(self, x: Array) -> Array:
        return np.array([-np.inf, 0.0, *x[self.matrix.width :], np.inf])

    def _gaps(self, x: Array) -> Array:
        """Return the width of each class. Thresholds that are out of order give NaN, and the run steps back."""
        gaps = np.diff(self._bounds(x))
        return np.where(gaps > 0, gaps, np.nan)

    def _margins(self, x: Array) -> tuple[Array, Array]:
        """Return how far each row's z is below its upper bound, and above its lower one."""
        bounds = self._bounds(x)
        z = self.predictor(x)
        return bounds[1:][self._classes] - z, z - bounds[self._classes]

    def _slopes(self, x: Array) -> tuple[Array, Array]:
        """Return each row's chance of being above its class, and below it, times its weight."""
        under_upper, over_lower = self._margins(x)
        return self.sample.weighted(1 / (1 + np.exp(under_upper))), self.sample.weighted(1 / (1 + np.exp(over_lower)))

    def _by_class(self, values: Array) -> Array:
        return np.bincount(self._classes, values, self._n_classes).astype(np.float64)

    def loss_gradient(self, x: Array) -> Array:
        above, below = self._slopes(x)
        apart = self._class_weights / np.expm1(self._gaps(x))
        as_upper = -self._by_class(above) - apart
        as_lower = self._by_class(below) + apart
        return np.append(self.matrix.summed(above - below), as_upper[1:-1] + as_lower[2:])

    def loss_hessian(self, x: Array) -> Array:
        at_upper, at_lower = (self.sample.weighted(LOGISTIC.curvature(margin, margin)) for margin in self._margins(x))
        odds = 1 / np.expm1(self._gaps(x))
        apart = self._class_weights * odds * (1 + odds)
        diagonal = (self._by_class(at_upper) + apart)[1:-1] + (self._by_class(at_lower) + apart)[2:]
        corner = np.diag(diagonal)
        beside = np.arange(len(diagonal) - 1)
        corner[beside, beside + 1] = corner[beside + 1, beside] = -apart[2:-1]
        border = np.empty((len(diagonal), self.matrix.width))
        for k, row in enumerate(border, 1):
            row[:] = -self.matrix.summed(at_upper * (self._classes == k) + at_lower * (self._classes == k + 1))
        return bordered(self.matrix.gram(at_upper + at_lower), border, corner)

    def scores(self, x: Array) -> Iterator[tuple[slice, Array]]:
        above, below = self._slopes(x)
        apart = self.sample.weighted(1 / np.expm1(self._gaps(x))[self._classes])
        inner = np.arange(1, self._n_classes - 1)
        for rows, block in self.matrix.blocks():
            classes = self._classes[rows, None]
            as_upper = (classes == inner) * (above[rows] + apart[rows])[:, None]
            as_lower = (classes == inner + 1) * (below[rows] + apart[rows])[:, None]
            yield rows, np.hstack([block * (above[rows] - below[rows])[:, None], as_lower - as_upper])

    def deviance(self, x: Array) -> float:
        tails = sum(np.log1p(np.exp(-abs(margin))) - np.minimum(margin, 0.0) for margin in self._margins(x))
        return 2 * (self.sample.total(tails) - float(self._class_weights @ np.log(-np.expm1(-self._gaps(x)))))

    def rows_against(self, direction: Array) -> int:
        bounds = self._bounds(direction)
        change = self.matrix.times(direction[: self.matrix.width])
        overstep = np.maximum(change - bounds[1:][self._classes], bounds[self._classes] - change)
        return int(np.count_nonzero(overstep > MARGIN_NOISE))


MODEL = Ordinal()
