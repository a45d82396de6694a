"""Cox regression with Efron's ties. Each site and stratum has its own baseline, so no event time leaves a site.

Rows are sorted once, by stratum and from the latest time back, and `risk_sets.py` sums over those at risk. With risks
r = w exp(z), the l-th of d tied events has the denominator

    S = (sum of r over the risk set) - (l / d) (sum of r over the tied events)

and the loss is the sum over the events of mean(w of the tied events) log S - w z.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import listed
from abnet.stats.models.model import Fit, Model
from abnet.stats.models.risk_sets import FromTheStart, RiskSets, WithLateEntry
from abnet.stats.models.rows import MARGIN_NOISE, RowObjective
from abnet.stats.models.runs import Runs, by_row
from abnet.stats.models.sample import Sample


class Cox(Model):
    """The proportional hazards model, fitted by its partial likelihood."""

    target = "survival"
    ratio = "hazard ratio"
    absorbs_intercept = True
    is_robust_under_fractional_weights = True
    has_null_model = False
    has_proportional_hazards = True

    def sums(self, sample: Sample) -> list[float]:
        return [float(sample.y.sum())]

    def null_predictors(self, sums: Array) -> list[float]:
        return [0.0 if sums[0] else -np.inf]

    def baseline(self, strata: list[str]) -> str:
        for_strata = f", for each {listed(strata)}" if strata else ""
        return f"Each site has its own baseline hazard{for_strata}."

    def objective(self, sample: Sample, l2_share: float) -> RowObjective:
        assert sample.time is not None
        strata = np.zeros(len(sample.y), np.intp) if sample.strata is None else sample.strata
        return PartialLikelihood(sample._replace(strata=strata).reordered(np.lexsort((-sample.time, strata))), l2_share)

    def figures(self, fit: Fit) -> dict[str, Any]:
        return self.likelihood_figures(fit) | {"events": round(fit.sums[0])}

    def mean(self, z: Array) -> Array:
        """Return the risk relative to a row whose columns are all 0 or at their reference levels."""
        return np.exp(z)


class PartialLikelihood(RowObjective):
    def __init__(self, sample: Sample, l2_share: float) -> None:
        assert sample.time is not None and sample.strata is not None and isinstance(sample.x, np.ndarray)
        new_stratum = np.diff(sample.strata, prepend=-1) != 0
        self._strata = Runs(new_stratum)
        times = Runs(new_stratum | (np.diff(sample.time, prepend=np.inf) != 0))
        # The likelihood ignores a shift within a stratum, and without one the Hessian keeps its digits.
        self._strata.centre(sample.x)
        super().__init__(sample, l2_share)
        self._events = events = np.flatnonzero(sample.y)
        self._ties = ties = Runs(np.diff(times.of_row[events], prepend=-1) != 0)
        last = (times.starts + times.lengths - 1)[times.of_row[events[ties.starts]]]
        self._risk_sets: RiskSets = FromTheStart(self._strata, last)
        if sample.entry is not None:
            self._risk_sets = WithLateEntry(self._strata, last, sample.time, sample.entry)
        self._fraction = (np.arange(len(events)) - ties.starts[ties.of_row]) / ties.lengths[ties.of_row]
        self._observed = sample.weighted(sample.y)
        self._tie_weight = self._tie_mean(self._observed[events])

    def _tie_mean(self, values: Array) -> Array:
        return by_row(1 / self._ties.lengths, self._ties.reduce(np.add, values))[self._ties.of_row]

    def _at_risk(self, values: Array) -> Array:
        """Return, for each event, the sum of some values of the rows over its risk set."""
        whole = self._risk_sets.sums(values)
        ties = self._ties
        return whole[ties.of_row] - by_row(self._fraction, ties.reduce(np.add, values[self._events])[ties.of_row])

    def _while_at_risk(self, values: Array) -> Array:
        """Return, for each row, the sum of some values of the events whose risk sets it is in.

        This is the transpose of `_at_risk`.
        """
        ties = self._ties
        sums = self._risk_sets.while_at_risk(ties.reduce(np.add, values))
        sums[self._events] -= ties.reduce(np.add, by_row(self._fraction, values))[ties.of_row]
        return sums

    def _risks(self, x: Array) -> tuple[Array, Array, Array]:
        """Return z less its stratum's greatest value, the risks r, and each event's S."""
        z = self.predictor(x)
        z = z - self._strata.reduce(np.maximum, z)[self._strata.of_row]
        risks = self.sample.weighted(np.exp(z))
        return z, risks, self._at_risk(risks)

    def _expected(self, risks: Array, sums: Array) -> Array:
        return risks * self._while_at_risk(self._tie_weight / sums)

    def _means(self, risks: Array, sums: Array, values: Array) -> Array:
        return by_row(1 / sums, self._at_risk(by_row(risks, values)))

    def loss_gradient(self, x: Array) -> Array:
        return self.matrix.summed(self._expected(*self._risks(x)[1:]) - self._observed)

    def loss_hessian(self, x: Array) -> Array:
        _, risks, sums = self._risks(x)
        means = by_row(np.sqrt(self._tie_weight), self._means(risks, sums, np.asarray(self.sample.x)))
        return self.matrix.gram(self._expected(risks, sums).clip(0.0)) - means.T @ means

    def loss_hessian_diagonal(self, x: Array) -> Array:
        """Return an upper bound on the diagonal, in which the risk sets' means are not taken off."""
        return self.matrix.gram_diagonal(self._expected(*self._risks(x)[1:]))

    def loss_hessian_product(self, x: Array) -> Callable[[Array], Array]:
        _, risks, sums = self._risks(x)
        expected = self._expected(risks, sums)

        def product(v: Array) -> Array:
            change = self.matrix.times(v)
            shared = self._while_at_risk(self._tie_weight / sums * self._means(risks, sums, change))
            return self.matrix.summed(expected * change - risks * shared)

        return product

    def scores(self, x: Array) -> Iterator[tuple[slice, Array]]:
        (_, risks, sums) = self._risks(x)
        rows = np.asarray(self.sample.x)
        events = self._events
        means = self._means(risks, sums, rows)
        scores = by_row(self._expected(risks, sums), rows)
        scores -= by_row(risks, self._while_at_risk(by_row(self._tie_weight / sums, means)))
        scores[events] -= by_row(self._observed[events], rows[events] - self._tie_mean(means))
        yield slice(None), scores

    def deviance(self, x: Array) -> float:
        z, _, sums = self._risks(x)
        return 2 * float(self._tie_weight @ np.log(sums) - self._observed @ z)

    def sums_over_time(self, x: Array) -> tuple[Array, Array, Array] | None:
        """Return the sums of g times each event's residual, and of g and g^2 times its covariance, for g = log(time).

        Return None if some event's time has no logarithm.
        """
        assert self.sample.time is not None
        events = self._events
        if (self.sample.time[events] <= 0).any():
            return None
        g = np.log(self.sample.time[events])
        rows = np.asarray(self.sample.x)
        _, risks, sums = self._risks(x)
        means = self._means(risks, sums, rows)

        def covariance(factors: Array) -> Array:
            weights = self._tie_weight * factors
            return (rows.T * (risks * self._while_at_risk(weights / sums))) @ rows - (means.T * weights) @ means

        score = (g * self._observed[events]) @ rows[events] - (g * self._tie_weight) @ means
        return score, covariance(g), covariance(g**2)

    def rows_against(self, direction: Array) -> int:
        """Return the events that are not the riskiest of their risk sets."""
        change = self.matrix.times(direction)
        greatest = self._risk_sets.greatest(change)[self._ties.of_row]
        return int(np.count_nonzero(greatest - change[self._events] > MARGIN_NOISE))


MODEL = Cox()
