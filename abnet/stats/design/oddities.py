"""What is in a table but is no patient and no measurement: rows of totals, running ids and codes for missing."""

import numpy as np

from abnet.base import limits
from abnet.base.errors import printable, quoted
from abnet.base.text import key
from abnet.stats.data.header import is_id_name
from abnet.stats.data.numbers import read_number
from abnet.stats.data.table import Column, Table
from abnet.stats.design.summary_rows import find_summary_rows

_FEW = 3
_MANY = 10
"""Different values. Fewer than `_FEW` show no spread, and fewer than `_MANY` are no id."""
_EXTREME = 1e3
"""Times a column's typical distance from its median."""
_SAMPLE = 256


def find_oddities(table: Table, used: list[Column], predictors: list[tuple[Column, bool]]) -> None:
    """Add to the table's warnings and summary rows. Each predictor comes with whether the user named it."""
    numeric = [column for column in used if column.kind == "number" and not column.is_declared]
    with np.errstate(all="ignore"):
        rows = find_summary_rows(table, numeric)
        for column in numeric:
            _find_extreme(table, column, rows)
    for column, is_named in predictors:
        if key(column.name) in table.quoted_numbers and len(np.unique(column.numbers)) <= limits.LEVELS:
            table.warn(
                f"The column {quoted(column.name)} has its numbers in quotes, as R writes a factor, but is fitted as "
                f"one slope. If it is a category, say factor({printable(column.name)})."
            )
        if column.kind == "number" and not column.is_declared and is_id(column, rows, is_named):
            table.warn(
                f"The column {quoted(column.name)} looks like an id or a row number, but is fitted as a predictor. "
                "If it is one, leave it out."
            )


def find_unsplit_codes(table: Table, used: list[Column], missing: list[str]) -> None:
    """Warn of a word for missing such as 98,99 that is in no column, where its parts are."""
    for word in missing:
        codes = [read_number(part.strip(), ".") for part in word.split(",")]
        if len(codes) == 1 or None in codes or any(word in column.missing_words for column in used):
            continue
        if any(np.isin(column.numbers, np.array(codes)).any() for column in used):
            table.warn(f"{quoted(word)} was taken as one word for missing. Give several codes as a list.")


def _find_extreme(table: Table, column: Column, rows: int) -> None:
    values = column.numbers[:rows]
    sample = np.unique(values[:: rows // _SAMPLE + 1])
    sample = sample[np.isfinite(sample)]
    if len(sample) < _FEW:
        return
    middle = sample[(len(sample) - 1) // 2]
    reach = _EXTREME * np.sort(abs(sample - middle))[max(3 * len(sample) // 4 - 1, 1)]
    if not middle - reach <= np.fmin.reduce(values) <= np.fmax.reduce(values) <= middle + reach:
        far = abs(values - middle) > reach
        advice = "is extreme beside the others. If it is a code for missing, name it with --missing."
        table.warnings.append(table.cell_error(column, int(far.argmax()), advice))


def is_id(column: Column, rows: int, is_named: bool) -> bool:
    """Return whether a numeric column looks like an id. One that the user has named must be called like one."""
    values = column.numbers[:rows]
    if (np.trunc(values[:_SAMPLE]) < values[:_SAMPLE]).any():
        return False
    values = values[np.isfinite(values)]
    if len(values) < 5 or (values % 1).any():
        return False
    distinct = len(np.unique(values))
    if is_id_name(column.name):
        return distinct == len(values) or distinct > max(_MANY, len(values) / _MANY)
    if is_named or distinct < len(values):
        return False
    steps = np.diff(values)
    is_running = (steps == steps[0]).all() or np.mean(abs(steps) == 1) > 0.5
    return bool(is_running or (distinct >= 2 * _MANY and np.ptp(values) < 1.1 * distinct))
