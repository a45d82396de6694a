"""Finding the header among the first rows of a table."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from abnet.base.errors import DataError
from abnet.base.text import key
from abnet.stats.data.numbers import MISSING, is_number
from abnet.stats.data.table import Request

SAMPLE_ROWS = 200
_WIDEST_LOOK = 200
"""Columns that are looked at to tell a header from data."""
_ID = re.compile(r"(?i:(?:.*[\W_])?(?:id|nr|no|num|key|index|row|record|mrn)|patient|subject|case|#)|.*[a-z]I[dD]")
_UNNAMED = re.compile(r"Unnamed: \d+|\.\.\.\d+|__index_level_\d+__")


class Header(NamedTuple):
    names: list[str]
    """Empty for a column without a name, which is never used."""
    rows_above_data: int
    warning: str = ""


def name_or_blank(name: str) -> str:
    """Return the name, or a blank if it is one that pandas or R invents for an index column."""
    return "" if _UNNAMED.fullmatch(name.strip()) else name


def _extent(row: Sequence[str]) -> int:
    return next((len(row) - i for i, cell in enumerate(reversed(row)) if cell), 0)


def is_id_name(name: str) -> bool:
    return bool(_ID.fullmatch(name.strip()))


def find_header(
    label: str, sample: list[list[str]], row_numbers: Sequence[int], request: Request, quotes_first_number: bool = False
) -> Header:
    """Find the header in `sample`, the first rows that are not blank.

    `quotes_first_number` marks R's row names, as R alone quotes the first number of a row and not the others.
    """
    rows = [list(map(str.strip, row)) for row in sample]
    if not rows:
        raise DataError(f"{label} is empty.")
    usual = Counter(len(row) for row in reversed(rows[len(rows) // 3 :])).most_common(1)[0][0]
    width = max(_extent(row[:usual]) for row in rows)
    import_ids = next((i for i, row in enumerate(rows[:3]) if i and row[0].startswith('{"ImportId"')), None)
    if import_ids:  # Qualtrics puts each question's text and its id below the names.
        return Header(sample[0][:width], import_ids + 1)
    at = _header_row(rows, row_numbers, request, width)
    if request.columns is not None and not _is_header(rows, at, request):
        return _given(label, rows, request.columns, usual, width)
    is_expected = request.may_pick_header and request.expected & {key(c) for c in rows[at] if not is_number(c)}
    if not is_expected and _looks_like_data(rows[at], rows[at + 1 :]):
        raise DataError(f"{label} has no header: its first row holds numbers. Name its columns with --columns.")
    names = [name_or_blank(name) for name in sample[at][: _extent(rows[at])]]
    warning = ""
    body = rows[at + 1 :]
    if body and len(rows[at]) == usual - 1:
        # R's write.table leaves the row names out of the header. So does a file whose last column has no name.
        firsts = [row[0] for row in body]
        lasts = [_extent(row) == usual for row in body]
        may_be_names = len(set(firsts)) == len(firsts) and not is_id_name(rows[at][0])
        if quotes_first_number or all(lasts[:3]) or (may_be_names and any(lasts)):
            names.insert(0, "")
        if not quotes_first_number and (any(lasts) or (may_be_names and firsts[:3] == ["1", "2", "3"])):
            reading = "last column was taken to have no name" if names[0] else "first column was taken for row names"
            warning = f"{label} has one name fewer than cells in a row, so its {reading}."
    return Header(names + [""] * (width - len(names)), at + 1, warning)


def numeric_positions(rows: list[list[str]]) -> list[int]:
    """Return the columns in which most of the later rows hold a number."""
    later = rows[len(rows) // 2 :][:20]
    counts = Counter(j for row in later for j, cell in enumerate(row[:_WIDEST_LOOK]) if is_number(cell.strip()))
    return [j for j, count in counts.items() if 2 * count > len(later)]


def _header_row(rows: list[list[str]], row_numbers: Sequence[int], request: Request, width: int) -> int:
    filled = [sum(map(bool, row)) for row in rows]
    # A title fills few cells. A header fills nearly all, but may leave an index or a note unnamed.
    enough = max(min(2, width), (max(filled) + 1) // 2 if request.columns else max(filled) * 2 // 3)
    first = next((i for i, count in enumerate(filled) if count >= enough), 0)
    numeric = numeric_positions(rows)

    def is_data(row: list[str]) -> bool:
        cells = [row[j] for j in numeric if j < len(row)]
        numbers = sum(map(is_number, cells))
        return 2 * numbers > len(numeric) and numbers + sum(key(cell) in MISSING for cell in cells) == len(numeric)

    first_data = next((i for i in range(first + 1, len(rows)) if is_data(rows[i])), first + 1)

    def heads_a_block(i: int) -> bool:
        """Return whether a row follows a blank line or a thin row, and has only words that never come again."""
        is_apart = row_numbers[i] > row_numbers[i - 1] + 1 or filled[i - 1] < filled[i]
        cells = {(j, cell) for j, cell in enumerate(rows[i]) if cell}
        is_text = not any(is_number(cell) or key(cell) in MISSING for _, cell in cells)
        return is_apart and is_text and all(cells.isdisjoint(enumerate(row)) for row in rows[i + 1 :])

    is_spaced = first_data + 1 < len(rows) and row_numbers[first_data + 1] > row_numbers[first_data] + 1
    later = (i for i in range(first_data - 1, first, -1) if filled[i] >= enough and not is_spaced and heads_a_block(i))
    at = next(later, first)
    if not (request.may_pick_header and request.expected):
        return at

    def merit(i: int) -> tuple[int, bool, int, int]:
        found = len(request.expected.intersection(map(key, rows[i]))) * (filled[i] >= min(2, width))
        return found, i == at, filled[i] if found else 0, -i

    return max(range(min(max(first_data, first + 10), len(rows))), key=merit)


def _is_header(rows: list[list[str]], at: int, request: Request) -> bool:
    found = {key(cell) for cell in rows[at] if cell}
    return len(found & set(map(key, request.columns or ()))) * 2 > len(found)


def _given(label: str, rows: list[list[str]], columns: list[str], usual: int, width: int) -> Header:
    if not width <= len(columns) <= usual:
        raise DataError(f"{label} has {width} columns, but --columns names {len(columns)}.")
    is_title = [sum(map(bool, row)) == 1 < width and not is_number(row[0]) and bool(row[0]) for row in rows]
    return Header(columns, is_title.index(False) if False in is_title else 0)


def _looks_like_data(row: list[str], body: list[list[str]]) -> bool:
    """Return whether the cells above the numeric columns are numbers too."""
    numbers = []
    for position, cell in enumerate(row[:_WIDEST_LOOK]):
        if sum(len(other) > position and is_number(other[position]) for other in body[:20]) * 2 > len(body[:20]):
            if is_number(cell):
                numbers.append(cell)
            elif cell.casefold() not in MISSING:
                return False
    # pandas names the columns of a bare array 0, 1, 2...
    return bool(numbers) and not (len(numbers) > 2 and numbers == [str(i) for i in range(len(numbers))])
