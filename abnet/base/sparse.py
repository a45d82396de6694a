"""The few operations that fitting needs from a matrix stored by rows of (index, value) pairs."""

from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abnet.base.arrays import Array


class SparseMatrix:
    """A matrix in compressed rows. `counts` has the number of stored values in each row."""

    def __init__(self, counts: NDArray[np.intp], indices: NDArray[np.intp], values: Array, width: int = 0) -> None:
        self.counts = counts
        self.indices = indices
        self.values = values
        self.shape = (len(counts), width)
        self.size = len(values)
        import_module("scipy.sparse")  # Slow, so it is best done before a local fit forks its agents.
        self._starts = np.concatenate([[0], np.cumsum(counts)])

    def part(self, rows: slice) -> "SparseMatrix":
        cells = slice(self._starts[rows.start], self._starts[rows.stop])
        return SparseMatrix(self.counts[rows], self.indices[cells], self.values[cells], self.shape[1])

    def with_intercept(self, rows: NDArray[np.bool_], first: int, last: int) -> "SparseMatrix":
        """Return the chosen rows, with a 1 in column 0 and the indices from `first` to `last` after it."""
        row_of = np.repeat(np.arange(len(self.counts)), self.counts)
        kept = rows[row_of] & (self.indices >= first) & (self.indices <= last)
        counts = np.bincount(row_of[kept], minlength=len(rows))[rows]
        starts = np.cumsum(counts) - counts
        indices = np.insert(self.indices[kept] + (1 - first), starts, 0)
        return SparseMatrix(counts + 1, indices, np.insert(self.values[kept], starts, 1.0), last - first + 2)

    @cached_property
    def _compiled(self) -> Any:
        from scipy.sparse import csr_array

        return csr_array((self.values, self.indices.astype(np.int32), self._starts.astype(np.int32)), self.shape)

    @cached_property
    def _transposed(self) -> Any:
        return self._compiled.T

    def divided(self, scale: Array) -> "SparseMatrix":
        return SparseMatrix(self.counts, self.indices, self.values / scale[self.indices], self.shape[1])

    def dot(self, x: Array) -> Array:
        return self._compiled @ x

    def transposed_dot(self, r: Array, squared: bool = False) -> Array:
        return (self._transposed.power(2) if squared else self._transposed) @ r

    def dense(self) -> Array:
        return self._compiled.toarray()
