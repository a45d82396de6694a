"""CSV, TSV and their relatives. The csv module and NumPy do the parsing."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from abnet.base.errors import DataError
from abnet.base.text import clean, line_chunks, open_text
from abnet.data.cells import TableBuilder
from abnet.data.header import SAMPLE_ROWS, Header, find_header
from abnet.data.numbers import decimal_votes
from abnet.data.table import Request, Table

_FEW_ROWS = 8
"""The sample of a very wide file."""
_SEPARATOR_HINT = re.compile(r'"?sep=(.)"?[\s,;]*', re.IGNORECASE)


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    header: Header
    decimal: str | None
    padded: bool
    """Whether rows end in a separator."""


@dataclass
class _Chunk:
    """Rows that are not blank: as lines if they hold no quote, and otherwise already split."""

    numbers: list[int]
    lines: list[str]
    rows: list[list[str]]

    def __getitem__(self, part: slice) -> "_Chunk":
        return _Chunk(self.numbers[part], self.lines[part], self.rows[part])

    def split(self, delimiter: str) -> list[list[str]]:
        return self.rows or [line.split(None if delimiter == " " else delimiter) for line in self.lines]


def read_delimited(path: Path, request: Request) -> Table:
    layout = _sniff(path, request)
    width = len(layout.header.names)
    table = TableBuilder(path.name, layout.header.names, request, layout.decimal)
    for chunk in _data_chunks(path, request, layout):
        if chunk.lines and (request.decimal or layout.decimal) == "." and _add_plain(table, chunk, layout):
            continue
        rows = chunk.split(layout.delimiter)
        for number, row in zip(chunk.numbers, rows, strict=True):
            if len(row) != width and (len(row) < width or "".join(row[width:]).strip()):
                raise DataError(
                    f"{path.name}, row {number} has {len(row)} cells, but the table has {width} columns. "
                    "Look for a separator inside a value, a line cut short or a note below the table."
                )
        table.add_rows(rows, chunk.numbers)
    return table.finish()


def count_delimited(path: Path, request: Request) -> int:
    return sum(len(chunk.numbers) for chunk in _data_chunks(path, replace(request, block=None), _sniff(path, request)))


def _add_plain(table: TableBuilder, chunk: _Chunk, layout: _Layout) -> bool:
    """The fast path, for lines whose wanted cells are all plain numbers."""
    width, delimiter = len(layout.header.names), layout.delimiter
    everything = len(table.columns) == width
    if layout.padded or not table.columns:
        return False
    if not everything and any(line.count(delimiter) != width - 1 for line in chunk.lines):
        return False
    try:
        wanted = None if everything else list(table.columns)
        numbers = np.loadtxt(chunk.lines, delimiter=delimiter, comments=None, usecols=wanted, ndmin=2)
    except ValueError:
        return False
    if numbers.shape != (len(chunk.lines), len(table.columns)):
        return False
    table.add_block(numbers, chunk.numbers)
    return True


def _data_chunks(path: Path, request: Request, layout: _Layout) -> Iterator[_Chunk]:
    first = -layout.header.rows_above_data
    for chunk in _chunks(path, request, layout.delimiter):
        if request.block and first >= request.block[1]:
            return
        yield chunk[max(-first, 0) :][request.within_block(max(first, 0))]
        first += len(chunk.numbers)


def _chunks(path: Path, request: Request, delimiter: str) -> Iterator[_Chunk]:
    blank = delimiter + " \t\x1a\xa0"
    with open_text(path, request.encoding) as file:
        done = 0
        for lines in line_chunks(file, path.name):
            if done == 0 and _SEPARATOR_HINT.fullmatch(lines[0]):
                lines[0] = ""
            if not any('"' in line for line in lines):
                kept = [i for i, line in enumerate(lines) if line.strip(blank)]
                yield _Chunk([done + i + 1 for i in kept], [lines[i] for i in kept], [])
                done += len(lines)
                continue
            # A quoted cell may run on past the chunk, so the reader can draw on the file too.
            source = chain((line + "\n" for line in lines), file)
            reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
            chunk = _Chunk([], [], [])
            while (start := reader.line_num) < len(lines):
                try:
                    row = next(reader)
                    if reader.line_num > start + 1 and _swallowed_rows(row, delimiter):
                        raise csv.Error
                except csv.Error:
                    problem = "a quote is never closed, or a cell is longer than 131,072 characters"
                    raise DataError(f"{path.name}, row {done + start + 1}: {problem}.") from None
                if "".join(row).strip():
                    chunk.numbers.append(done + start + 1)
                    chunk.rows.append(row)
            done += reader.line_num
            yield chunk


def _swallowed_rows(row: list[str], delimiter: str) -> bool:
    inner = [line for cell in row for line in cell.split("\n")[1:-1]]
    return bool(inner) and all(line.count(delimiter) >= max(len(row) - 1, 1) for line in inner)


def _sniff(path: Path, request: Request) -> _Layout:
    with open_text(path, request.encoding) as file:
        filled = filter(str.strip, chain.from_iterable(line_chunks(file, path.name)))
        lines = list(islice(filled, _FEW_ROWS))
        count = SAMPLE_ROWS if max(map(len, lines), default=0) < 10_000 else _FEW_ROWS
        lines += islice(filled, count - _FEW_ROWS)
    hint = _SEPARATOR_HINT.fullmatch(lines[0]) if lines else None
    delimiter = hint[1] if hint else _delimiter(lines)
    rows = (row for chunk in _chunks(path, request, delimiter) for row in chunk[:count].split(delimiter))
    sample = list(islice(rows, count))
    header = find_header(path.name, sample, request)
    body = sample[header.rows_above_data :]
    cells = [clean(cell) for row in body for cell in row[:200]]
    votes = decimal_votes(cells)
    decimal = next(iter(votes)) if len(votes) == 1 else None
    if not votes and delimiter != ";" and not any("," in cell and cell[-1].isdigit() for cell in cells):
        decimal = "."
    return _Layout(delimiter, header, decimal, any(len(row) > len(header.names) for row in body))


def _delimiter(lines: list[str]) -> str:
    """The separator that gives the most rows the same number of cells. Commas lose a tie: they may be decimal marks."""

    def agreement(delimiter: str) -> int:
        if not any(delimiter in line for line in lines):
            return 0
        try:
            rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            rows = [line.split(delimiter) for line in lines]
        cells, count = Counter(len(row) for row in reversed(rows)).most_common(1)[0] if rows else (0, 0)
        return count if cells > 1 else 0

    best = max("\t;|,", key=agreement)
    if agreement(best):
        return best
    return " " if agreement(" ") == len(lines) > 1 else ","
