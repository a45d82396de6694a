"""A site's share of a generalised linear model: its summed loss, plus 1/n of the penalty."""

from abc import abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from abnet.base import limits
from abnet.base.records import Array
from abnet.data.sparse import SparseMatrix
from abnet.models.coordinates import Coordinates
from abnet.models.model import Model, Sample
from abnet.models.objective import RowObjective

_BLOCK_CELLS = 2**16
_QUICK_CELLS = 500_000
_MARGIN_NOISE = 1e-9


class Glm(Model):
    """A model with a canonical link and a loss for each row. `z` is the linear predictor."""

    @abstractmethod
    def variance(self, z: Array) -> Array:
        """The loss's second derivative at z."""

    @abstractmethod
    def loss(self, z: Array, y: Array) -> Array:
        """The negative log-likelihood of y at z, less that of a perfect fit: half the deviance."""

    def escape(self, y: Array) -> Array:
        """Per row, the sign in which z can grow for ever while the loss falls, or 0."""
        return np.zeros_like(y)

    def objective(self, sample: Sample, l2_share: float) -> RowObjective:
        return GlmObjective(sample.x, sample.y, self, l2_share)


class GlmObjective:
    """Dense rows are stored in working coordinates. Sparse rows stay raw, and each vector is transformed instead."""

    def __init__(self, matrix: Array | SparseMatrix, y: Array, family: Glm, l2_share: float) -> None:
        self.dimension = matrix.shape[1]
        self.is_quick = matrix.size * (4 if isinstance(matrix, SparseMatrix) else 1) <= _QUICK_CELLS
        self._matrix, self._raw_y, self._y, self._family = matrix, y, y, family
        self._l2_share = l2_share
        self._block_rows = max(_BLOCK_CELLS // self.dimension, 256 if self.dimension <= limits.DENSE_DIMENSION else 16)
        self._coordinates = Coordinates()
        self._penalty = self._penalty_weights()
        self._predictor: Callable[[Array], Array]
        """X x."""
        self._summed: Callable[[Array], Array]
        """X' r."""
        if isinstance(matrix, SparseMatrix):
            self._predictor = lambda x: matrix.dot(self._coordinates.forward(x))
            self._summed = lambda r: self._coordinates.backward(matrix.transposed_dot(r))
        else:
            self._predictor, self._summed = matrix.dot, matrix.T.dot

    def move_to(self, coordinates: Coordinates) -> None:
        """Standardise the raw columns, or rotate columns that are standardised already."""
        if not isinstance(self._matrix, SparseMatrix) and coordinates.scale is not None:
            for first in range(0, len(self._y), self._block_rows):
                block = self._matrix[first : first + self._block_rows]
                block[:] = coordinates.rows(block) if coordinates.rotation is None else block @ coordinates.rotation
        self._coordinates = coordinates
        self._y = self._raw_y - coordinates.offset
        self._penalty = self._penalty_weights()

    def _penalty_weights(self) -> Array:
        scale = self._coordinates.scale
        weights = np.full(self.dimension, self._l2_share) / (1.0 if scale is None else scale**2)
        weights[0] = 0.0
        return weights

    def _blocks(self, x: Array) -> Iterator[tuple[Array, Array]]:
        """Some rows at a time in working coordinates, with their variances at x."""
        variance = self._family.variance(self._predictor(x))
        firsts = range(0, len(variance), self._block_rows)
        if isinstance(self._matrix, SparseMatrix):
            blocks: Iterator[Array] = map(self._coordinates.rows, self._matrix.dense_blocks(self._block_rows))
        else:
            blocks = (self._matrix[first : first + self._block_rows] for first in firsts)
        return zip(blocks, (variance[first : first + self._block_rows] for first in firsts), strict=True)

    def gradient(self, x: Array) -> Array:
        if self.is_quick or isinstance(self._matrix, SparseMatrix):
            gradient = self._summed(self._family.mean(self._predictor(x)) - self._y)
        else:
            # Memory is the limit here, so each block is used twice while it is in the cache.
            gradient = np.zeros(self.dimension)
            for first in range(0, len(self._y), rows := self._block_rows):
                block = self._matrix[first : first + rows]
                gradient += (self._family.mean(block @ x) - self._y[first : first + rows]) @ block
        if self._l2_share:
            gradient += self._penalty * x
        return gradient

    def hessian(self, x: Array) -> Array:
        hessian = np.diag(self._penalty)
        for block, variance in self._blocks(x):
            weighted = block * np.sqrt(variance)[:, None]
            hessian += weighted.T @ weighted
        return hessian

    def hessian_in(self, x: Array, basis: Array) -> Array:
        return basis.T @ self.hessian(x) @ basis

    def hessian_diagonal(self, x: Array) -> Array:
        if not isinstance(self._matrix, SparseMatrix):
            return sum((variance @ block**2 for block, variance in self._blocks(x)), start=self._penalty)
        variance = self._family.variance(self._predictor(x))
        squares = self._matrix.transposed_dot(variance, squared=True)
        centre, scale = self._coordinates.centre, self._coordinates.scale
        if centre is not None and scale is not None:
            squares = (squares - 2 * centre * self._matrix.transposed_dot(variance) + centre**2 * squares[0]) / scale**2
        return np.maximum(squares, 0.0) + self._penalty

    def hessian_product(self, x: Array) -> Callable[[Array], Array]:
        variance = self._family.variance(self._predictor(x))
        return lambda v: self._summed(variance * self._predictor(v)) + self._penalty * v

    def deviance(self, x: Array) -> float:
        return 2 * float(self._family.loss(self._predictor(x), self._y).sum())

    def rows_against(self, direction: Array) -> int:
        change = self._predictor(direction)
        escape = self._family.escape(self._y)
        return int(np.count_nonzero(np.where(escape, -escape * change, abs(change)) > _MARGIN_NOISE))
