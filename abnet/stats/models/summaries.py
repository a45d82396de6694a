"""The pooled count, mean and variance of some values, from exact sums."""

import math
from typing import NamedTuple

import numpy as np

from abnet.base.arrays import Array
from abnet.base.fixed import Fixed, from_fixed, squared, times, to_fixed
from abnet.stats.models.moments import centred_squares


class Summary(NamedTuple):
    """The count, mean and sum of centred squares of some values."""

    rows: int
    mean: float
    squares: float

    @property
    def sd(self) -> float | None:
        return math.sqrt(self.squares / (self.rows - 1)) if self.rows > 1 else None


def sums_of(values: Array) -> Fixed:
    """Return a site's part of what `summaries_of` needs: the count, the sum and the sum of squares."""
    mean = np.array([values.mean() if len(values) else 0.0])
    squares = to_fixed(np.array([np.square(values - mean).sum()])) + times(squared(mean), len(values))
    return np.hstack([to_fixed(np.array([len(values)], np.float64)), times(to_fixed(mean), len(values)), squares])


def summaries_of(total: Fixed) -> list[Summary]:
    counts, sums, squares = (total[:, part::3] for part in range(3))
    rows = from_fixed(counts)
    means = from_fixed(sums) / np.maximum(rows, 1)
    centred = centred_squares(sums, squares, counts)
    centred[centred <= rows * (1e-14 * means) ** 2] = 0.0
    return list(map(Summary, map(round, rows.tolist()), means.tolist(), centred.tolist()))
