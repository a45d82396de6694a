"""Reading CSV, TSV and their relatives. The csv module does the parsing, or for a large file pyarrow."""

import csv
import re
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import IO

import numpy as np

from abnet.base import limits
from abnet.base.errors import DataError
from abnet.base.text import CHUNK_CHARS, clean, key, line_chunks, open_text, split_lines, text_chunks
from abnet.stats.data import bulk
from abnet.stats.data.builder import TableBuilder
from abnet.stats.data.decimal_marks import Evidence
from abnet.stats.data.header import SAMPLE_ROWS, Header, find_header
from abnet.stats.data.numbers import MISSING, is_number
from abnet.stats.data.quotes import joins_rows, outside_quotes, without_separators
from abnet.stats.data.table import LAST_ROWS, Request, Table, check_width

_FEW_ROWS = 8
"""The sample of a very wide file."""
_SAMPLE_CHARS = 2**17
_SMALL_CHUNK = 2**12
_SURELY_TOO_WIDE = 2**21
"""Characters of a line that is counted before it is sampled, since even a few such lines take seconds to split."""
_SEPARATOR_HINT = re.compile(r'"?sep=(.)"?[\s,;]*', re.IGNORECASE)


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    header: Header
    header_line: int
    decimal: str | None
    quoted_numbers: frozenset[str]


@dataclass
class _Chunk:
    """Rows that are not blank: as lines if they hold no quote, and otherwise already split."""

    numbers: Sequence[int]
    lines: list[str]
    rows: list[list[str]]
    empty: list[int]
    """The numbers of the rows that have cells, but nothing in them."""
    blank: list[int]
    """The numbers of the lines that have not even cells."""
    last_line: int

    def __getitem__(self, part: slice) -> "_Chunk":
        return _Chunk(self.numbers[part], self.lines[part], self.rows[part], self.empty, self.blank, self.last_line)

    def split(self, delimiter: str) -> list[list[str]]:
        return self.rows or [line.split(None if delimiter == " " else delimiter) for line in self.lines]


def read_delimited(path: Path, request: Request) -> Table:
    """Read a text table, after working out its separator and header from its first rows."""
    layout = _sniff(path, request)
    body = _read_body(path, layout, request, ())
    again = body.table.converted_too_soon()
    if again:
        body = _read_body(path, layout, request, again)
    table = body.table.finish()
    table.empty_rows = body.empty_rows
    if len(layout.header.names) == 1:  # A blank line is then a missing value, unless it only ends the file.
        last_row = table.row_numbers.max(initial=0)
        table.empty_rows = sorted([*body.empty_rows, *(number for number in body.blank_lines if number < last_row)])
    table.last_texts = body.last_texts
    table.quoted_numbers = layout.quoted_numbers
    if layout.header.warning:
        table.warn(layout.header.warning)
    return table


def _read_body(path: Path, layout: _Layout, request: Request, as_written: Container[int]) -> "_Body":
    body = _Body(path.name, layout, request, as_written)
    with open_text(path, request.encoding) as file:
        for text in text_chunks(file, path.name, _SMALL_CHUNK):
            body.add(text, file)
            if body.has_begun:
                break
        if bulk.is_large(path):
            body.table.expect(body.rows_in(path.stat().st_size))
            reader = bulk.BulkReader(body.table, layout.delimiter, len(layout.header.names))
            for text in text_chunks(file, path.name, reader.chunk_chars):
                body.add_in_bulk(text, file, reader)
        for text in text_chunks(file, path.name, CHUNK_CHARS):
            body.add(text, file)
    return body


