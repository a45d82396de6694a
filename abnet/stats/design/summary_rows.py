"""Finding the rows of totals or means below a table.

An ordinary row may well equal the means, as the centre of a designed experiment does. So a row is left out only if it
holds the sums of the others, or holds their means and either has a label that says so or stands with such sums.
"""

import math
import re
from typing import NamedTuple

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import listed, quoted
from abnet.base.text import key
from abnet.stats.data.table import LAST_ROWS, Column, Table

_FEW = 3
_MANY = 10
"""Addends that are not zero. A sum of few may match by chance, so it counts as sure only if two columns match."""
_LABEL = re.compile(
    r"\W*(?:(?:grand|sub|overall|column) ?)?(?:total[es]?|totaal|sum|summe|somme|suma|soma|gesamt|insgesamt|mean|avg"
    r"|average|mittel|mittelwert|durchschnitt|moyenne|media|média|promedio|gemiddelde|итого|всего|среднее|合計|合计|平均)"
    r"(?:\W.{0,20})?"
)


class _Match(NamedTuple):
    """How one row compares with the rows above it."""

    sums: list[str]
    """The columns in which it is their sum."""
    means: list[str]
    evidence: int
    """How unlikely the sums are to match by chance. From 2 on they are sure."""
    filled: int
    """The numeric columns in which it has a value."""
    has_label: bool

    @property
    def is_sure(self) -> bool:
        matches = len(self.sums) + len(self.means)
        is_widespread = bool(self.sums) and matches >= max(min(2, self.filled), self.filled // _MANY)
        return (self.evidence >= 2 and is_widespread) or (self.has_label and matches > 0)


def find_summary_rows(table: Table, numeric: list[Column]) -> int:
    """Mark the last rows that summarise the others, and return how many rows stand above them."""
    suspects = [] if table.is_array else [column for column in numeric if _may_summarise(column)]
    for above in range(max(table.rows - LAST_ROWS, 2), table.rows) if suspects else ():
        matches = {row: _match(table, suspects, numeric, above, row) for row in range(above, table.rows)}
        has_summary = any(match.is_sure for match in matches.values())
        if has_summary or any(match.sums or len(match.means) == max(match.filled, 2) for match in matches.values()):
            for row, match in matches.items():
                _judge(table, int(table.row_numbers[row]), match, has_summary)
            return above if has_summary else table.rows
    return table.rows


def _judge(table: Table, number: int, match: _Match, has_summary: bool) -> None:
    names = match.sums + match.means
    fact = f"{table.label}, row {number} holds the total or the mean of {listed(map(quoted, names), 4)}"
    if match.is_sure or (has_summary and len(match.means) >= max(min(2, match.filled), 1)):
        table.summary_rows.append(number)
        table.warn(f"{fact}, so it was left out.")
    elif names:
        table.warn(f"{fact}, perhaps by chance, and was fitted. If it is a row of totals or means, delete it.")
    elif table.summary_rows:
        table.warn(f"{table.label}, row {number} stands below the totals, and was fitted unless incomplete.")


def _may_summarise(column: Column) -> bool:
    """Test all the last rows at once, quickly and generously."""
    values = column.numbers
    if len(values) <= 2 * LAST_ROWS:
        return True
    others = values[:-LAST_ROWS]
    others = others if column.is_all_numeric else others[np.isfinite(others)]
    last = [value for value in values[-LAST_ROWS:].tolist() if math.isfinite(value)]
    total = others.sum().item()
    slacks = {value: max(1e-9, 0.51 * 10.0 ** -_digits(value)) + 2e-3 * abs(value) for value in last}
    for first, value in enumerate(last):
        for later in filter(None, last[first:]):
            slack = slacks[later]
            if abs(later - total) <= slack or abs(later - total / max(len(others) + first, 1)) <= slack:
                return True
        total += value
    return False


def _digits(value: float) -> int:
    return len(repr(value).partition(".")[2].rstrip("0"))


def _match(table: Table, suspects: list[Column], numeric: list[Column], above: int, row: int) -> _Match:
    sums = []
    means = []
    evidence = 0
    has_label = _has_label(table, row)
    for column in suspects:
        value = column.numbers[row].item()
        others = column.numbers[:above]
        if not (math.isfinite(value) and value):
            continue
        others = others if column.is_all_numeric else others[np.isfinite(others)]
        weight = _evidence_of_sum(value, others)
        if weight:
            sums.append(column.name)
            evidence += weight
        elif _is_mean(value, others) and (has_label or value not in others):  # A centre point has replicates.
            means.append(column.name)
    filled = sum(math.isfinite(column.numbers[row]) for column in numeric) if sums or means else 0
    return _Match(sums, means, evidence, filled, has_label)


def _has_label(table: Table, row: int) -> bool:
    """Return whether a row has a word such as Total or Mean where the rows above it have none like it."""
    position = row - table.rows + len(table.last_texts)
    if position < 0:
        return False
    labels = set(filter(_LABEL.fullmatch, map(key, table.last_texts[position])))
    return bool(labels and labels - {key(cell) for cells in table.last_texts[:position] for cell in cells})


def _rounding(value: float) -> float:
    return 0.5001 * 10.0 ** -_digits(value)


def _evidence_of_sum(value: float, others: Array) -> int:
    total = float(others.sum())
    # A total may be shown rounded, or be that of values that are shown rounded.
    slack = max(_rounding(value) if total % 1 else 0.0, 1e-3 * abs(total) if _digits(value) else 0.0)
    addends = int(np.count_nonzero(others))
    if abs(value - total) > slack or addends < _FEW:
        return 0
    stands_out = abs(value) >= 2 * abs(others).max()
    is_exact = _digits(value) >= 2 and abs(value - total) <= _rounding(value)
    return 2 if addends >= _MANY and stands_out else int(stands_out or is_exact)


def _is_mean(value: float, others: Array) -> bool:
    """Return whether a value is the others' mean, far more closely than they are to each other."""
    if len(others) < _FEW:
        return False
    gap = abs(value - others.mean())
    return bool(gap <= max(_rounding(value), 1e-14 * abs(value)) and gap < 1e-2 * others.std())
