"""The records of Kaplan-Meier curves, with what the sites' rules hide left out."""

from typing import NamedTuple

import numpy as np

from abnet.base.arrays import Array
from abnet.stats.disclosure.merged_steps import merged_ends
from abnet.stats.results.distributions import ChiSquared, chi_squared, critical_value
from abnet.stats.results.fields import Cell

Records = list[dict[str, Cell]]


class GroupCounts(NamedTuple):
    """One group's pooled counts in each interval of time."""

    name: str | None
    times: Array
    """The end of each interval."""
    leaving: Array
    """The rows whose time falls in it."""
    events: Array


class ShownCurve:
    """One group's curve as it may be shown. The estimate is always that of the unmerged intervals."""

    def __init__(self, counts: GroupCounts, least: int, least_summarised: int) -> None:
        self._counts = counts
        self._least = max(least, 1)
        self._estimate = kaplan_meier(counts.leaving, counts.events)
        self._steps = np.column_stack([counts.events, counts.leaving - counts.events])
        self._n_followed = int((at_risk(counts.leaving) >= self._least).sum())
        """The intervals at whose start enough rows are at risk."""
        self.shows_events = self._may_show(self._steps.sum(axis=0))
        """Whether the group's count of events may be shown."""
        self.shows_median = self.shows_events and counts.leaving.sum() >= least_summarised
        self.ends = self._ends()
        """The intervals at whose end the curve is shown."""

    def _may_show(self, events_and_censored: Array) -> bool:
        return not any(0 < count < self._least for count in events_and_censored.tolist())

    def _ends(self) -> list[int]:
        if self._least == 1:
            return list(range(self._n_followed))
        if 0 < self._counts.events.sum() < self._least:
            return []
        # The last step is not shown. It follows from the group's totals, unless those are hidden.
        may_be_last = None if self.shows_events else lambda sums: sums.sum() >= self._least
        ends = merged_ends(self._steps, self._may_show, may_be_last)
        return ends[: self._n_followed] if len(ends) == len(self._steps) else ends[:-1]

    @property
    def is_merged(self) -> bool:
        return self.ends != list(range(int((at_risk(self._counts.leaving) > 0).sum())))

    def records(self) -> Records:
        """Return a record for each step."""
        curve = self._estimate
        starts = [0, *(end + 1 for end in self.ends)]
        up_to = np.vstack([np.zeros(2), np.cumsum(self._steps, axis=0)])
        merged = np.diff(up_to[starts], axis=0).tolist()
        records: Records = []
        for start, end, (events, censored) in zip(starts, self.ends, merged, strict=False):
            survival = curve.survival[end].item()
            records.append(
                {
                    "group": self._counts.name,
                    "time": self._counts.times[end].item(),
                    "at_risk": round(curve.at_risk[start]),
                    "events": round(events),
                    "survival": survival,
                    "lower": curve.lower[end].item() if survival else None,
                    "upper": curve.upper[end].item() if survival else None,
                    "censored": round(censored),
                }
            )
        return records

    def median_record(self) -> dict[str, Cell]:
        """Return the rows, events and median. Where the median is hidden, the events are null too."""
        curve = self._estimate
        record: dict[str, Cell] = {"group": self._counts.name, "n": round(curve.at_risk[0])}
        if not self.shows_median:
            return record | dict.fromkeys(("events", "median", "lower", "upper"))
        record["events"] = round(curve.events.sum())
        followed = slice(self._n_followed)
        for name, values in {"median": curve.survival, "lower": curve.lower, "upper": curve.upper}.items():
            record[name] = median_time(self._counts.times[followed], values[followed])
        return record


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
