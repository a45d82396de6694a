"""Generalised linear models: a loss for each row, in one linear predictor z."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from abnet.base.arrays import Array
from abnet.core.objectives.coordinates import Coordinates
from abnet.stats.models.model import Model
from abnet.stats.models.rows import MARGIN_NOISE, RowObjective
from abnet.stats.models.sample import Sample


class Glm(Model):
    """A model that is given by its link, and by a row's loss with two derivatives."""

    @abstractmethod
    def loss(self, z: Array, y: Array) -> Array:
        """Return half the deviance of y at z: the negative log-likelihood less that of a perfect fit.

        It must be convex in z.
        """

    @abstractmethod
    def slope(self, z: Array, y: Array) -> Array:
        """Return the loss's derivative."""

    @abstractmethod
    def curvature(self, z: Array, y: Array) -> Array:
        """Return the loss's second derivative."""

    @abstractmethod
    def link(self, mean: float) -> float:
        """Return the inverse of `mean`, which is infinite at an end of the range."""

    def escape(self, y: Array) -> Array:
        """Return, for each row, the sign in which z can grow for ever while the loss falls, or 0."""
        return np.select([y == 1, y == 0], [1.0, -1.0]) if self.target == "binary" else np.zeros_like(y)

    def variance(self, z: Array) -> Array:
        """Return the curvature's mean over the outcomes, which is a row's weight in the expected information."""
        return self.curvature(z, self.mean(z))

    def sums(self, sample: Sample) -> list[float]:
        return [
            sample.total(1.0),
            sample.total(sample.y),
            0.0 if sample.offset is None else sample.total(sample.offset),
        ]

    def null_predictors(self, sums: Array) -> list[float]:
        weight, target, offset = sums[:3].tolist()
        return [self.link(target / weight) - offset / weight]

    def objective(self, sample: Sample, l2_share: float) -> RowObjective:
        return GlmObjective(sample, l2_share, self)


class CanonicalGlm(Glm):
    """A model with its canonical link, whose outcomes enter the gradient only as the constant X'y."""

    keeps_outcomes_out_of_frames = True

    def slope(self, z: Array, y: Array) -> Array:
        return self.mean(z) - y

    def curvature_slope(self, z: Array) -> Array:
        """Return the loss's third derivative, which a random intercept needs."""
        raise NotImplementedError

    def objective(self, sample: Sample, l2_share: float) -> RowObjective:
        return CanonicalObjective(sample, l2_share, self)


def y_log_y(y: Array) -> Array:
    from scipy.special import xlogy

    return xlogy(y, y)


def log_factorial(counts: Array) -> Array:
    from scipy.special import gammaln

    return gammaln(counts + 1)


def rows_fitted_worse(escape: Array, change: Array) -> int:
    """Count the rows whose z changes other than in the sign in which their loss falls for ever."""
    return int(np.count_nonzero(np.where(escape, -escape * change, abs(change)) > MARGIN_NOISE))


class GlmObjective(RowObjective):
    """A site's summed loss under a generalised linear model."""

    def __init__(self, sample: Sample, l2_share: float, model: Glm) -> None:
        super().__init__(sample, l2_share)
        self._model = model
        self._y = sample.y

    def move_to(self, coordinates: Coordinates) -> None:
        super().move_to(coordinates)
        self._y = self.sample.y - coordinates.offset

    def _gradient(self, y: Array, x: Array) -> Array:
        sample = self.sample
        matrix = self.matrix
        slope = self._model.slope
        if self.is_quick or not matrix.is_dense:
            return matrix.summed(sample.weighted(slope(self.predictor(x), y)))
        # Memory is the limit here, so each block is used twice while it is in the cache.
        total = np.zeros(self.dimension)
        for rows, block in matrix.blocks():
            values = slope(block @ x if sample.offset is None else block @ x + sample.offset[rows], y[rows])
            total += (values if sample.row_weights is None else values * sample.row_weights[rows]) @ block
        return total

    def _curvatures(self, x: Array) -> Array:
        return self.sample.weighted(self._model.curvature(self.predictor(x), self._y))

    def loss_gradient(self, x: Array) -> Array:
        return self._gradient(self._y, x)

    def loss_hessian(self, x: Array) -> Array:
        return self.matrix.gram(self._curvatures(x))

    def loss_hessian_diagonal(self, x: Array) -> Array:
        return self.matrix.gram_diagonal(self._curvatures(x))

    def loss_hessian_product(self, x: Array) -> Callable[[Array], Array]:
        curvatures = self._curvatures(x)
        return lambda v: self.matrix.summed(curvatures * self.matrix.times(v))

    def information(self, x: Array) -> Array:
        return self.matrix.gram(self.sample.weighted(self._model.variance(self.predictor(x))))

    def scores(self, x: Array) -> Iterator[tuple[slice, Array]]:
        slopes = self.sample.weighted(self._model.slope(self.predictor(x), self._y))
        return ((rows, block * slopes[rows, None]) for rows, block in self.matrix.blocks())

    def deviance(self, x: Array) -> float:
        return 2 * self.sample.total(self._model.loss(self.predictor(x), self._y))

    def rows_against(self, direction: Array) -> int:
        return rows_fitted_worse(self._model.escape(self._y), self.matrix.times(direction))


class CanonicalObjective(GlmObjective):
    def loss_gradient_since(self, origin: Array) -> Callable[[Array], Array]:
        """Let the means at the origin stand in for the outcomes, which then leave no trace even in the rounding."""
        return partial(self._gradient, self._model.mean(self.predictor(origin)))
