"""Turning cells into one column, a chunk at a time. Text is parsed here; a value that has a type never is."""

import numbers as number_types
from collections.abc import Iterable, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import cache, cached_property
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abnet.base.arrays import Array, Codes, Flags, Indices
from abnet.base.text import clean, key
from abnet.stats.data.decimal_marks import OTHER, Evidence
from abnet.stats.data.numbers import EXACT_WHOLES, is_number, label_key, long_code, number_label, read_number, widened
from abnet.stats.data.table import Column, Labels, Request


class GrowingArray:
    """Writes each chunk straight into its place. Joining the chunks at the end would hold every value twice."""

    def __init__(self, dtype: type[np.generic], blank: float) -> None:
        self._values: NDArray[Any] = np.empty(0, dtype)
        self._blank = blank
        self._size = 0
        self.expected = 0
        """About how long it will be. Memory that is never written costs nothing."""

    def put(self, start: int, values: NDArray[Any]) -> None:
        """Write some values from `start` on. Any rows that were skipped are blank."""
        end = start + len(values)
        if end > len(self._values):
            larger = np.empty(max(end, self.expected, 2 * len(self._values)), self._values.dtype)
            larger[: self._size] = self._values[: self._size]
            self._values = larger
        self._values[self._size : start] = self._blank
        self._values[start:end] = values
        self._size = end

    def up_to(self, rows: int) -> NDArray[Any]:
        self.put(rows, self._values[:0])
        return self._values[:rows]


_SAMPLE = 50


@cache
def as_nan(words: frozenset[str]) -> dict[str, str]:
    return {spelling: "nan" for word in words for spelling in (word, word.upper())}


def is_typed_number(cell: Any) -> bool:
    return isinstance(cell, float | int | Decimal | number_types.Real) and not isinstance(cell, bool)


def cell_text(cell: Any) -> str:
    """Return a cell of any type as text, which is empty for a missing one."""
    if isinstance(cell, str):
        return cell
    if is_typed_number(cell):
        if _is_long(cell):
            return format(Decimal(str(cell)), "f")
        return "" if cell != cell else number_label(_as_float(cell))
    if isinstance(cell, bytes):
        return cell.decode("utf-8", "surrogateescape")
    return "" if cell is None or type(cell).__name__ in ("NaTType", "NAType", "MaskedConstant") else str(cell)


def _as_float(cell: Any) -> float:
    return float(str(cell)) if isinstance(cell, np.float32 | np.float16 | int) else float(cell)


