"""Conditional logistic regression for matched sets, exact also with several cases in a set.

Given that a set has m cases, the chance of those that it has is the product of their risks r = exp(z), over the sum
e[m] of that product for every choice of m rows. Let R[k] = e[k] / e[k-1] among the rows so far. The next row is one of
k cases with the chance q[k] = r / (r + R[k]), and it turns R[k] into (R[k] + r) (1 - q[k-1]). Nothing is subtracted,
and nothing overflows.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from abnet.base import limits
from abnet.base.arrays import Array, Indices
from abnet.base.errors import DataError, listed
from abnet.stats.models.model import Fit, Model
from abnet.stats.models.rows import MARGIN_NOISE, RowObjective
from abnet.stats.models.runs import Runs, by_row
from abnet.stats.models.sample import Sample

_CERTAIN = 300.0
"""A row whose z is this far above or below the m-th greatest is a case, or is none, to all digits."""
_PADDING = 1e-200
"""The risk of the rows that fill a short set up to the length of its table."""


class ConditionalLogistic(Model):
    """The model of R's `clogit`."""

    target = "binary"
    ratio = "odds ratio"
    absorbs_intercept = True
    has_matched_sets = True
    may_be_wide = False
    has_null_model = False
    refuses = {
        "--row-weights": "the exact likelihood of a set has no place for them",
        "cbind()": "each row is one person",
    }

    def sums(self, sample: Sample) -> list[float]:
        """Return the cases, and the sets that have both a case and a control."""
        assert sample.strata is not None
        cases = np.bincount(sample.strata, sample.y)
        return [float(sample.y.sum()), float(np.count_nonzero((cases > 0) & (cases < np.bincount(sample.strata))))]

    def objection(self, sums: Array, rows: int) -> str | None:
        return None if sums[1] else "No matched set has both a case and a control, so there is nothing to fit."

    def null_predictors(self, sums: Array) -> list[float]:
        return [0.0]

    def baseline(self, strata: list[str]) -> str:
        return f"Rows are compared within each matched set of {listed(strata)}. A set must not span sites."

    def objective(self, sample: Sample, l2_share: float) -> RowObjective:
        return _Objective(sample, l2_share)

    def figures(self, fit: Fit) -> dict[str, Any]:
        return self.likelihood_figures(fit) | {"events": round(fit.sums[0]), "groups": round(fit.sums[1])}

    def mean(self, z: Array) -> Array:
        """Return the odds relative to a row of the same set whose columns are all 0 or at their reference levels."""
        return np.exp(z)


class _Sets:
    """Sets of about one size, side by side. Arrays run over the rows of a set, then over k, then over the sets.

    A set with more cases than controls counts its controls instead, with the sign of z turned.
    """

    def __init__(self, starts: Indices, lengths: Indices, cases: Indices, y: Array) -> None:
        steps = np.arange(lengths.max())[:, None]
        self.is_row = steps < lengths
        self.rows = (starts + steps) * self.is_row
        self.sign = np.where(2 * cases > lengths, -1.0, 1.0)
        self.is_chosen = self.is_row & ((y[self.rows] == 1) == (self.sign > 0))
        self._m = np.minimum(cases, lengths - cases)
        self._k = np.arange(1, self._m.max() + 1)[:, None]

    def signed(self, z: Array) -> Array:
        return np.where(self.is_row, self.sign * z[self.rows], -np.inf)

    def forward(self, z: Array) -> tuple[Array, Array, float]:
        """Return each row's chances q, each 1 - q, and the loss."""
        z = self.signed(z)
        pivot = z.max(axis=0) if len(self._k) == 1 else np.take_along_axis(np.sort(z, axis=0), -self._m[None], 0)
        z = z - pivot
        bounded = z.clip(-_CERTAIN, _CERTAIN)
        risks = np.where(self.is_row, np.exp(bounded), _PADDING)
        ratios = np.zeros((len(self._k), len(self._m)))
        taken = np.empty((len(z), *ratios.shape))
        passed = np.empty_like(taken)
        for j, risk in enumerate(risks):
            both = ratios + risk
            taken[j] = risk / both
            passed[j] = ratios / both
            ratios = both
            ratios[1:] *= passed[j, :-1]
        log_sum = np.log(ratios[self._k <= self._m]).sum() + (z - bounded).clip(0.0).sum()
        return taken, passed, float(log_sum - z[self.is_chosen].sum())

    def backward(self, taken: Array, passed: Array) -> Array:
        """Return, for each row, the chance that k of the cases are among it and the rows before it."""
        left = np.empty_like(taken)
        left[-1] = self._k == self._m
        for j in range(len(taken) - 1, 0, -1):
            left[j - 1] = left[j] * passed[j]
            left[j - 1, :-1] += left[j, 1:] * taken[j, 1:]
        return left

    def residuals(self, z: Array) -> Array:
        """Return the loss's slope in each row's z."""
        taken, passed, _ = self.forward(z)
        return self.sign * ((self.backward(taken, passed) * taken).sum(axis=1) - self.is_chosen)

    def hessian(self, z: Array, x: Array) -> Array:
        """Return the covariance of the cases' summed columns, as the sum of what each row's choice adds to it."""
        taken, passed, _ = self.forward(z)
        sds = np.sqrt(self.backward(taken, passed) * taken * passed)
        means = np.zeros((len(self._k) + 1, len(self._m), x.shape[1]))
        hessian = np.zeros((x.shape[1], x.shape[1]))
        for j, rows in enumerate(self.rows):
            gaps = x[rows] + means[:-1] - means[1:]
            means[1:] += taken[j, :, :, None] * gaps
            weighted = (gaps * sds[j, :, :, None]).reshape(-1, x.shape[1])
            hessian += weighted.T @ weighted
        return hessian


