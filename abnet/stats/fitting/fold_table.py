"""The table of a validation: each fold's rows, events and metrics, less what the sites' rules hide."""

from collections.abc import Mapping, Sequence

import numpy as np

from abnet.base.arrays import Array
from abnet.stats.disclosure.small_cells import hidden_counts
from abnet.stats.fitting.metrics import Measurement
from abnet.stats.results.fields import Cell

WITH_INTERVALS = ("auc", "calibration_intercept", "calibration_slope")


def fold_records(
    rows: Mapping[str | None, int], deviances: Sequence[float], measurement: Measurement
) -> list[dict[str, Cell]]:
    """Return a record for each fold, without its events."""
    records = []
    for position, (fold, n) in enumerate(rows.items()):
        metrics = measurement.metrics[position]
        record: dict[str, Cell] = {"fold": fold, "n": n, "events": None, "deviance": deviances[position], **metrics}
        for name in WITH_INTERVALS if "auc" in metrics else ():
            ends = measurement.intervals[position].get(name, (None, None))
            record |= dict(zip((f"{name}_lower", f"{name}_upper"), ends, strict=True))
        records.append(record)
    return records


def add_events(records: list[dict[str, Cell]], events: Array, weights: Array, least_cell: int) -> float | None:
    """Give each fold its events, and return those of all. A small count is hidden, with others that would give it away.

    So is every figure of a fold whose count is hidden, since the digits of an AUC or a deviance show the count. The
    calibration gives the count of all folds, so that cannot cover a small one.
    """
    by_fold = np.array([events, weights - events, np.zeros_like(events)])
    counts = np.column_stack([by_fold, np.zeros(len(by_fold)), by_fold.sum(axis=1)])
    hidden = hidden_counts(counts.round(), least_cell)[:2].max(axis=0)
    for position, record in enumerate(records):
        record["events"] = _plain(events[position])
        if hidden[position] or hidden[-1]:
            record |= {name: None for name in record if name not in ("fold", "n")}
    return None if hidden[-1] else _plain(events.sum())


def _plain(count: float) -> float:
    return round(count) if abs(count - round(count)) < 1e-9 else float(count)
