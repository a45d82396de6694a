"""Sums over the rows at risk at each time with events. Rows are sorted by stratum, and from the latest back."""

from typing import Protocol

import numpy as np

from abnet.base.arrays import Array, Indices
from abnet.stats.models.runs import Runs


class RiskSets(Protocol):
    def sums(self, values: Array) -> Array:
        """Return, for each time, the sum of the values of the rows at risk."""
        ...

    def while_at_risk(self, values: Array) -> Array:
        """Return, for each row, the sum of the values of the times at which it is at risk."""
        ...

    def greatest(self, values: Array) -> Array:
        """Return, for each time, the greatest value of a row at risk."""
        ...


class FromTheStart:
    """Every row is at risk from the start, so a risk set is a running sum. `last` has the last row of each."""

    def __init__(self, strata: Runs, last: Indices) -> None:
        self._strata = strata
        self._last = last

    def sums(self, values: Array) -> Array:
        return self._strata.accumulate(np.add, values)[self._last]

    def while_at_risk(self, values: Array) -> Array:
        placed = np.zeros((len(self._strata.of_row), *values.shape[1:]))
        placed[self._last] = values
        return self._strata.accumulate(np.add, placed, backwards=True)

    def greatest(self, values: Array) -> Array:
        return self._strata.accumulate(np.maximum, values)[self._last]


class WithLateEntry:
    """Each row is at risk over a range of the times, which is cut into the nodes of a binary tree over them.

    Taking the rows that have not entered off a running sum would be quicker, but would lose all digits where they
    are the riskier ones. Node i has the children 2i and 2i + 1, and the times are the leaves.
    """

    def __init__(self, strata: Runs, last: Indices, time: Array, entry: Array) -> None:
        from scipy.sparse import csr_array

        self._times = len(last)
        self._leaves = 1 << max(len(last) - 1, 0).bit_length()
        rows = np.arange(len(time))
        ranks = np.unique(np.append(time[last], entry), return_inverse=True)[1]
        places = np.append(strata.of_row[last], strata.of_row) * len(ranks) - ranks
        first = np.searchsorted(last, rows) + self._leaves
        end = np.searchsorted(places[: len(last)], places[len(last) :]) + self._leaves
        owners = [rows[:0]]
        nodes = [rows[:0]]
        while len(rows):
            is_open = first < end
            rows, first, end = (part[is_open] for part in (rows, first, end))
            for edge, node in ((first, first), (end, end - 1)):
                is_odd = edge % 2 == 1
                owners.append(rows[is_odd])
                nodes.append(node[is_odd])
            first = (first + 1) // 2
            end = end // 2
        cells = (np.concatenate(owners).astype(np.int32), np.concatenate(nodes).astype(np.int32))
        self._covers = csr_array((np.ones(len(cells[0])), cells), (len(time), 2 * self._leaves))

    def _passed_down(self, operation: np.ufunc, tree: Array) -> Array:
        for level in range(self._leaves.bit_length() - 1):
            parents = tree[1 << level : 2 << level]
            for side in range(2):
                children = tree[(2 << level) + side : 4 << level : 2]
                operation(children, parents, out=children)
        return tree[self._leaves : self._leaves + self._times]

    def sums(self, values: Array) -> Array:
        return self._passed_down(np.add, self._covers.T @ values)

    def while_at_risk(self, values: Array) -> Array:
        tree = np.zeros((2 * self._leaves, *values.shape[1:]))
        tree[self._leaves : self._leaves + self._times] = values
        for level in reversed(range(self._leaves.bit_length() - 1)):
            children = tree[2 << level : 4 << level]
            tree[1 << level : 2 << level] = children[::2] + children[1::2]
        return self._covers @ tree

    def greatest(self, values: Array) -> Array:
        tree = np.full(2 * self._leaves, -np.inf)
        np.maximum.at(tree, self._covers.indices, np.repeat(values, np.diff(self._covers.indptr)))
        return self._passed_down(np.maximum, tree)
