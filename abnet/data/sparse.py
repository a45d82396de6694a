"""The few operations that fitting needs from a matrix stored by rows of (index, value) pairs."""

import numpy as np
from numpy.typing import NDArray

from abnet.base.records import Array


class SparseMatrix:
    def __init__(self, counts: NDArray[np.intp], indices: NDArray[np.intp], values: Array, width: int = 0) -> None:
        self.counts, self.indices, self.values = counts, indices, values
        self.shape = (len(counts), width)
        self.size = len(values)
        self._starts = np.concatenate([[0], np.cumsum(counts)])

    def part(self, rows: slice) -> "SparseMatrix":
        cells = slice(self._starts[rows.start], self._starts[rows.stop])
        return SparseMatrix(self.counts[rows], self.indices[cells], self.values[cells], self.shape[1])

    def with_intercept(self, rows: NDArray[np.bool_], first: int, last: int) -> "SparseMatrix":
        """The chosen rows, with a 1 in column 0 and the indices from `first` to `last` after it."""
        row_of = np.repeat(np.arange(len(self.counts)), self.counts)
        kept = rows[row_of] & (self.indices >= first) & (self.indices <= last)
        counts = np.bincount(row_of[kept], minlength=len(rows))[rows]
        starts = np.cumsum(counts) - counts
        indices = np.insert(self.indices[kept] + (1 - first), starts, 0)
        return SparseMatrix(counts + 1, indices, np.insert(self.values[kept], starts, 1.0), last - first + 2)

    def dot(self, x: Array) -> Array:
        """X x. No row may be empty, which the intercept ensures."""
        products = x.take(self.indices)
        products *= self.values
        return np.add.reduceat(products, self._starts[:-1]) if self.size else products

    def transposed_dot(self, r: Array, squared: bool = False) -> Array:
        products = np.repeat(r, self.counts)
        products *= self.values**2 if squared else self.values
        return np.bincount(self.indices, products, self.shape[1]).astype(np.float64, copy=False)

    def dense(self) -> Array:
        block = np.zeros(self.shape)
        block[np.repeat(np.arange(len(self.counts)), self.counts), self.indices] = self.values
        return block
