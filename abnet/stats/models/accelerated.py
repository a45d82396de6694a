"""Accelerated failure times, as in R's `survreg`: log(time) is z plus some scale times an error.

One baseline serves all sites, so these models can predict survival, and yet no time leaves a site.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from abnet.base.arrays import Array, Flags
from abnet.stats.models.model import Fit
from abnet.stats.models.moments import Moments
from abnet.stats.models.rows import RowObjective, bordered
from abnet.stats.models.sample import Sample
from abnet.stats.models.scaled import NO_PENALTY, ScaledModel, ScaledObjective
from abnet.stats.parameters import ParameterLayout


class AcceleratedFailure(ScaledModel):
    """A model that is given by the distribution of its error."""

    target = "survival"
    ratio = "time ratio"
    refuses = {
        "a penalty": NO_PENALTY,
        "Surv(start, stop, event)": "late entry is for cox",
    }

    @abstractmethod
    def loss(self, error: Array, event: Array) -> Array:
        """Return the negative log of the error's density at an event, and of its upper tail at a censored time."""

    @abstractmethod
    def slope(self, error: Array, event: Array) -> Array: ...

    @abstractmethod
    def curvature(self, error: Array, event: Array) -> Array: ...

    @abstractmethod
    def typical_error(self, share_of_events: float) -> float:
        """Return about the mean error of the model without columns."""

    def invalid_times(self, time: Array) -> tuple[Flags, str]:
        return time <= 0, "is not a positive time, so it has no logarithm."

    def layout(self, n_columns: int, classes: list[str]) -> ParameterLayout:
        return ParameterLayout(n_columns, ancillary=("scale",))

    def sums(self, sample: Sample) -> list[float]:
        """Return the events, and the weight, sum and sum of squares of the log times: of all rows, then of events."""
        assert sample.time is not None
        logs = np.log(sample.time) - (0.0 if sample.offset is None else sample.offset)
        moments = [sample.total(rows * logs**power) for rows in (1.0, sample.y) for power in range(3)]
        return [float(sample.y.sum()), *moments]

    def response_scale(self, moments: Moments) -> tuple[float, float]:
        """Take the spread of the events too, since a study's end may censor most rows at one time."""
        weights, totals, squares = moments.sums[1:].reshape(2, 3).T
        centre = totals[0] / weights[0]
        variance = ((squares - 2 * centre * totals) / weights + centre**2).max()
        return centre, math.sqrt(variance) if variance > 1e-12 * (1 + centre**2) else 1.0

    def null_predictors(self, sums: Array) -> list[float]:
        return [-self.typical_error(sums[4] / sums[1]) if sums[0] else math.inf]

    def ancillary_start(self, sums: Array) -> list[float]:
        return [1.0]

    def objective(self, sample: Sample, l2_share: float) -> RowObjective:
        return _Objective(sample, l2_share, self)

    def figures(self, fit: Fit) -> dict[str, Any]:
        return self.likelihood_figures(fit) | {"events": round(fit.sums[0])}

    def risk(self, z: Array) -> Array:
        return -z

    def mean(self, z: Array) -> Array:
        """Return exp(z), as R does: the median time for `lognormal`, and the 63% quantile for `weibull`."""
        return np.exp(z)

    def survival(self, z: Array, ancillary: Array, time: float) -> Array:
        return np.exp(-self.loss((math.log(time) - z) / ancillary[0], np.zeros_like(z)))


class _Objective(ScaledObjective):
    def __init__(self, sample: Sample, l2_share: float, model: AcceleratedFailure) -> None:
        assert sample.time is not None
        logs = np.log(sample.time)
        super().__init__(sample, l2_share, logs)
        self._model = model
        self._events = sample.total(sample.y)
        self._log_event_times = sample.total(sample.y * logs)

    def _slopes(self, x: Array) -> Array:
        return self.sample.weighted(self._model.slope(self.errors(x), self.sample.y))

    def loss_gradient(self, x: Array) -> Array:
        slopes = self._slopes(x)
        return np.append(-self.matrix.summed(slopes), slopes @ self.response - self._events / self.tau(x))

    def loss_hessian(self, x: Array) -> Array:
        curvatures = self.sample.weighted(self._model.curvature(self.errors(x), self.sample.y))
        by_response = curvatures * self.response
        corner = by_response @ self.response + self._events / self.tau(x) ** 2
        return bordered(self.matrix.gram(curvatures), -self.matrix.summed(by_response), corner)

    def scores(self, x: Array) -> Iterator[tuple[slice, Array]]:
        slopes = self._slopes(x)
        in_tau = slopes * self.response - self.sample.weighted(self.sample.y) / self.tau(x)
        return (
            (rows, np.column_stack([-block * slopes[rows, None], in_tau[rows]])) for rows, block in self.matrix.blocks()
        )

    def deviance(self, x: Array) -> float:
        of_errors = self.sample.total(self._model.loss(self.errors(x), self.sample.y))
        return 2 * (of_errors - self._events * self.log_tau(x) + self._log_event_times)

    def rows_against(self, direction: Array) -> int:
        return self.rows_with_worse_errors(direction, self.sample.y - 1)
