"""A site's design matrix X in working coordinates, and its products."""

from collections.abc import Callable, Iterator

import numpy as np

from abnet.base import limits
from abnet.base.records import Array
from abnet.data.sparse import SparseMatrix
from abnet.models.coordinates import Coordinates

_BLOCK_CELLS = 2**16


class WorkingMatrix:
    """Dense rows are stored in working coordinates. Sparse rows stay raw, and each vector is transformed instead."""

    def __init__(self, matrix: Array | SparseMatrix) -> None:
        self._matrix, self.coordinates = matrix, Coordinates()
        self.rows, self.width = matrix.shape
        self.is_dense = not isinstance(matrix, SparseMatrix)
        self.cost = matrix.size * (1 if self.is_dense else 4)
        self._block_rows = max(_BLOCK_CELLS // self.width, 256 if self.width <= limits.DENSE_DIMENSION else 16)
        self.times: Callable[[Array], Array]
        """X x."""
        self.summed: Callable[[Array], Array]
        """X' r."""
        if isinstance(matrix, SparseMatrix):
            self.times = lambda x: matrix.dot(self.coordinates.forward(x))
            self.summed = lambda r: self.coordinates.backward(matrix.transposed_dot(r))
        else:
            self.times, self.summed = matrix.dot, matrix.T.dot

    def move_to(self, coordinates: Coordinates) -> None:
        """Standardise the raw columns, or rotate columns that are standardised already."""
        if self.is_dense and coordinates.scale is not None:
            for _, block in self.blocks():
                block[:] = coordinates.rows(block) if coordinates.rotation is None else block @ coordinates.rotation
        self.coordinates = coordinates

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        """Some rows at a time, as many as stay in the processor's cache."""
        for first in range(0, self.rows, self._block_rows):
            rows = slice(first, min(first + self._block_rows, self.rows))
            if isinstance(self._matrix, SparseMatrix):
                yield rows, self.coordinates.rows(self._matrix.part(rows).dense())
            else:
                yield rows, self._matrix[rows]

    def gram(self, weights: Array) -> Array:
        """X' diag(weights) X, for weights that are not negative."""
        gram = np.zeros((self.width, self.width))
        for rows, block in self.blocks():
            weighted = block * np.sqrt(weights[rows])[:, None]
            gram += weighted.T @ weighted
        return gram

    def gram_diagonal(self, weights: Array) -> Array:
        if not isinstance(self._matrix, SparseMatrix):
            return sum((weights[rows] @ block**2 for rows, block in self.blocks()), start=np.zeros(self.width))
        squares = self._matrix.transposed_dot(weights, squared=True)
        centre, scale = self.coordinates.centre, self.coordinates.scale
        if centre is not None and scale is not None:
            squares = (squares - 2 * centre * self._matrix.transposed_dot(weights) + centre**2 * squares[0]) / scale**2
        return np.maximum(squares, 0.0)
