"""A site's design matrix X in working coordinates, and its products."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from abnet.base import limits
from abnet.base.arrays import Array
from abnet.base.sparse import SparseMatrix
from abnet.core.objectives.coordinates import Coordinates

_BLOCK_CELLS = 2**16
_EXTRA_ROWS = 16
"""A sparse column is stepped in as if it had this many more rows at each site that has it."""


class WorkingMatrix:
    """The design matrix, moved to working coordinates.

    Dense rows are stored that way. Sparse rows are only scaled, and their products are centred.
    """

    def __init__(self, matrix: Array | SparseMatrix) -> None:
        self._matrix = matrix
        self.coordinates = Coordinates()
        self.rows, self.width = matrix.shape
        self.is_dense = not isinstance(matrix, SparseMatrix)
        self.cost = matrix.size * (1 if self.is_dense else 4)
        self._block_rows = max(_BLOCK_CELLS // self.width, 256 if self.width <= limits.DENSE_DIMENSION else 16)
        self.times: Callable[[Array], Array]
        """X x."""
        self.summed: Callable[[Array], Array]
        """X' r."""
        self.times = matrix.dot
        self.summed = matrix.transposed_dot if isinstance(matrix, SparseMatrix) else matrix.T.dot

    def move_to(self, coordinates: Coordinates) -> None:
        """Standardise the raw columns, or rotate columns that are standardised already."""
        if self.is_dense and coordinates.scale is not None:
            for _, block in self.blocks():
                block[:] = coordinates.rows(block) if coordinates.rotation is None else block @ coordinates.rotation
        elif (
            isinstance(self._matrix, SparseMatrix) and coordinates.centre is not None and coordinates.scale is not None
        ):
            self._standardise(
                self._matrix.divided(coordinates.scale), coordinates.centre / coordinates.scale, coordinates.rotation
            )
        self.coordinates = coordinates

    def _standardise(self, scaled: SparseMatrix, centre: Array, rotation: Array | None) -> None:
        def times(x: Array) -> Array:
            x = x if rotation is None else rotation @ x
            return scaled.dot(x) - centre @ x

        def summed(r: Array) -> Array:
            total = scaled.transposed_dot(r)
            total -= centre * total[0]
            return total if rotation is None else total @ rotation

        self.times = times
        self.summed = summed

    def blocks(self, least_rows: int = 0) -> Iterator[tuple[slice, Array]]:
        """Yield the rows in dense blocks that stay in the processor's cache."""
        count = max(self._block_rows, least_rows)
        for first in range(0, self.rows, count):
            rows = slice(first, min(first + count, self.rows))
            if isinstance(self._matrix, SparseMatrix):
                yield rows, self.coordinates.rows(self._matrix.part(rows).dense())
            else:
                yield rows, self._matrix[rows]

    def gram(self, weights: Array) -> Array:
        """Return X' diag(weights) X, for weights that are not negative."""
        gram = np.zeros((self.width, self.width))
        # Each block costs a pass over the result too, so it should be no smaller than that.
        for rows, block in self.blocks(self.width):
            weighted = block * np.sqrt(weights[rows])[:, None]
            gram += weighted.T @ weighted
        return gram

    @cached_property
    def caution(self) -> Array:
        """Return what to multiply each column's curvature by, so that steps are shorter in a rare sparse column.

        Such a column has all its curvature at one or two sites, and would limit the step of all the others.
        """
        factors = np.ones(self.width)
        if isinstance(self._matrix, SparseMatrix):
            counts = np.bincount(self._matrix.indices, minlength=self.width)
            is_present = counts > 0
            is_present[0] = False  # The intercept is in every row.
            factors[is_present] += _EXTRA_ROWS / counts[is_present]
        return factors

    def gram_diagonal(self, weights: Array) -> Array:
        """Return the diagonal of `gram`, without forming the matrix."""
        if not isinstance(self._matrix, SparseMatrix):
            return sum((weights[rows] @ block**2 for rows, block in self.blocks()), start=np.zeros(self.width))
        squares = self._matrix.transposed_dot(weights, squared=True)
        centre = self.coordinates.centre
        scale = self.coordinates.scale
        if centre is not None and scale is not None:
            squares = (squares - 2 * centre * self._matrix.transposed_dot(weights) + centre**2 * squares[0]) / scale**2
        return np.maximum(squares, 0.0)
