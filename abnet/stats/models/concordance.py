"""Harrell's concordance within strata, in n log n steps."""

import numpy as np

from abnet.base.arrays import Array, Indices
from abnet.stats.models.sample import Sample


def concordant_pairs(sample: Sample, risk: Array) -> tuple[float, float]:
    """Return the weight of the pairs that the risks put in the right order, and that of all comparable pairs.

    An event is compared with each row of its stratum that is at risk then and outlasts it. A tie in risk counts half.
    """
    rows = len(sample.y)
    if not sample.y.any():
        return 0.0, 0.0
    strata = np.zeros(rows, np.intp) if sample.strata is None else sample.strata
    weights = sample.weighted(np.ones(rows))
    ranks = np.unique(risk, return_inverse=True)[1]
    exits = np.zeros(rows) if sample.time is None else sample.time
    entries = np.empty(0) if sample.entry is None else sample.entry
    steps = np.unique(np.append(exits, entries), return_inverse=True)[1]
    # One number orders the rows by stratum and time, and puts a censored row just after an event at its time.
    span = 2 * (int(steps.max()) + 1)
    places = strata * span + 2 * steps[:rows] + (sample.y == 0)
    events = np.flatnonzero(sample.y)

    def after_each_event(positions: Indices) -> Array:
        order = np.argsort(positions, kind="stable")
        first = np.searchsorted(positions[order], places[events], "right")
        last = np.searchsorted(positions[order], (strata[events] + 1) * span)
        return _lower_in_ranges(ranks[order], weights[order], first, last, ranks[events])

    counts = after_each_event(places)
    if sample.entry is not None:
        counts -= after_each_event(strata * span + 2 * steps[rows:] + 1)
    right, comparable = (counts @ weights[events]).tolist()
    return right, comparable


def _lower_in_ranges(ranks: Indices, weights: Array, first: Indices, last: Indices, limits: Indices) -> Array:
    """Return the weight in each range of the ranks below its limit, with half of those at it, and the whole weight.

    The rows are partitioned by one bit of their ranks at a time, and each range follows its limit: a wavelet matrix.
    """
    running = np.append(0.0, np.cumsum(weights))
    whole = running[last] - running[first]
    lower = np.zeros(len(limits))
    for bit in reversed(range(int(ranks.max()).bit_length())):
        is_low = (ranks >> bit) & 1 == 0
        low_rows = np.append(0, np.cumsum(is_low))
        low_weights = np.append(0.0, np.cumsum(weights * is_low))
        goes_high = (limits >> bit) & 1 == 1
        lower += goes_high * (low_weights[last] - low_weights[first])
        first, last = (np.where(goes_high, low_rows[-1] + end - low_rows[end], low_rows[end]) for end in (first, last))
        ranks, weights = (np.append(values[is_low], values[~is_low]) for values in (ranks, weights))
    running = np.append(0.0, np.cumsum(weights))
    return np.array([lower + (running[last] - running[first]) / 2, whole])
