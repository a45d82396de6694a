"""A linear model with a random intercept, by maximum likelihood. REML is no sum over sites.

With s the groups' standard deviation over the residual one, and e the errors of `scaled.py`, twice the loss is

    (the sum of w e^2 within the groups) + sum over the groups of [W mean(e)^2 / (1 + s^2 W) + log(1 + s^2 W)]
    - 2 n log(tau) + a constant,

where W is a group's weight. So a round needs only one matrix of products, and each group's means.
"""

import math
from typing import Any

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import quoted
from abnet.core.objectives.coordinates import Coordinates
from abnet.stats.models.groups import (
    NO_SANDWICH,
    count_groups,
    doubts_about_groups,
    no_variance,
    objection_to_groups,
    sorted_by_group,
)
from abnet.stats.models.model import Fit, Model
from abnet.stats.models.moments import Moments
from abnet.stats.models.overdispersed import Overdispersed
from abnet.stats.models.rows import RowObjective, bordered
from abnet.stats.models.sample import Sample
from abnet.stats.models.scaled import NO_PENALTY, ScaledModel, ScaledObjective
from abnet.stats.parameters import ParameterLayout


class MixedModel(ScaledModel):
    """The model of `lmer(REML = FALSE)`, whose standard errors take the two variances as known."""

    largest_variance_parameter = 1e7
    holds_ancillary_in_errors = True
    refuses = {"a penalty": NO_PENALTY, "--robust or --cluster": NO_SANDWICH}

    def __init__(self, plain: Model, group: str) -> None:
        self._group = group

    def layout(self, n_columns: int, classes: list[str]) -> ParameterLayout:
        return ParameterLayout(n_columns, ancillary=(f"sd({self._group})", "sd(residual)"))

    def sums(self, sample: Sample) -> list[float]:
        """Return the groups, the weight, and the sum of the response; then those of the offset and its square."""
        offset = 0.0 if sample.offset is None else sample.offset
        return [count_groups(sample), *map(sample.total, (1.0, sample.y, offset, offset**2))]

    def objection(self, sums: Array, rows: int) -> str | None:
        return objection_to_groups(self._group, sums[0], sums[0] == rows)

    def response_scale(self, moments: Moments) -> tuple[float, float]:
        """Return a scale at which tau is about 1 without columns. A row's variance is over its weight."""
        response, offset, square = moments.sums[2:] / moments.weight
        variance = moments.target_deviation**2 + max(square - offset**2, 0.0)
        return response - offset, math.sqrt(variance * moments.weight / moments.rows) or 1.0

    def null_predictors(self, sums: Array) -> list[float]:
        return [0.0]

    def ancillary_start(self, sums: Array) -> list[float]:
        return [1.0, 0.0]

    def without_variance(self) -> tuple[bool, str]:
        return True, no_variance(self._group)

    def endless_variance(self) -> str:
        return f"sd(residual) falls to 0: the target is predicted perfectly within each group of {quoted(self._group)}."

    def warnings(self, fit: Fit, ancillary: Array) -> list[str]:
        return doubts_about_groups(self._group, fit.sums[0])

    def objective(self, sample: Sample, l2_share: float) -> RowObjective:
        return _Objective(sample, l2_share)

    def figures(self, fit: Fit) -> dict[str, Any]:
        return self.likelihood_figures(fit) | {"deviance": fit.deviance, "groups": round(fit.sums[0])}

    def mean(self, z: Array) -> Array:
        return z


class _Objective(ScaledObjective, Overdispersed):
    """Vectors over b and tau together meet the rows (-x, y), whose product with them is the error."""

    def __init__(self, sample: Sample, l2_share: float) -> None:
        sample, self._groups = sorted_by_group(sample)
        super().__init__(sample, l2_share, sample.y)
        self._weights = self._groups.reduce(np.add, sample.weighted(np.ones_like(sample.y)))
        log_weights = 0.0 if sample.row_weights is None else float(np.log(sample.row_weights).sum())
        self._constant = len(sample.y) * math.log(2 * math.pi) - log_weights
        self._summary: tuple[Array, Array] | None = None

    def move_to(self, coordinates: Coordinates) -> None:
        super().move_to(coordinates)
        self._summary = None

    def _summarised(self) -> tuple[Array, Array]:
        """Return a triangle R for which R'R is the products within the groups, and each group's mean row.

        The products themselves would lose the digits of a small residual.
        """
        if self._summary is None:
            rows = np.column_stack([-np.asarray(self.sample.x), self.response])
            means = self._groups.reduce(np.add, self.sample.weighted(rows.T).T) / self._weights[:, None]
            rows -= means[self._groups.of_row]
            rows *= np.sqrt(self.sample.weighted(np.ones(len(rows))))[:, None]
            self._summary = np.asarray(np.linalg.qr(rows, "r")), means
        return self._summary

    def _between(self, x: Array) -> tuple[Array, Array]:
        """Return each group's precision W / (1 + s^2 W), and its mean error."""
        return self._weights / (1 + x[-1] ** 2 * self._weights), self._summarised()[1] @ x[:-1]

    def joint_gradient(self, x: Array) -> Array:
        triangle, means = self._summarised()
        precision, error = self._between(x)
        pull = precision * error
        gradient = (triangle @ x[:-1]) @ triangle + pull @ means
        gradient[-1] -= self.matrix.rows / self.tau(x)
        return np.append(gradient, x[-1] * (precision.sum() - pull @ pull))

    def joint_hessian(self, x: Array) -> Array:
        s = x[-1]
        triangle, means = self._summarised()
        precision, error = self._between(x)
        pull = precision * error
        block = triangle.T @ triangle + (means.T * precision) @ means
        block[-1, -1] += self.matrix.rows / self.tau(x) ** 2
        corner = precision.sum() - pull @ pull + 2 * s**2 * precision @ (2 * pull**2 - precision)
        return bordered(block, -2 * s * (precision * pull) @ means, corner)

    def joint_deviance(self, x: Array) -> float:
        within = self._summarised()[0] @ x[:-1]
        precision, error = self._between(x)
        squares = within @ within + precision @ error**2
        log_determinant = np.log1p(x[-1] ** 2 * self._weights).sum() - 2 * self.matrix.rows * self.log_tau(x)
        return float(squares + log_determinant + self._constant)

    def plain_rows_against(self, direction: Array) -> int:
        return self.rows_with_worse_errors(direction, np.zeros(self.matrix.rows))
