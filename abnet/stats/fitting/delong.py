"""DeLong's variance of an AUC, from the events in the bins that gave the AUC."""

import numpy as np

from abnet.base.arrays import Array, Packed
from abnet.core.site import Question
from abnet.core.solver.queries import Exchange, ask
from abnet.stats.pooled.ranks import Histogram
from abnet.stats.site.scored_rows import ScoredRows


class EventsInBins(Question):
    """For each part, the events in each bin between its cuts."""

    parts: list[int]
    cuts: list[Packed]

    def answer(self, opened: ScoredRows) -> Array:
        bins = zip(map(opened.part, self.parts), self.cuts, strict=True)
        counts = [np.bincount(np.searchsorted(c, score), s.weighted(s.y), len(c) + 1) for (s, _, score), c in bins]
        return np.concatenate(counts, dtype=np.float64)


def auc_errors(parts: list[int], histograms: list[Histogram], least_rows: int) -> Exchange[Array]:
    """Return each part's standard error. Bins are joined until each has `least_rows`, so no row's outcome is asked."""
    kept = [histogram.ends_of_bins(least_rows) for histogram in histograms]
    cuts = [histogram.values_at(histogram.angles[ends[1:-1]]) for histogram, ends in zip(histograms, kept, strict=True)]
    total = yield from ask(EventsInBins(parts=parts, cuts=cuts))
    events = np.split(total, np.cumsum([len(own) + 1 for own in cuts])[:-1])
    weights = (np.diff(histogram.weights[ends]) for histogram, ends in zip(histograms, kept, strict=True))
    return np.sqrt([_variance(own, weight - own) for own, weight in zip(events, weights, strict=True)])


def _variance(events: Array, others: Array) -> float:
    return _of_placements(events, others) + _of_placements(others, events)


def _of_placements(own: Array, others: Array) -> float:
    """Return the variance of the mean placement of some rows: the share of the others that rank below a row."""
    count = own.sum()
    if min(count, others.sum()) < 2:
        return np.nan
    placements = (np.cumsum(others) - others / 2) / others.sum()
    return float(own @ (placements - own @ placements / count) ** 2 / (count - 1) / count)