class _Body:
    """The rows below the header, as they are read."""

    def __init__(self, label: str, layout: _Layout, request: Request, as_written: Container[int]) -> None:
        self._label = label
        self._layout = layout
        self._lines_done = 0
        self._rows_to_skip = layout.header.rows_above_data
        self.table = TableBuilder(label, layout.header.names, request, layout.decimal, layout.delimiter, as_written)
        self.empty_rows: list[int] = []
        self.blank_lines: list[int] = []
        self.last_texts: list[list[str]] = []

    @property
    def has_begun(self) -> bool:
        return bool(self.last_texts)

    def rows_in(self, size_bytes: int) -> int:
        """Return generously how many rows a file of this size has, if they are like the last that were read."""
        row_bytes = sum(len(cell) + 1 for row in self.last_texts for cell in row) / max(len(self.last_texts), 1)
        return int(1.1 * size_bytes / max(row_bytes, 2 * len(self._layout.header.names), 1))

    def add_in_bulk(self, text: str, file: IO[str], reader: bulk.BulkReader) -> None:
        """Add some whole lines by the reader, if it can take them."""
        delimiter = self._layout.delimiter
        rows = reader.rows_of(text)
        if rows is None and text.count('"') % 2:
            text += _rest_of_cell(file)
            rows = reader.rows_of(text)
        width = len(self._layout.header.names)
        if rows is None or _may_join_rows(rows, delimiter, width) or not reader.add(rows, self._lines_done):
            self.add(text, file)
            return
        self._lines_done += int(rows.lines[-1])
        last_lines = split_lines(rows.text(max(len(rows.bounds) - 1 - LAST_ROWS, 0)))
        self._keep_last(_chunk_of(self._label, last_lines, (), delimiter, 1).split(delimiter))

    def add(self, text: str, file: IO[str]) -> None:
        """Add some whole lines. A quoted cell may run on past them, and then draws on the file."""
        delimiter = self._layout.delimiter
        chunk = _chunk_of(self._label, split_lines(text), file, delimiter, self._lines_done)
        self._lines_done = chunk.last_line
        self.empty_rows += [number for number in chunk.empty if number > self._layout.header_line]
        self.blank_lines += [number for number in chunk.blank if number > self._layout.header_line]
        skipped = min(self._rows_to_skip, len(chunk.numbers))
        self._rows_to_skip -= skipped
        self._add_rows(chunk[skipped:].split(delimiter), chunk.numbers[skipped:])

    def _add_rows(self, rows: list[list[str]], numbers: Sequence[int]) -> None:
        width = len(self._layout.header.names)
        for number, row in zip(numbers, rows, strict=True):
            if len(row) != width and (len(row) < width or "".join(row[width:]).strip()):
                raise DataError(
                    f"{self._label}, row {number} has {len(row)} cells, but the table has {width} columns. "
                    "Look for a separator inside a value, a line cut short or a note below the table."
                )
        self.table.add_rows(rows, numbers)
        self._keep_last(rows)

    def _keep_last(self, rows: list[list[str]]) -> None:
        stripped = [[cell.strip(" ") for cell in row] for row in rows[-LAST_ROWS:]]
        self.last_texts = (self.last_texts + stripped)[-LAST_ROWS:]


def _small_chunks(path: Path, request: Request, delimiter: str) -> Iterator[_Chunk]:
    with open_text(path, request.encoding) as file:
        done = 0
        for lines in line_chunks(file, path.name, _SMALL_CHUNK):
            chunk = _chunk_of(path.name, lines, file, delimiter, done)
            done = chunk.last_line
            yield chunk


def _chunk_of(label: str, lines: list[str], more: Iterable[str], delimiter: str, done: int) -> _Chunk:
    """Return the rows of some lines that follow `done` others."""
    if done == 0 and _SEPARATOR_HINT.fullmatch(lines[0]):
        lines[0] = ""
    longest = max(lines, key=len)
    if len(longest) > limits.COLUMNS and '"' not in longest:
        _check_cells(label, longest, delimiter)
    if '"' in "".join(lines):
        return _quoted_chunk(label, lines, more, delimiter, done)
    blank = delimiter + " \t\x1a\xa0"
    last = done + len(lines)
    if all(lines) and {line[0] for line in lines}.isdisjoint(blank):
        return _Chunk(range(done + 1, last + 1), lines, [], [], [], last)
    kept = [i for i, line in enumerate(lines) if line.strip(blank)]
    skipped = sorted(set(range(len(lines))) - set(kept))
    empty = [done + i + 1 for i in skipped if delimiter in lines[i].strip(" ")]
    others = [done + i + 1 for i in skipped if delimiter not in lines[i].strip(" ")]
    return _Chunk([done + i + 1 for i in kept], [lines[i] for i in kept], [], empty, others, last)


def _quoted_chunk(label: str, lines: list[str], more: Iterable[str], delimiter: str, done: int) -> _Chunk:
    reader = csv.reader(chain((line + "\n" for line in lines), more), delimiter=delimiter, skipinitialspace=True)
    numbers = []
    rows = []
    empty = []
    blank = []
    while (start := reader.line_num) < len(lines):
        try:
            row = next(reader)
        except csv.Error:
            problem = f"a quote is never closed, or a cell is over the limit of {limits.CELL_CHARS:,} characters"
            raise DataError(f"{label}, row {done + start + 1}: {problem}.") from None
        if reader.line_num > start + 1 and joins_rows(row, delimiter):
            raise DataError(
                f"{label}, row {done + start + 1}: a quote is never closed in that row, and would join it to the rows "
                'below. Remove the quote, or write the cell in quotes with each of its own doubled, as in "5""".'
            )
        if "".join(row).strip():
            numbers.append(done + start + 1)
            rows.append(row)
        elif lines[start].strip(" "):
            empty.append(done + start + 1)
        else:
            blank.append(done + start + 1)
    return _Chunk(numbers, [], rows, empty, blank, done + reader.line_num)


def _may_join_rows(rows: bulk.Rows, delimiter: str, width: int) -> bool:
    """Look closer only at the rows that span lines, and have the separators of at least two."""
    spanning = np.flatnonzero(np.diff(rows.lines) > 1)
    if not len(spanning):
        return False
    separators = np.flatnonzero(np.frombuffer(rows.data, np.uint8) == ord(delimiter))
    counts = np.diff(np.searchsorted(separators, rows.bounds))
    suspects = (rows.text(row, row + 1) for row in spanning[counts[spanning] >= width].tolist())
    return any(joins_rows(next(csv.reader([text], delimiter=delimiter)), delimiter) for text in suspects)


