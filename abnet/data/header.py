"""Finding the header among the first rows of a table."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from abnet.base.errors import DataError
from abnet.base.text import key
from abnet.data.numbers import MISSING, is_number
from abnet.data.table import Request

SAMPLE_ROWS = 200
_UNNAMED = re.compile(r"Unnamed: \d+|\.\.\.\d+|__index_level_\d+__")


class Header(NamedTuple):
    names: list[str]
    """Empty for a column without a name, which is never used."""
    rows_above_data: int


def name_or_blank(name: str) -> str:
    """Blank for the names that pandas and R invent for an index column."""
    return "" if _UNNAMED.fullmatch(name.strip()) else name


def _extent(row: Sequence[str]) -> int:
    return next((len(row) - i for i, cell in enumerate(reversed(row)) if cell), 0)


def find_header(label: str, sample: list[list[str]], request: Request) -> Header:
    """`sample` is the first rows that are not blank."""
    rows = [list(map(str.strip, row)) for row in sample]
    if not rows:
        raise DataError(f"{label} is empty.")
    usual = Counter(len(row) for row in reversed(rows)).most_common(1)[0][0]
    width = max(_extent(row[:usual]) for row in rows)
    filled = [sum(map(bool, row)) for row in rows]
    # A title fills few cells. A header fills nearly all, but may leave an index or a note unnamed.
    enough = max(min(2, width), (max(filled) + 1) // 2 if request.columns else max(filled) * 2 // 3)
    at = next((i for i, count in enumerate(filled) if count >= enough), 0)
    if request.landmark:
        landmark = key(request.landmark)
        marked = (
            i for i, row in enumerate(rows[: at + 10]) if filled[i] >= min(2, width) and landmark in map(key, row)
        )
        at = next(marked, at)
    if request.columns is not None and not _is_header(rows, at, request):
        return _given(label, rows, request.columns, usual, width)
    if _looks_like_data(rows[at], rows[at + 1 :]):
        raise DataError(f"{label} has no header: its first row holds numbers. Name its columns with --columns.")
    names = [name_or_blank(name) for name in sample[at][: _extent(rows[at])]]
    body = rows[at + 1 :]
    if body and len(rows[at]) == usual - 1 and all(_extent(row) == usual for row in body[:3]):
        names.insert(0, "")  # R's write.table leaves the row names out of the header.
    return Header(names + [""] * (width - len(names)), at + 1)


def _is_header(rows: list[list[str]], at: int, request: Request) -> bool:
    found = {key(cell) for cell in rows[at] if cell}
    return len(found & set(map(key, request.columns or ()))) * 2 > len(found)


def _given(label: str, rows: list[list[str]], columns: list[str], usual: int, width: int) -> Header:
    if not width <= len(columns) <= usual:
        raise DataError(f"{label} has {width} columns, but --columns names {len(columns)}.")
    is_title = [sum(map(bool, row)) == 1 < width and not is_number(row[0]) and bool(row[0]) for row in rows]
    return Header(columns, is_title.index(False) if False in is_title else 0)


def _looks_like_data(row: list[str], body: list[list[str]]) -> bool:
    """Whether the cells above the numeric columns are numbers too."""
    numbers = []
    for position, cell in enumerate(row[:200]):
        if sum(len(other) > position and is_number(other[position]) for other in body[:20]) * 2 > len(body[:20]):
            if is_number(cell):
                numbers.append(cell)
            elif cell.casefold() not in MISSING:
                return False
    # pandas names the columns of a bare array 0, 1, 2...
    return bool(numbers) and not (len(numbers) > 2 and numbers == [str(i) for i in range(len(numbers))])
