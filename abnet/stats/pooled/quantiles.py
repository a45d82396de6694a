"""Exact pooled quantiles, by counting the rows below some cuts and narrowing.

The search starts from Cantelli's bounds, so it never enters the tails. Each step also tries the shortest decimal in the
bracket, which for ordinary data is the value itself after a few steps.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from abnet.base.arrays import Array
from abnet.core.solver.queries import Exchange
from abnet.stats.models.summaries import Summary
from abnet.stats.pooled.counting import count_below
from abnet.stats.site.table import SeriesKey

_CUTS = 16
_STEPS = 40
"""Each step gains four bits, so this many reach a float's last bit from a bracket 1e30 times too wide."""


@dataclass
class _Bracket:
    """The value of this rank, from 1, is above `low` and at most `high`."""

    key: SeriesKey
    rank: int
    low: float
    high: float

    @classmethod
    def around(cls, key: SeriesKey, rank: int, summary: Summary) -> "_Bracket":
        rows, mean, squares = summary
        sd = 1.001 * math.sqrt(squares / rows)
        rounding = 1e-13 * abs(mean) + 1e-27
        below = sd * math.sqrt((rows - rank) / rank) + rounding
        above = sd * math.sqrt((rank - 1) / (rows - rank + 1)) + rounding
        return cls(key, rank, mean - below - 1e-3 * sd, mean + above + 1e-3 * sd)

    @property
    def is_closed(self) -> bool:
        return math.nextafter(self.low, math.inf) >= self.high

    def shortest(self) -> float:
        """Return the decimal with the fewest digits in the bracket."""
        if self.low < 0 <= self.high:
            return 0.0
        middle = self.low / 2 + self.high / 2
        candidates = (float(f"{middle:.{digits}e}") for digits in range(17))
        return next((value for value in candidates if self.low < value <= self.high), self.high)

    def cuts(self) -> Array:
        guess = self.shortest()
        evenly = np.linspace(self.low, self.high, _CUTS + 1)[1:-1]
        return np.unique([*evenly, math.nextafter(guess, -math.inf), guess])

    def narrow(self, cuts: Array, counts: Array) -> None:
        self.low = cuts[counts < self.rank].max(initial=self.low).item()
        self.high = cuts[counts >= self.rank].min(initial=self.high).item()


def quantiles(
    summaries: Mapping[SeriesKey, Summary], shares: Mapping[SeriesKey, Sequence[float]]
) -> Exchange[dict[SeriesKey, list[float]]]:
    """Return each series' quantiles at its `shares`, by R's default rule, type 7."""
    places = {key: [1 + (summaries[key].rows - 1) * share for share in shares[key]] for key in shares}
    ranks = {(key, end(place)) for key in places for place in places[key] for end in (math.floor, math.ceil)}
    brackets = {(key, rank): _Bracket.around(key, rank, summaries[key]) for key, rank in sorted(ranks)}
    for _ in range(_STEPS):
        still_open = [bracket for bracket in brackets.values() if not bracket.is_closed]
        if not still_open:
            break
        cuts = [bracket.cuts() for bracket in still_open]
        counts = yield from count_below([bracket.key for bracket in still_open], cuts)
        for bracket, own_cuts, own_counts in zip(still_open, cuts, counts, strict=True):
            bracket.narrow(own_cuts, own_counts)

    def at(key: SeriesKey, place: float) -> float:
        lower, upper = (brackets[key, end(place)].shortest() for end in (math.floor, math.ceil))
        return lower + (place % 1) * (upper - lower)

    return {key: [at(key, place) for place in places[key]] for key in places}
