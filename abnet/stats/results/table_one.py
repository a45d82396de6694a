"""The records of `describe`, set as a paper's first table."""

import math

from abnet.stats.formula.tree import SITE
from abnet.stats.results.display import Cells, figure
from abnet.stats.results.fields import Cell

Entry = dict[str, Cell]
HIDDEN = "hidden"


def table_one(records: list[Entry], by: str | None) -> Cells:
    """Return a row for each level or summary, and a column for all rows and then for each group."""
    groups = list(dict.fromkeys(record["group"] for record in records))
    by_variable: dict[Cell, dict[Cell, list[Entry]]] = {}
    for record in records:
        by_variable.setdefault(record["variable"], {}).setdefault(record["level"], []).append(record)
    titles = ["All" if group is None else str(group) if by == SITE else f"{by} = {group}" for group in groups]
    rows = [["", *titles], ["rows", *(_size(by_variable, position) for position in range(len(groups)))]]
    for name, levels in by_variable.items():
        if None in levels:
            overall = levels[None][0]
            size = abs(float(overall["sd"] or overall["mean"] or 1))
            # A few large values make the SD far larger than the quartiles, which then need digits of their own.
            width = float(overall["q3"] or 0) - float(overall["q1"] or 0) or abs(float(overall["median"] or size))
            form = _form(size if width > size / 10 else width)
            means = (_filled("{} ({})", _form(size), record, "mean", "sd") for record in levels[None])
            medians = (_filled("{} [{}, {}]", form, record, "median", "q1", "q3") for record in levels[None])
            rows += [[f"{name}, mean (SD)", *means], ["  median [quartiles]", *medians]]
        else:
            rows.append([f"{name}, n (%)", *[""] * len(groups)])
            rows += [[f"  {level}", *map(_count, cells)] for level, cells in levels.items()]
        missing = [record["missing"] for record in next(iter(levels.values()))]
        if any(count != 0 for count in missing):
            rows.append(["  missing", *(HIDDEN if count is None else str(count) for count in missing)])
    return rows


def _size(by_variable: dict[Cell, dict[Cell, list[Entry]]], position: int) -> str:
    """Return the rows of a group, from any variable of which nothing is hidden there."""
    for levels in by_variable.values():
        counts = [cells[position]["n"] for cells in levels.values()]
        counts.append(next(iter(levels.values()))[position]["missing"])
        if None not in counts:
            return str(sum(int(count or 0) for count in counts))
    return HIDDEN


def _count(record: Entry) -> str:
    if record["n"] is None:
        return HIDDEN
    return str(record["n"]) if record["percent"] is None else f"{record['n']} ({record['percent']:.1f})"


def _filled(pattern: str, form: str, record: Entry, *fields: str) -> str:
    if record[fields[0]] is None:
        return "-" if record["n"] == 0 else HIDDEN
    return pattern.format(*(figure(record[field], form) for field in fields))


def _form(scale: float) -> str:
    """Return the format whose decimals give a number of this size three digits."""
    return f".{max(2 - math.floor(math.log10(scale)), 0)}f" if 1e-5 < scale < 1e12 else ".3g"
