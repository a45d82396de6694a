"""Kaplan-Meier curves and the log-rank test, from the pooled counts in each interval of time. They follow R's."""

from typing import NamedTuple

import numpy as np

from abnet.base.arrays import Array
from abnet.stats.results.distributions import ChiSquared, chi_squared, critical_value


class Curve(NamedTuple):
    """One group's estimate at the end of each interval."""

    at_risk: Array
    events: Array
    survival: Array
    lower: Array
    upper: Array


def at_risk(leaving: Array) -> Array:
    """Return the rows still there in each interval, from those whose time falls in each."""
    return np.cumsum(leaving[..., ::-1], axis=-1)[..., ::-1]


def kaplan_meier(leaving: Array, events: Array) -> Curve:
    """Return the curve with Greenwood's 95% interval on the log scale, which is NaN once the curve is 0."""
    rows = at_risk(leaving)
    with np.errstate(all="ignore"):
        survival = np.cumprod(1 - events / np.maximum(rows, 1), dtype=np.float64)
        reach = critical_value(None) * np.sqrt(np.cumsum(np.where(events > 0, events / (rows * (rows - events)), 0.0)))
        reach[survival == 0] = np.nan
    return Curve(rows, events, survival, survival * np.exp(-reach), np.minimum(survival * np.exp(reach), 1.0))


def median_time(times: Array, curve: Array) -> float | None:
    """Return when a curve first reaches one half. If it rests exactly there, return the middle of that stretch."""
    reached = np.flatnonzero(curve <= 0.5 + 1e-9)
    passed = np.flatnonzero(curve < 0.5 - 1e-9)
    if not len(reached):
        return None
    return float(times[reached[0]] + times[passed[0] if len(passed) else reached[0]]) / 2


def log_rank(leaving: Array, events: Array) -> ChiSquared | None:
    """Test whether the groups, which are the rows of these arrays, share one curve."""
    has_event = events.sum(axis=0) > 0
    rows = at_risk(leaving)[:, has_event]
    events = events[:, has_event]
    total = rows.sum(axis=0)
    died = events.sum(axis=0)
    shares = rows / total
    variances = died * (total - died) / np.maximum(total - 1, 1)
    covariance = np.diag(shares @ variances) - (shares * variances) @ shares.T
    excess = events.sum(axis=1) - shares @ died
    compared = np.flatnonzero(shares @ variances > 0)[1:]
    if not len(compared):
        return None
    return chi_squared(excess[compared], covariance[np.ix_(compared, compared)])
