"""Where pooled values stand among each other, from counts in bins that are split until they are fine enough."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from abnet.base.arrays import Array
from abnet.core.solver.queries import Exchange
from abnet.stats.pooled.counting import WeightBelow, count_below
from abnet.stats.site.table import SeriesKey

_FINENESS = 2000
"""With no bin over this part of the rows, taking its rows as tied moves an AUC by at most 1 / 2000."""
_NARROWEST = 1e-9
"""Values that share so narrow a bin, in standard deviations, are tied."""
_STEPS = 16
_GENTLE_STEPS = 6
"""In the first steps a bin is split only as finely as its rows need, so as to learn no more than their order."""


@dataclass
class Histogram:
    """The pooled rows at or below each cut. Cuts are held as angles, so that no minimum or maximum is needed."""

    centre: float
    sd: float
    rows: Array
    weights: Array
    angles: Array = field(default_factory=lambda: np.array([-np.pi / 2, np.pi / 2]))

    @classmethod
    def of_all(cls, centre: float, sd: float, rows: float, weight: float) -> "Histogram":
        return cls(centre, sd or 1.0, np.array([0.0, rows]), np.array([0.0, weight]))

    def values_at(self, angles: Array) -> Array:
        return self.centre + self.sd * np.tan(angles)

    @property
    def cuts(self) -> Array:
        return self.values_at(self.angles[1:-1])

    @property
    def midranks(self) -> Array:
        return (self.weights[:-1] + self.weights[1:]) / 2

    def _tenths(self) -> Array:
        """Return the rows up to each of the nine deciles, by R's default rule."""
        return np.floor(1 + (self.rows[-1] - 1) * np.arange(1, 10) / 10 + 1e-9)

    def cuts_at_tenths(self, least_rows: int) -> Array:
        """Return the cuts between the tenths. Tied values stay together, and too small a part joins the next."""
        kept = []
        below = 0.0
        for position in np.searchsorted(self.rows, self._tenths()):
            if min(self.rows[position] - below, self.rows[-1] - self.rows[position]) >= least_rows:
                kept.append(position)
                below = self.rows[position]
        return self.values_at(self.angles[kept])

    def ends_of_bins(self, least_rows: int) -> list[int]:
        """Return the positions of the cuts, with both ends, that leave at least so many rows in each bin."""
        kept = [0]
        for position, below in enumerate(self.rows.tolist()):
            if min(below - self.rows[kept[-1]], self.rows[-1] - below) >= max(least_rows, 1):
                kept.append(position)
        return [*kept, len(self.rows) - 1]

    def new_angles(self, step: int, for_ranks: bool, for_tenths: bool) -> Array:
        """Return further cuts, within the bins that are too full for what is needed."""
        rows = np.diff(self.rows)
        fullness = np.diff(self.weights) * _FINENESS / self.weights[-1]
        holds_decile = ((self.rows[:-1, None] < self._tenths()) & (self._tenths() < self.rows[1:, None])).any(axis=1)
        is_too_full = ((fullness > 1) & (rows > 1) & for_ranks) | (holds_decile & for_tenths)
        parts = np.where(holds_decile & for_tenths, np.maximum(fullness, 16), fullness) if for_ranks else 16
        parts = np.ceil(2 * np.minimum(parts, rows)).clip(2 if step < _GENTLE_STEPS else 16).astype(int)
        bins = np.flatnonzero(is_too_full & (np.diff(self.angles) > _NARROWEST))
        inner = (np.linspace(self.angles[j], self.angles[j + 1], parts[j] + 1)[1:-1] for j in bins)
        return np.concatenate([[], *inner])

    def add(self, angles: Array, rows: Array, weights: Array) -> None:
        """Take the counts at further cuts, and forget every cut that has empty bins on both sides."""
        order = np.argsort(np.append(self.angles, angles))
        all_rows = np.append(self.rows, rows)[order]
        order = order[np.r_[True, all_rows[2:] > all_rows[:-2], True]]
        self.angles = np.append(self.angles, angles)[order]
        self.rows = np.append(self.rows, rows)[order]
        self.weights = np.append(self.weights, weights)[order]


def refine(
    histograms: Mapping[SeriesKey, Histogram], for_ranks: bool, for_tenths: SeriesKey, has_weights: bool
) -> Exchange[None]:
    """Split bins until all the histograms give ranks, if those are needed, and one of them gives its tenths."""
    for step in range(_STEPS):
        proposed = {key: own.new_angles(step, for_ranks, key == for_tenths) for key, own in histograms.items()}
        angles = {key: own for key, own in proposed.items() if len(own)}
        if not angles:
            return
        cuts = [histograms[key].values_at(own) for key, own in angles.items()]
        rows = yield from count_below(list(angles), cuts)
        weights = (yield from count_below(list(angles), cuts, WeightBelow)) if has_weights else rows
        for key, own_rows, own_weights in zip(angles, rows, weights, strict=True):
            histograms[key].add(angles[key], own_rows, own_weights)