class ColumnBuilder:
    """Builds one column.

    Plain numbers are converted as they come, and other cells wait until the whole column can say what they mean.
    """

    def __init__(self, name: str, request: Request, decimal: str | None) -> None:
        """Start an empty column.

        `decimal` is the mark with which plain numbers may be converted at once, if there is one.
        """
        self.name = name
        self.is_categorical = key(name) in request.categorical
        self.raw: dict[str, int] = {}
        self._request = request
        self._decimal = decimal
        self._rows = 0
        self._numbers = GrowingArray(np.float64, np.nan)
        self._codes = GrowingArray(np.int32, -1)
        """Positions in `raw`, for the rows that are not numbers."""
        self._words: set[str] = set()
        self._declared: Column | None = None
        self.was_parsed_in_bulk = False
        self._parsed = Evidence()
        """Of the first few cells of each chunk that was converted at once, until one of them is sure."""

    def expect(self, rows: int) -> None:
        self._numbers.expected = self._codes.expected = rows

    def _append(self, numbers: Array | None, codes: Codes | None) -> None:
        start = self._rows
        for store, values in ((self._numbers, numbers), (self._codes, codes)):
            if values is not None:
                store.put(start, values)
                self._rows = start + len(values)

    def add_numbers(self, numbers: NDArray[Any]) -> None:
        """Add an array of any numeric type, which may be masked."""
        values = np.ma.getdata(numbers)
        if self.is_categorical and values.dtype.kind in "iu" and (abs(widened(values)) >= EXACT_WHOLES).any():
            self.add_cells(numbers.tolist())
            return
        wide = widened(values)
        if np.ma.is_masked(numbers):
            wide[np.ma.getmaskarray(numbers)] = np.nan
        self._append(wide, None)

    def add_coded(self, texts: Sequence[str], positions: Indices) -> None:
        """Add cells of text that come as the distinct texts and each row's position among them, or -1."""
        self._append(None, np.append(self._coded(texts), np.int32(-1))[positions])

    def add_texts(self, cells: Sequence[str], positions: Codes | None = None) -> Array | None:
        """Add cells of text, as numbers if all of them are plain ones, and then return those numbers.

        With `positions`, `cells` are the distinct texts, and that has each row's place among them.
        """
        numbers = self._plain_numbers(cells)
        if numbers is None:
            codes = self._coded(cells)
            self._append(None, codes if positions is None else codes[positions])
        else:
            self.add_parsed(numbers if positions is None else numbers[positions])
            self.note_missing(compress(cells, np.isnan(numbers)))
            if not self._parsed.sure:
                self._parsed.add((cell.strip(" "), 1) for cell in cells[:_SAMPLE])
        return numbers

    def _plain_numbers(self, cells: Sequence[str]) -> Array | None:
        joined = "".join(cells)
        if "_" in joined or ("." in joined and self._decimal != ".") or not joined.isascii() or self.is_categorical:
            return None
        nans = as_nan(self._request.missing_words)
        bare = [cell.strip(" ") for cell in cells] if " " in joined else cells
        plain = [cell.replace(",", ".") for cell in bare] if self._decimal == "," else bare
        try:
            return np.fromiter(map(float, map(nans.get, bare, plain)), np.float64, len(cells))
        except ValueError:
            return None

    @property
    def takes_numbers(self) -> bool:
        """Return whether every plain number may be converted before the whole column is known."""
        return self._decimal is not None and not self.is_categorical

    def add_parsed(self, numbers: Array) -> None:
        """Add numbers that were converted from text, which is then lost."""
        self._append(numbers, None)
        self.was_parsed_in_bulk = True

    def note_missing(self, cells: Iterable[str]) -> None:
        """Remember those of some cells that are words for missing, so that a warning can name them."""
        self._words |= self._missing_among(cells)

    def has_seen(self, cells: Iterable[str]) -> bool:
        return self._missing_among(cells) <= self._words

    def _missing_among(self, cells: Iterable[str]) -> set[str]:
        return as_nan(self._request.missing_words).keys() & {cell.strip(" ") for cell in cells} - {""}

    def add_cells(self, cells: Sequence[Any], positions: Indices | None = None) -> None:
        """Add cells of any type, as a spreadsheet or a list holds them. `positions` is as for `add_texts`."""
        typed = np.fromiter(map(is_typed_number, cells), bool, len(cells))
        if self.is_categorical:
            typed &= ~np.fromiter(map(_is_long, cells), bool, len(cells))
        numbers = np.full(len(cells), np.nan)
        codes = np.full(len(cells), -1, np.int32)
        numbers[typed] = list(map(_as_float, compress(cells, typed)))
        codes[~typed] = self._coded(map(cell_text, compress(cells, ~typed)))
        rows = slice(None) if positions is None else positions
        self._append(numbers[rows], codes[rows])

    def declare(self, levels: Sequence[Any], codes: Indices, is_ordered: bool, values: Array | None = None) -> Column:
        """Take the whole column as a category. `values` are the numbers that its levels are labels for."""
        texts = [clean(cell_text(level)) for level in levels]
        kept = list(dict.fromkeys(text for text in texts if text and not self.means_missing(text)))
        position = {text: i for i, text in enumerate(kept)}
        written = Labels(kept, np.array([*(position.get(text, -1) for text in texts), -1], np.int32)[codes])
        read = [read_number(text, ".") for text in kept]
        column = _with_texts(self.name, np.full(len(codes), np.nan), written, read)
        if values is not None:
            column = Column(self.name, np.where(written.codes < 0, np.nan, values))
        self._declared = replace(column, written=written, is_declared=True, is_ordered=is_ordered)
        return self._declared

    def means_missing(self, code: Any) -> bool:
        """Return whether the run names this value as missing."""
        return label_key(cell_text(code)) in map(label_key, self._request.missing or ())

    def _coded(self, cells: Iterable[str]) -> Codes:
        raw = self.raw
        return np.array([raw.setdefault(cell, len(raw)) for cell in cells], np.int32)

    @cached_property
    def _texts(self) -> list[str]:
        return [clean(text) for text in self.raw]

    @cached_property
    def evidence(self) -> Evidence:
        """Return what the cells say of the decimal mark. A word for missing says nothing."""
        evidence = Evidence(sure=set(self._parsed.sure))
        if self.raw:
            rows = np.bincount(self._codes.up_to(self._rows) + 1, minlength=len(self.raw) + 1)[1:].tolist()
            absent = self._request.missing_words
            evidence.add(pair for pair in zip(self._texts, rows, strict=True) if key(pair[0]) not in absent)
        if self.was_parsed_in_bulk and self._decimal and self.raw:
            numbers = self._numbers.up_to(self._rows)
            evidence.fractions[self._decimal] += int(np.count_nonzero(abs(np.trunc(numbers)) < abs(numbers)))
        return evidence

    @property
    def has_lost_evidence(self) -> bool:
        """Return whether cells were converted at once that may all have been open, as 3.764 is."""
        return self.was_parsed_in_bulk and self._decimal is not None and self._decimal not in self.evidence.sure

    @property
    def is_numeric(self) -> bool:
        absent = self._request.missing_words
        return not self.is_categorical and all(is_number(text) or key(text) in absent for text in self._texts)

    def open_cells(self, mark: str) -> Flags:
        """Return the rows whose cell has this mark, and is a number whichever the decimal mark is."""
        is_open = [
            mark in text and None not in (read_number(text, "."), read_number(text, ",")) for text in self._texts
        ]
        return np.array([*is_open, False])[self._codes.up_to(self._rows)]

    @property
    def is_from_text(self) -> Flags | bool:
        """Return which rows came as text, rather than as numbers with a type."""
        return self.was_parsed_in_bulk or (bool(self.raw) and self._codes.up_to(self._rows) >= 0)

    def text_at(self, row: int) -> str | None:
        """Return a cell as it was written, unless it was converted at once."""
        code = self._codes.up_to(self._rows)[row] if self.raw else -1
        return self._texts[code] if code >= 0 else None

    def finish(self, decimal: str) -> Column:
        """Return the column, with its waiting cells read by this decimal mark."""
        if self._declared:
            return self._declared
        numbers = self._numbers.up_to(self._rows)
        absent = self._request.missing_words
        if self.raw:
            position = {text: i for i, text in enumerate(dict.fromkeys(t for t in self._texts if key(t) not in absent))}
            self._words.update(set(self._texts) - position.keys())
            code_of = np.array([*(position.get(text, -1) for text in self._texts), -1], np.int32)
            written = Labels(list(position), code_of[self._codes.up_to(self._rows)])
            column = _with_texts(self.name, numbers, written, [read_number(text, decimal) for text in position])
            if column.codes is not None or self.is_categorical:
                column.written = None if self.was_parsed_in_bulk else _with_typed_numbers(written, numbers)
                column.has_long_codes = any(map(long_code, position))
        else:
            column = Column(self.name, numbers)
        for word in self._request.missing or ():
            readings = (read_number(word, mark) for mark in (decimal, OTHER[decimal]))
            code = next((reading for reading in readings if reading is not None), None)
            is_ambiguous = column.has_long_codes and long_code(word)  # It has matched as a word already.
            if code is not None and not is_ambiguous and code in column.numbers:
                column.numbers[column.numbers == code] = np.nan
                self._words.add(word)
        column.missing_words = frozenset(self._words - {""})
        return column