def _rest_of_cell(file: IO[str]) -> str:
    """Return the lines up to the one that closes a quote, or enough of them to show that none does."""
    rest = ""
    while rest.count('"') % 2 == 0 and len(rest) <= limits.CELL_CHARS and (line := file.readline()):
        rest += line
    return rest


def _sniff(path: Path, request: Request) -> _Layout:
    with open_text(path, request.encoding) as file:
        filled = filter(str.strip, chain.from_iterable(line_chunks(file, path.name, _SMALL_CHUNK)))
        lines = list(islice(filled, _FEW_ROWS))
        count = max(min(SAMPLE_ROWS, _SAMPLE_CHARS // max(map(len, lines), default=1)), _FEW_ROWS)
        lines += islice(filled, count - _FEW_ROWS)
    longest = max(lines, key=len, default="")
    if len(longest) > _SURELY_TOO_WIDE:
        _check_cells(path.name, longest, max("\t;|, ", key=longest.count))
    hint = _SEPARATOR_HINT.fullmatch(lines[0]) if lines else None
    delimiter = hint[1] if hint else _delimiter(lines, request)
    chunks = (chunk[:count] for chunk in _small_chunks(path, request, delimiter))
    numbered = list(islice((pair for c in chunks for pair in zip(c.numbers, c.split(delimiter), strict=True)), count))
    numbers = [number for number, _ in numbered]
    sample = [row for _, row in numbered]
    header = find_header(path.name, sample, numbers, request, _has_r_row_names(lines, delimiter))
    body = sample[header.rows_above_data :]
    above = header.rows_above_data
    wanted = [
        j
        for j, name in enumerate(header.names)
        if request.keeps(name) and request.is_used(name) and key(name) not in request.categorical
    ]
    cells = {row[j] for row in body for j in wanted if j < len(row)}
    decimal = "." if delimiter != ";" and not any("," in cell and is_number(clean(cell)) for cell in cells) else None
    if decimal is None:
        evidence = Evidence()
        evidence.add((clean(cell), 1) for cell in cells)
        decimal = evidence.own_mark if len(evidence.sure) == 1 else None
    quoted_numbers = _quoted_numbers(lines[len(lines) // 2 :], delimiter, header.names)
    return _Layout(delimiter, header, numbers[above - 1] if above else 0, decimal, quoted_numbers)


def _quoted_numbers(lines: list[str], delimiter: str, names: list[str]) -> frozenset[str]:
    """Return the keys of the columns whose whole numbers are in quotes, if other numbers are not."""
    marked = [re.sub(r'"([-+\d.,eE]*\d)"', r'"\1 quoted"', line) for line in lines]
    if marked == lines:
        return frozenset()
    try:
        rows = [row for row in csv.reader(marked, delimiter=delimiter) if len(row) == len(names)]
    except csv.Error:
        return frozenset()
    columns = dict(zip(names, zip(*rows, strict=True), strict=False))
    if not any(is_number(cell) for cells in columns.values() for cell in cells):
        return frozenset()
    present = {name: [cell for cell in cells if key(cell) not in MISSING] for name, cells in columns.items()}
    is_quoted = re.compile(r"-?\d+ quoted").fullmatch
    return frozenset(key(name) for name, cells in present.items() if cells and all(map(is_quoted, cells)))


def _check_cells(label: str, line: str, delimiter: str) -> None:
    """Refuse a line with too many cells, before it is split. Separators that only pad it do not count."""
    if delimiter != " " or len(line) > _SURELY_TOO_WIDE:
        check_width(label, line.rstrip(delimiter).count(delimiter) + 1)


def _has_r_row_names(lines: list[str], delimiter: str) -> bool:
    pattern = re.compile(rf'"\d+"{re.escape(delimiter)}(?:.*{re.escape(delimiter)})?-?\d')
    return len(lines) > 1 and all(line.startswith('"') for line in lines) and bool(pattern.match(lines[-1]))


def _delimiter(lines: list[str], request: Request) -> str:
    """Return the separator that shows the expected names, and gives the most rows the same number of cells.

    Commas lose a tie: they may be decimal marks.
    """
    lines = outside_quotes(lines)
    expected = {without_separators(name).strip("_") for name in request.expected if request.may_pick_header}

    def merit(delimiter: str) -> tuple[bool, int]:
        if not any(delimiter in line for line in lines):
            return False, 0
        try:
            rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            rows = [line.split(delimiter) for line in lines]
        cells, count = Counter(len(row) for row in reversed(rows)).most_common(1)[0] if rows else (0, 0)
        count += len(rows[0]) == cells - 1 > 1  # A header above row names.
        if cells < 2 or (delimiter == " " and not count == len(lines) > 1):
            return False, 0
        named = (row for row in rows if len(row) >= max(cells - 1, 2))
        headers = ({without_separators(key(cell)).strip("_") for cell in row} for row in islice(named, 3))
        return bool(expected) and any(expected <= header for header in headers), count

    merits = {delimiter: merit(delimiter) for delimiter in "\t;|,"}
    best = max(merits, key=merits.__getitem__)
    if merits[best][0] or merit(" ") <= (False, len(lines) * bool(merits[best][1])):
        return best if merits[best][1] else ","
    return " "
