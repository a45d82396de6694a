"""The result of `survival` as tables: the medians, the curves at a few times, and the test."""

from itertools import count
from typing import Any

from abnet.stats.results.display import Cells, Part, figure, in_words
from abnet.stats.results.fields import Cell, ResultFields
from abnet.stats.results.table_one import HIDDEN

_TIMES = 6
"""A table shows the curves at about this many times. The result has them all."""


def curves_of(table: list[dict[str, Cell]]) -> dict[str, list[dict[str, Any]]]:
    curves: dict[str, list[dict[str, Any]]] = {}
    for record in table:
        curves.setdefault("all" if record["group"] is None else str(record["group"]), []).append(record)
    return curves


def survival_summary(result: ResultFields) -> list[Part]:
    if not result.medians:
        return []
    medians = [["group", "rows", "events", "median (95% CI)"]]
    for record in result.medians:
        median, lower, upper = (figure(record[name]) for name in ("median", "lower", "upper"))
        name = "all" if record["group"] is None else str(record["group"])
        text = "not reached" if record["median"] is None else f"{median} ({lower}, {upper})"
        figures = [HIDDEN, HIDDEN] if record["events"] is None else [str(record["events"]), text]
        medians.append([name, str(record["n"]), *figures])
    test = f"Log-rank test: {in_words(result.log_rank)}." if result.log_rank else ""
    return [medians, _at_some_times(curves_of(result.table)) if result.table else [], test]


def _at_some_times(curves: dict[str, list[dict[str, Any]]]) -> Cells:
    """Return each curve at a few of its times, with the rows that are still followed after that time."""
    all_times = {record["time"] for curve in curves.values() for record in curve} - {0}
    rows = [["group", "time", "still followed", "survival (95% CI)"]]
    for name, curve in curves.items():
        own_times = {record["time"] for record in curve} - {0}
        has_own_steps = own_times != {time for time in all_times if time <= curve[-1]["time"]}
        chosen = _some_of(sorted(own_times if has_own_steps else all_times))
        last = curve[-1]
        left = last["at_risk"] - last["events"] - last["censored"] if "censored" in last else None
        for record, followed in zip(curve, [*(record["at_risk"] for record in curve[1:]), left], strict=True):
            if record["time"] in chosen:
                survival, lower, upper = (figure(record[field], ".3f") for field in ("survival", "lower", "upper"))
                rows.append([name, figure(record["time"]), figure(followed, "d"), f"{survival} ({lower}, {upper})"])
    return rows


def _some_of(times: list[float]) -> set[float]:
    strides = (digit * 10**power for power in count() for digit in (1, 2, 5))
    stride = next(stride for stride in strides if stride * _TIMES >= len(times))
    return set(times[stride - 1 :: stride])
