"""The pooled count, mean and variance of some values, from exact sums."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from abnet.base.arrays import Array
from abnet.base.fixed import LIMBS, Fixed, from_fixed, squared, times, to_fixed
from abnet.stats.models.moments import centred_squares


class Summary(NamedTuple):
    """The count, mean and sum of centred squares of some values."""

    rows: int
    mean: float
    squares: float

    @property
    def sd(self) -> float | None:
        return math.sqrt(self.squares / (self.rows - 1)) if self.rows > 1 else None


def sums_of(series: Iterable[Array]) -> Fixed:
    """Return a site's part of what `summaries_of` needs: the count, the sum and the sum of squares of each series."""
    counts, means, centred = np.array(list(map(_summary_of, series))).reshape(-1, 3).T
    sums = to_fixed(means)
    squares = squared(means)
    for count in np.unique(counts).tolist():
        alike = counts == count
        sums[:, alike] = times(sums[:, alike], count)
        squares[:, alike] = times(squares[:, alike], count)
    return np.stack([to_fixed(counts), sums, to_fixed(centred) + squares], axis=-1).reshape(LIMBS, -1)


def _summary_of(values: Array) -> Summary:
    mean = values.mean().item() if len(values) else 0.0
    return Summary(len(values), mean, np.square(values - mean).sum().item())


def summaries_of(total: Fixed) -> list[Summary]:
    counts, sums, squares = (total[:, part::3] for part in range(3))
    rows = from_fixed(counts)
    means = from_fixed(sums) / np.maximum(rows, 1)
    centred = centred_squares(sums, squares, counts)
    centred[centred <= rows * (1e-14 * means) ** 2] = 0.0
    return list(map(Summary, map(round, rows.tolist()), means.tolist(), centred.tolist()))