class _Objective(RowObjective):
    def __init__(self, sample: Sample, l2_share: float) -> None:
        assert sample.strata is not None
        order = np.argsort(sample.strata, kind="stable")
        self._sets = sets = Runs(np.diff(sample.strata[order], prepend=-1) != 0)
        sample = sample.reordered(order)
        sets.centre(np.asarray(sample.x))
        super().__init__(sample, l2_share)
        cases = sets.reduce(np.add, sample.y).astype(np.intp)
        fewer = np.minimum(cases, sets.lengths - cases)
        if (fewer * sets.lengths > limits.MATCHED_CELLS).any():
            raise DataError(
                f"A matched set has rows times cases of over {limits.MATCHED_CELLS:,}, which is the limit. For sets "
                "that large, use logistic with the set as a term."
            )
        if sample.clusters is not None and (sample.clusters != sample.clusters[sets.starts][sets.of_row]).any():
            raise DataError("A matched set spans several clusters, but each must lie within one.")
        sizes = (np.frexp(sets.lengths)[1] * 64 + np.frexp(fewer)[1]) * (fewer > 0)
        alike = (sizes == size for size in np.unique(sizes) if size)
        self._tables = [_Sets(sets.starts[own], sets.lengths[own], cases[own], sample.y) for own in alike]
        self.is_quick &= not (sets.lengths > 100).any()

    def _residuals(self, x: Array) -> Array:
        residuals = np.zeros(self.matrix.rows)
        for table in self._tables:
            residuals[table.rows[table.is_row]] = table.residuals(self.predictor(x))[table.is_row]
        return residuals

    def loss_gradient(self, x: Array) -> Array:
        return self.matrix.summed(self._residuals(x))

    def loss_hessian(self, x: Array) -> Array:
        parts = (table.hessian(self.predictor(x), np.asarray(self.sample.x)) for table in self._tables)
        return sum(parts, start=np.zeros((len(x), len(x))))

    def scores(self, x: Array) -> Iterator[tuple[slice, Array]]:
        """Give each set's whole gradient to its first row, since its rows are not independent."""
        scores = np.zeros(self.sample.x.shape)
        scores[self._sets.starts] = self._sets.reduce(np.add, by_row(self._residuals(x), np.asarray(self.sample.x)))
        yield slice(None), scores

    def deviance(self, x: Array) -> float:
        return 2 * sum(table.forward(self.predictor(x))[2] for table in self._tables)

    def rows_against(self, direction: Array) -> int:
        """Return the sets in which some control's z rises more than some case's."""
        change = self.matrix.times(direction)
        is_case = self.sample.y == 1
        lowest_case = self._sets.reduce(np.minimum, np.where(is_case, change, np.inf))
        highest_control = self._sets.reduce(np.maximum, np.where(is_case, -np.inf, change))
        return int(np.count_nonzero(highest_control - lowest_case > MARGIN_NOISE))


MODEL = ConditionalLogistic()
