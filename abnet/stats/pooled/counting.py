"""Counting the pooled values that lie at or below some cuts."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from abnet.base.arrays import Array, Packed
from abnet.core.site import Question
from abnet.core.solver.queries import Exchange, ask
from abnet.stats.site.table import OpenTable, Series, SeriesKey


class RowsBelow(Question):
    """For each series, how many of its values are at or below each of its cuts."""

    is_count: ClassVar[bool] = True
    keys: list[SeriesKey]
    sizes: list[int]
    cuts: Packed

    def answer(self, opened: OpenTable) -> Array:
        parts = zip(self.keys, np.split(self.cuts, np.cumsum(self.sizes)[:-1]), strict=True)
        return np.concatenate([self.below(opened.series(key), cuts) for key, cuts in parts])

    def below(self, series: Series, cuts: Array) -> Array:
        return np.searchsorted(series.values, cuts, "right").astype(np.float64)


class WeightBelow(RowsBelow):
    """The same, with each value counted by its weight."""

    is_count: ClassVar[bool] = False

    def below(self, series: Series, cuts: Array) -> Array:
        rows = np.searchsorted(series.values, cuts, "right")
        return rows.astype(np.float64) if series.weight_below is None else series.weight_below[rows]


def count_below(
    keys: Sequence[SeriesKey], cuts: Sequence[Array], kind: type[RowsBelow] = RowsBelow
) -> Exchange[list[Array]]:
    """Return the pooled counts for each series, in one exchange."""
    sizes = list(map(len, cuts))
    counts = yield from ask(kind(keys=list(keys), sizes=sizes, cuts=np.concatenate(cuts)))
    return np.split(counts, np.cumsum(sizes)[:-1])