def _with_typed_numbers(written: Labels, numbers: Array) -> Labels:
    typed = ~np.isnan(numbers)
    position = {text: i for i, text in enumerate(written.texts)}
    values, at = np.unique(numbers[typed], return_inverse=True)
    codes = written.codes.copy()
    code_of_value = [position.setdefault(number_label(value), len(position)) for value in values.tolist()]
    codes[typed] = np.array(code_of_value, np.int32)[at]
    return Labels(list(position), codes)


def _with_texts(name: str, numbers: Array, written: Labels, values: list[float | None]) -> Column:
    """Return a column of numbers and texts.

    `values` has the number that each written text stands for, or None. Texts that differ only in case merge under their
    commonest spelling.
    """
    texts, raw_codes = written
    numbers = np.where(raw_codes < 0, numbers, np.array([*values, None], np.float64)[raw_codes])
    counts = np.bincount(raw_codes[raw_codes >= 0], minlength=len(texts))
    code_of = np.full(len(texts) + 1, -1, np.int32)
    codes: dict[str, int] = {}
    labels: list[str] = []
    for raw in np.argsort(-counts, kind="stable").tolist():
        if values[raw] is None and counts[raw]:
            folded = texts[raw].casefold()
            if folded not in codes:
                codes[folded] = len(labels)
                labels.append(texts[raw])
            code_of[raw] = codes[folded]
    return Column(name, numbers, code_of[raw_codes] if labels else None, labels)


def _is_long(cell: Any) -> bool:
    """Return whether a typed number has more digits than a float."""
    is_exact = isinstance(cell, int | np.integer | Decimal) and not isinstance(cell, bool)
    return is_exact and long_code(format(Decimal(str(cell)), "f")) is not None
