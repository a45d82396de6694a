"""A site's share of a model: the loss on its rows, plus 1/n of the penalty."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from abnet.base.arrays import Array, LastValue, T
from abnet.core.objectives.coordinates import Coordinates
from abnet.stats.models.matrix import WorkingMatrix
from abnet.stats.models.sample import Sample

_QUICK_CELLS = 500_000
MARGIN_NOISE = 1e-9
"""A change of a row's linear predictor that is none, along a direction that typically changes it by 1."""


class RowObjective(ABC):
    """Adds the L2 penalty to a model's loss. A model supplies the abstract methods."""

    def __init__(self, sample: Sample, l2_share: float) -> None:
        self.sample = sample
        self.matrix = WorkingMatrix(sample.x)
        self._l2_share = l2_share
        self.dimension = sample.layout.size
        self.is_quick = self.matrix.cost * sample.layout.n_linear_predictors <= _QUICK_CELLS
        self._penalty = np.zeros(self.dimension)
        self._remembered: list[LastValue[Any]] = []
        self.predictor = self.remembering(self._predictor)
        """Gives each row's linear predictor, which a total asks for several times at one point."""

    def remembering(self, function: Callable[[Array], T]) -> LastValue[T]:
        """Return a function of x that keeps its last value until the coordinates change."""
        self._remembered.append(LastValue(function))
        return self._remembered[-1]

    def move_to(self, coordinates: Coordinates) -> None:
        self.matrix.move_to(coordinates)
        for remembered in self._remembered:
            remembered.forget()
        weights = self._l2_share * coordinates.penalised(self.matrix.width, self.sample.has_intercept_column) ** 2
        self._penalty = self.sample.layout.by_parameter(weights)

    def _predictor(self, x: Array) -> Array:
        z = self.matrix.times(x[: self.matrix.width])
        return z if self.sample.offset is None else z + self.sample.offset

    def gradient(self, x: Array) -> Array:
        return self.loss_gradient(x) + self._penalty * x if self._l2_share else self.loss_gradient(x)

    def shifted_gradient(self, origin: Array, there: Array) -> Callable[[Array], Array]:
        change = self.loss_gradient_since(origin)
        constant = there - self._penalty * origin
        return (lambda x: change(x) + self._penalty * x + constant) if self._l2_share else lambda x: change(x) + there

    def loss_gradient_since(self, origin: Array) -> Callable[[Array], Array]:
        there = self.loss_gradient(origin)
        return lambda x: self.loss_gradient(x) - there

    def hessian(self, x: Array) -> Array:
        return self.loss_hessian(x) + np.diag(self._penalty)

    def hessian_in(self, x: Array, basis: Array) -> Array:
        return basis.T @ self.hessian(x) @ basis

    def hessian_diagonal(self, x: Array, is_cautious: bool = True) -> Array:
        caution = self.sample.layout.by_parameter(self.matrix.caution, ancillary=1.0) if is_cautious else 1.0
        return caution * self.loss_hessian_diagonal(x) + self._penalty

    def hessian_product(self, x: Array) -> Callable[[Array], Array]:
        product = self.loss_hessian_product(x)
        return lambda v: product(v) + self._penalty * v

    def score_products(self, x: Array) -> Array:
        """Return the sum of the outer products of the rows' gradients, or of the clusters' if there are any."""
        clusters = self.sample.clusters
        if clusters is None:
            return sum((scores.T @ scores for _, scores in self.scores(x)), start=np.zeros((len(x), len(x))))
        sums = np.zeros((clusters.max(initial=0) + 1, len(x)))
        for rows, scores in self.scores(x):
            np.add.at(sums, clusters[rows], scores)
        return sums.T @ sums

    @abstractmethod
    def loss_gradient(self, x: Array) -> Array: ...

    @abstractmethod
    def loss_hessian(self, x: Array) -> Array: ...

    def loss_hessian_diagonal(self, x: Array) -> Array:
        """Return the diagonal. A model that may be wide finds this and the next without the whole Hessian."""
        return np.diag(self.loss_hessian(x))

    def loss_hessian_product(self, x: Array) -> Callable[[Array], Array]:
        return self.loss_hessian(x).dot

    def information(self, x: Array) -> Array:
        """Return the expected information, if the model's standard errors use that."""
        raise NotImplementedError

    def closing_sums(self, x: Array) -> Array:
        """Return this site's part of any further totals that the model's figures need at the answer."""
        return np.empty(0)

    def scores(self, x: Array) -> Iterator[tuple[slice, Array]]:
        """Yield each row's part of the loss's gradient, some rows at a time, if the model has robust errors."""
        raise NotImplementedError

    @abstractmethod
    def deviance(self, x: Array) -> float: ...

    @abstractmethod
    def rows_against(self, direction: Array) -> int: ...


def bordered(block: Array, border: Array, corner: Array | float) -> Array:
    """Return a Hessian from that of the coefficients, the rows that mix them with the ancillary, and the rest."""
    border = np.atleast_2d(border)
    return np.block([[block, border.T], [border, np.atleast_2d(corner)]])
