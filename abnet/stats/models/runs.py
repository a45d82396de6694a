"""Sums within runs of consecutive rows, such as strata or groups."""

from functools import cached_property

import numpy as np

from abnet.base.arrays import Array, Flags, Indices


class Runs:
    """Consecutive runs of rows. Each is accumulated alone, since a difference of running sums would lose digits."""

    def __init__(self, is_first: Flags) -> None:
        self.starts = np.flatnonzero(is_first)
        self.of_row = np.cumsum(is_first) - 1
        self.lengths = np.diff(self.starts, append=len(is_first))

    @cached_property
    def _tables(self) -> list[tuple[Indices, Flags]]:
        """Runs of about one length stand in the rows of one table, so that many small strata need no loop."""
        tables = []
        sizes = np.frexp(self.lengths)[1]
        for runs in (sizes == size for size in np.unique(sizes)):
            steps = np.arange(self.lengths[runs].max())
            inside = steps < self.lengths[runs, None]
            tables.append(((self.starts[runs, None] + steps) * inside, inside))
        return tables

    def reduce(self, operation: np.ufunc, values: Array) -> Array:
        return operation.reduceat(values, self.starts) if 0 < len(self.starts) < len(values) else values

    def accumulate(self, operation: np.ufunc, values: Array, backwards: bool = False) -> Array:
        order = slice(None, None, -1 if backwards else 1)
        if len(self.starts) <= 1:
            return operation.accumulate(values[order])[order]
        running = np.empty_like(values)
        for rows, inside in self._tables:
            table = values[rows]
            table[~inside] = 0.0
            running[rows[inside]] = operation.accumulate(table[:, order], axis=1)[:, order][inside]
        return running

    def centre(self, values: Array) -> None:
        """Take each run's mean off its rows, in place."""
        values -= by_row(1 / self.lengths, self.reduce(np.add, values))[self.of_row]


def by_row(factors: Array, values: Array) -> Array:
    return (factors * values.T).T
