"""How large a workbook's sheets would be in memory, told from their XML before a reader loads them."""

import re
from typing import IO
from xml.etree import ElementTree

from abnet.base import limits
from abnet.base.errors import DataError, quoted

_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>')
_CHARS_PER_CELL = 32
"""A cell takes about this many bytes, so a repeated text of this length counts as one cell more."""


def check_xlsx_sheet(label: str, name: str, part: IO[bytes]) -> None:
    """Refuse a sheet whose few cells lie far apart."""
    cells = 0
    letters = set()
    rows = set()
    rest = b""
    while chunk := part.read(2**22):
        text, opening, rest = (rest + chunk).rpartition(b"<")
        rest = opening + rest[:1000]
        found = _CELL.findall(text)
        if found:
            cells += len(found)
            letters |= {column for column, _ in found}
            rows |= {extreme(int(row) for _, row in found) for extreme in (min, max)}
    columns = [sum((letter - 64) * 26**i for i, letter in enumerate(reversed(column))) for column in letters]
    area = (max(rows) - min(rows) + 1) * (max(columns) - min(columns) + 1) if cells else 0
    if area > max(limits.SHEET_CELLS, 10 * cells):
        far = max(letters, key=lambda column: (len(column), column)).decode()
        raise DataError(
            f"The sheet {quoted(name)} of {label} reaches column {far} and row {max(rows)}, though nearly "
            f"empty, which is over the limit of {limits.SHEET_CELLS:,} cells. Delete the stray cell."
        )


def check_ods(label: str, content: IO[bytes]) -> None:
    """Refuse an OpenDocument file whose repeats make far more cells than it spells out. All its sheets are loaded."""
    written = 0
    loaded = 0
    next_row = 0
    height = 0
    width = 0
    for _, element in ElementTree.iterparse(content):
        if element.tag.endswith("}table"):
            loaded += height * width
            next_row = height = width = 0
        elif element.tag.endswith("}table-row"):
            repeats = _count(element, "number-rows-repeated")
            next_row += repeats
            filled, reach, chars = _row_extent(element)
            written += filled
            loaded += repeats * chars // _CHARS_PER_CELL
            height = next_row if filled else height
            width = max(width, reach)
            element.clear()
        if loaded + height * width > max(limits.SHEET_CELLS, 10 * written):
            raise DataError(
                f"{label} repeats or scatters {written:,} cells over {loaded + height * width:,}, which is over the "
                f"limit of {limits.SHEET_CELLS:,} cells. If it is a real table, save it as CSV."
            )


def _row_extent(row: ElementTree.Element) -> tuple[int, int, int]:
    """Return a row's cells that have content, the last column that they reach, and their characters with repeats."""
    filled = 0
    column = 0
    reach = 0
    chars = 0
    for cell in row:
        repeats = _count(cell, "number-columns-repeated")
        column += repeats
        if len(cell) or any("value" in name or name.endswith("}formula") for name in cell.attrib):
            filled += 1
            reach = column
            spaces = sum(_count(space, "c") for space in cell.iterfind(".//{*}s"))
            chars += repeats * (spaces + sum(map(len, [*cell.itertext(), *cell.attrib.values()])))
    return filled, reach, chars


def _count(element: ElementTree.Element, attribute: str) -> int:
    text = next((value for name, value in element.items() if name.endswith("}" + attribute)), "1")
    return int(text[:30]) if text.isdecimal() else 1
