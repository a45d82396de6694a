"""Reading the body of a large text table with pyarrow, a chunk at a time.

A chunk is taken only if its rows are surely split as the csv module would split them. Its cells then go
to the same builders as any others, so the table is the same. Any other chunk is left to the csv module, which also
words the error.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abnet.base import limits
from abnet.base.arrays import Array, Codes, Flags, Indices
from abnet.stats.data.builder import TableBuilder

LARGE_BYTES = 2**20
"""A smaller file is read in less time than pyarrow takes to load."""
CHUNK_CHARS = 2**20
"""Each column of a chunk costs some calls, so that of a wide table is longer still."""
_COLUMNS_PER_CHUNK = 200
_NEWLINE, _QUOTE = b'\n"'


class Rows(NamedTuple):
    """Where the rows of a chunk stand. A quoted cell may make a row span several lines."""

    data: bytes
    bounds: Indices
    """Each row's first byte, and then the chunk's end."""
    lines: Indices
    """How many lines come before each of those."""

    def text(self, first: int, end: int = -1) -> str:
        return _decoded(self.data[self.bounds[first] : self.bounds[end]])


def is_large(path: Path) -> bool:
    return path.stat().st_size >= LARGE_BYTES


class BulkReader:
    """Reads a column as numbers for as long as it has only those, and else as a dictionary of its texts."""

    def __init__(self, table: TableBuilder, delimiter: str, width: int) -> None:
        self._table = table
        self._delimiter = delimiter
        self._names = list(map(str, range(width)))
        self.chunk_chars = CHUNK_CHARS * min(1 + len(table.columns) // _COLUMNS_PER_CHUNK, 16)
        self._blank_row = re.compile(rb'[\0- "\x80-\xff%s]*?\n' % re.escape(delimiter.encode()))
        self._all_nulls = table.missing_spellings
        self._nulls: set[str] = set()
        """The words that have been seen to stand for no number."""
        self._are_numbers = {
            position: column.takes_numbers and not column.raw for position, column in table.columns.items()
        }

    def rows_of(self, text: str) -> Rows | None:
        """Find a chunk's rows. Return None if one may be blank or too long, or if quotes or spaces are irregular."""
        delimiter = self._delimiter
        if text.startswith("\ufeff") or not (delimiter.isascii() and self._table.columns):
            return None
        if delimiter == " " and re.search(r"[^\S\n ]| [ \n]|\n |\A | \Z", text):
            return None
        data = (text if text.endswith("\n") else text + "\n").encode("utf-8", "surrogateescape")
        values = np.frombuffer(data, np.uint8)
        ends = np.flatnonzero(values == _NEWLINE)
        quotes = np.flatnonzero(values == _QUOTE) if '"' in text else np.empty(0, np.intp)
        # Every other quote must open a cell, or be the second half of an escaped one.
        before = values[quotes[::2] - 1]
        if len(quotes) % 2 or not ((before == ord(delimiter)) | (before == _NEWLINE) | (before == _QUOTE)).all():
            return None
        last_lines = np.flatnonzero(np.searchsorted(quotes, ends) % 2 == 0)
        bounds = np.append(0, ends[last_lines] + 1)
        if np.diff(bounds).max() > limits.CELL_CHARS or self._has_blank_row(data, bounds[:-1]):
            return None
        return Rows(data, bounds, np.append(0, last_lines + 1))

    def _has_blank_row(self, data: bytes, starts: Indices) -> bool:
        """Look closer only at the rows whose first two bytes might be those of a blank one."""
        values = np.frombuffer(data, np.uint8)
        first, second = (values[np.minimum(starts + step, len(data) - 1)] for step in range(2))
        is_suspect = (first == _NEWLINE) | (self._may_be_blank(first) & self._may_be_blank(second))
        return any(self._blank_row.match(data, start) for start in starts[is_suspect].tolist())

    def _may_be_blank(self, values: NDArray[np.uint8]) -> Flags:
        return (values <= ord(" ")) | (values >= 0x80) | (values == _QUOTE) | (values == ord(self._delimiter))

    def add(self, rows: Rows, lines_before: int) -> bool:
        """Add the rows to the table, unless they must be left to the csv module."""
        import pyarrow

        numeric = [position for position, is_number in self._are_numbers.items() if is_number]
        # Each try allows more: a word for missing that is new, and then any text.
        for as_numbers, nulls in ((numeric, self._nulls), (numeric, self._all_nulls), ([], set[str]())):
            with suppress(pyarrow.ArrowInvalid):
                columns = self._parse(rows.data, list(self._are_numbers), as_numbers, nulls)
                break
        else:
            return False
        self._hand_over(rows, columns, as_numbers, set(nulls))
        self._table.count_rows(lines_before + 1 + rows.lines[:-1])
        return True

    def _parse(self, data: bytes, positions: list[int], numeric: list[int], nulls: Iterable[str]) -> dict[int, Any]:
        import pyarrow
        from pyarrow import csv as arrow_csv

        names = [self._names[position] for position in positions]
        types = dict.fromkeys(names, pyarrow.dictionary(pyarrow.int32(), pyarrow.binary()))
        types |= {self._names[position]: pyarrow.float64() for position in numeric}
        columns = _read_columns(
            data,
            self._names,
            arrow_csv.ParseOptions(delimiter=self._delimiter, newlines_in_values=True),
            arrow_csv.ConvertOptions(
                column_types=types,
                include_columns=names,
                null_values=sorted(nulls),
                decimal_point=self._table.decimal or ".",
            ),
        )
        return dict(zip(positions, columns, strict=True))

    def _hand_over(self, rows: Rows, columns: dict[int, Any], numeric: list[int], nulls: set[str]) -> None:
        builders = self._table.columns
        numbers = {position: _floats(columns[position]) for position in numeric}
        gaps = {position: ~np.isfinite(values) for position, values in numbers.items() if not np.isfinite(values).all()}
        # pyarrow has words of its own for NaN and infinity, so a column with such a word is read again as text.
        odd = [position for position in gaps if np.count_nonzero(gaps[position]) > columns[position].null_count]
        columns |= self._parse(rows.data, odd, [], ()) if odd else {}
        for position, builder in builders.items():
            if position in numbers and position not in odd:
                builder.add_parsed(numbers[position])
            else:
                self._add_texts(position, columns[position])
        lacking = [position for position in gaps if position not in odd and columns[position].null_count]
        self._note_missing(rows, {position: gaps[position] for position in lacking}, nulls)

    def _note_missing(self, rows: Rows, gaps: dict[int, Flags], nulls: set[str]) -> None:
        """Tell each column which words stood in its gaps. If they may be several, those rows are read again."""
        builders = self._table.columns
        unsure = [position for position in gaps if not builders[position].has_seen(nulls) or nulls == self._all_nulls]
        if len(nulls) == 1 or not unsure:
            for position in unsure:
                builders[position].note_missing(nulls)
            return
        chosen = np.flatnonzero(np.logical_or.reduce([gaps[position] for position in unsure]))
        ends = zip(rows.bounds[chosen].tolist(), rows.bounds[chosen + 1].tolist(), strict=True)
        texts = self._parse(b"".join([b"\n", *(rows.data[first:end] for first, end in ends)]), unsure, [], ())
        for position, column in texts.items():
            codes = np.unique(_codes(column)[gaps[position][chosen]])
            words = [_decoded(column.dictionary[code].as_py()) for code in codes.tolist()]
            builders[position].note_missing(words)
            self._nulls.update(words)

    def _add_texts(self, position: int, column: Any) -> None:
        builder = self._table.columns[position]
        texts = list(map(_decoded, column.dictionary.to_pylist()))
        numbers = builder.add_texts(texts, _codes(column))
        self._are_numbers[position] = numbers is not None and builder.takes_numbers
        if numbers is not None:
            self._nulls.update(compress(texts, np.isnan(numbers)))


