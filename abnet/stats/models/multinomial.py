"""Multinomial regression. Class 0 is the reference, and the coefficients of each other class follow one another."""

from collections.abc import Callable, Iterator
from itertools import combinations

import numpy as np

from abnet.base.arrays import Array
from abnet.stats.models.model import Model
from abnet.stats.models.rows import MARGIN_NOISE, RowObjective
from abnet.stats.models.sample import Sample
from abnet.stats.parameters import ParameterLayout


class Multinomial(Model):
    """The softmax model, with one linear predictor for each class but the first."""

    target = "classes"
    ratio = "odds ratio"
    keeps_outcomes_out_of_frames = True
    refuses = {"offset()": "it has several linear predictors"}

    def sums(self, sample: Sample) -> list[float]:
        return [sample.total(np.where(sample.y == k, 1.0, 0.0)) for k in range(sample.layout.n_linear_predictors + 1)]

    def null_predictors(self, sums: Array) -> list[float]:
        return np.log(sums[1:] / sums[0]).tolist()

    def objective(self, sample: Sample, l2_share: float) -> RowObjective:
        return _Objective(sample, l2_share)

    def mean(self, z: Array) -> Array:
        return _softmax(_with_reference(z))

    def predicted(self, z: Array, ancillary: Array) -> Array:
        return self.mean(z)

    def layout(self, n_columns: int, classes: list[str]) -> ParameterLayout:
        return ParameterLayout(n_columns, max(len(classes) - 1, 1))

    def coefficient_names(self, columns: list[str], classes: list[str]) -> list[str]:
        return [f"{level}/{column}" for level in classes[1:] for column in columns]


def _with_reference(z: Array) -> Array:
    return np.vstack([np.zeros_like(z[:1]), z])


def _softmax(z: Array) -> Array:
    odds = np.exp(z - z.max(axis=0))
    return odds / odds.sum(axis=0)


class _Objective(RowObjective):
    """Arrays have a row for each class and a column for each row of data."""

    def __init__(self, sample: Sample, l2_share: float) -> None:
        super().__init__(sample, l2_share)
        self._chosen = sample.y == np.arange(sample.layout.n_linear_predictors + 1)[:, None]

    def _predictor(self, x: Array) -> Array:
        return _with_reference(np.array([self.matrix.times(part) for part in self.sample.layout.coefficients(x)]))

    def _summed(self, values: Array) -> Array:
        return np.concatenate([self.matrix.summed(row) for row in self.sample.weighted(values[1:])])

    def _variances(self, p: Array) -> Array:
        """Return p (1 - p), with 1 - p summed from the other classes so that it keeps its digits."""
        return self.sample.weighted(p * ((1 - np.eye(len(p))) @ p))

    def loss_gradient(self, x: Array) -> Array:
        return self._summed(_softmax(self.predictor(x)) - self._chosen)

    def loss_gradient_since(self, origin: Array) -> Callable[[Array], Array]:
        there = _softmax(self.predictor(origin))
        return lambda x: self._summed(_softmax(self.predictor(x)) - there)

    def loss_hessian(self, x: Array) -> Array:
        p = _softmax(self.predictor(x))
        outputs = self.sample.layout.n_linear_predictors
        width = self.matrix.width
        hessian = np.zeros((outputs, width, outputs, width))
        for k, variance in enumerate(self._variances(p)[1:]):
            hessian[k, :, k] = self.matrix.gram(variance)
        for k, j in combinations(range(outputs), 2):
            hessian[k, :, j] = hessian[j, :, k] = -self.matrix.gram(self.sample.weighted(p[k + 1] * p[j + 1]))
        return hessian.reshape(self.dimension, self.dimension)

    def loss_hessian_diagonal(self, x: Array) -> Array:
        return np.concatenate(list(map(self.matrix.gram_diagonal, self._variances(_softmax(self.predictor(x)))[1:])))

    def loss_hessian_product(self, x: Array) -> Callable[[Array], Array]:
        p = _softmax(self.predictor(x))

        def product(v: Array) -> Array:
            change = self.predictor(v)
            return self._summed(p * (change - (p * change).sum(axis=0)))

        return product

    def scores(self, x: Array) -> Iterator[tuple[slice, Array]]:
        slopes = self.sample.weighted(_softmax(self.predictor(x)) - self._chosen)[1:]
        return ((rows, np.hstack([block * s[rows, None] for s in slopes])) for rows, block in self.matrix.blocks())

    def deviance(self, x: Array) -> float:
        z = self.predictor(x)
        return 2 * self.sample.total(np.logaddexp.reduce(z - (z * self._chosen).sum(axis=0), axis=0))

    def rows_against(self, direction: Array) -> int:
        change = self.predictor(direction)
        return int(np.count_nonzero(change.max(axis=0) - (change * self._chosen).sum(axis=0) > MARGIN_NOISE))


MODEL = Multinomial()
