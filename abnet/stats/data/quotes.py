"""Telling a quote that opens a cell from one that is only a character, such as a ditto mark or an inch sign."""

import re

from abnet.base.text import key
from abnet.stats.data.numbers import MISSING, is_number

_QUOTED_CELL = re.compile(r'(?<![^,;\t| \n])"(?:[^"]|"")*+"(?![^,;\t| \n])')
_SEPARATORS = str.maketrans(dict.fromkeys(",;\t| \n", "_"))


def without_separators(text: str) -> str:
    return text.translate(_SEPARATORS)


def outside_quotes(lines: list[str]) -> list[str]:
    """Return the rows of some lines, with no separator or line end left inside a quoted cell."""
    return _QUOTED_CELL.sub(lambda cell: without_separators(cell[0]), "\n".join(lines)).split("\n")


def joins_rows(row: list[str], delimiter: str) -> bool:
    """Return whether a cell that spans lines is rather some whole rows, which a stray quote has joined.

    That is so if each line, read without the quote, is a whole row with mostly numbers where the first has them.
    """
    for position, cell in enumerate(row):
        lines = [line.split(delimiter) for line in cell.split("\n")]
        if len(lines) == 1:
            continue
        first = row[:position] + lines[0]
        others = [cells for cells in (*lines[1:-1], lines[-1] + row[position + 1 :]) if "".join(cells).strip()]
        if len(first) < max(len(row), 2) or not others or any(len(cells) != len(first) for cells in others):
            continue
        numeric = [j for j, text in enumerate(first) if is_number(text.strip())]
        below = [cells[j].strip() for cells in others for j in numeric]
        if 2 * sum(is_number(text) or key(text) in MISSING for text in below) >= len(below):
            return True
    return False