def _read_columns(data: bytes, names: list[str], parsing: Any, converting: Any) -> list[Any]:
    """Parse some rows in this thread, and return each column as one of pyarrow's arrays."""
    import pyarrow
    from pyarrow import csv as arrow_csv

    reading = arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1)
    table = arrow_csv.read_csv(pyarrow.BufferReader(data), reading, parsing, converting, pyarrow.system_memory_pool())
    return [column.chunk(0) for column in table.combine_chunks().columns]


def _decoded(cell: bytes) -> str:
    return cell.decode("utf-8", "surrogateescape")


def _floats(column: Any) -> Array:
    """Return a column with NaN for its nulls. pyarrow's own `to_numpy` would load pandas, which takes far longer."""
    validity, data = column.buffers()
    values = np.frombuffer(data, np.float64, len(column))
    if not column.null_count:
        return values
    return np.where(
        np.unpackbits(np.frombuffer(validity, np.uint8), count=len(column), bitorder="little"), values, np.nan
    )


def _codes(column: Any) -> Codes:
    return np.frombuffer(column.indices.buffers()[1], np.int32, len(column))


def read_pairs(text: str) -> tuple[Indices, Array] | None:
    """Return the numbers of `index:value` pairs between spaces, or None unless all are plainly such."""
    import pyarrow
    from pyarrow import csv as arrow_csv

    if not text.isascii() or "x" in text or "X" in text or "\t" in text:  # pyarrow takes hexadecimal, and trims tabs.
        return None
    if not text.strip():
        return None
    data = text.encode().replace(b" ", b"\n")
    try:
        indices, values = _read_columns(
            data,
            ["index", "value"],
            arrow_csv.ParseOptions(delimiter=":", quote_char=False),
            arrow_csv.ConvertOptions(
                column_types={"index": pyarrow.uint32(), "value": pyarrow.float64()}, null_values=[]
            ),
        )
    except pyarrow.ArrowInvalid:
        return None
    return np.frombuffer(indices.buffers()[1], np.uint32, len(indices)).astype(np.intp), _floats(values)
