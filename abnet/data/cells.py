"""Turning cells into columns, a chunk at a time. Every reader of tables ends here."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abnet.base.errors import DataError, quoted
from abnet.base.records import Array
from abnet.base.text import clean, guessed_code_page, key
from abnet.data.numbers import MISSING, decimal_votes, read_number
from abnet.data.table import Column, Indices, Request, Table, kept_positions

_BATCH_CELLS = 2**18
_AS_NAN = {spelling: "nan" for word in MISSING for spelling in (word, word.upper())}


class ColumnBuilder:
    """Plain numbers are converted as they come. Other cells wait until the whole column can say what they mean."""

    def __init__(self, name: str, decimal: str | None) -> None:
        self.name = name
        self.raw: dict[str, int] = {}
        self._decimal = decimal
        self._chunks: list[NDArray[Any]] = []
        """Each holds float64 numbers, or int32 positions in `raw`."""

    def add_numbers(self, numbers: Array) -> None:
        self._chunks.append(np.array(numbers, dtype=np.float64))

    def add_texts(self, cells: Sequence[str]) -> None:
        joined = "".join(cells)
        doubtful = "_" in joined or ("." in joined and self._decimal != ".") or not joined.isascii()
        if not doubtful:
            plain = [cell.replace(",", ".") for cell in cells] if self._decimal == "," else cells
            with suppress(ValueError):
                self._chunks.append(np.fromiter(map(float, map(_AS_NAN.get, plain, plain)), np.float64, len(cells)))
                return
        raw = self.raw
        self._chunks.append(np.array([raw.setdefault(cell, len(raw)) for cell in cells], np.int32))

    def finish(self, label: str, row_numbers: Indices, decimal: str | None, fixed: bool) -> Column:
        """`decimal` is the file's mark. Unless it is `fixed`, the column's own evidence comes first."""
        chunks, self._chunks = self._chunks, []
        if not self.raw:
            return Column(self.name, chunks[0] if len(chunks) == 1 else np.concatenate([np.empty(0), *chunks]))
        texts = [clean(text) for text in self.raw]
        votes = Counter[str]() if fixed else decimal_votes(texts)
        if votes:
            plain = [chunk[np.isfinite(chunk)] for chunk in chunks if chunk.dtype == np.float64]
            votes[self._decimal or "."] += sum(int(np.count_nonzero(chunk % 1)) for chunk in plain)
            decimal = votes.most_common(1)[0][0]
        values = [read_number(text, decimal or ".") for text in texts]
        number_of = np.array([np.nan if value is None else value for value in values])
        numbers = np.concatenate([c if c.dtype == np.float64 else number_of[c] for c in chunks])
        raw_codes = np.concatenate([c if c.dtype == np.int32 else np.full(len(c), -1) for c in chunks]).astype(np.intp)
        column = _with_texts(self.name, numbers, raw_codes, texts, values)
        for code, text in enumerate(texts if decimal is None else ()):
            if values[code] is not None and read_number(text, ",") not in (None, values[code]):
                place = f"{label}, row {row_numbers[np.argmax(raw_codes == code)]}, column {quoted(self.name)}"
                advice = "could have a decimal mark or a thousands separator. Say which with --decimal . or --decimal ,"
                column.problem = DataError(f"{place}: {quoted(text)} {advice}", f"{place}: a value {advice}")
                break
        return column


def _with_texts(name: str, numbers: Array, raw_codes: Indices, texts: list[str], values: list[float | None]) -> Column:
    """Merge the spellings of each label, and call it by its commonest."""
    counts = np.bincount(raw_codes[raw_codes >= 0], minlength=len(texts))
    code_of = np.full(len(texts) + 1, -1, np.int32)
    codes: dict[str, int] = {}
    labels: list[str] = []
    for raw in np.argsort(-counts, kind="stable").tolist():
        folded = texts[raw].casefold()
        if values[raw] is None and folded not in MISSING:
            if folded not in codes:
                codes[folded] = len(labels)
                labels.append(texts[raw])
            code_of[raw] = codes[folded]
    return Column(name, numbers, code_of[raw_codes] if labels else None, labels)


class TableBuilder:
    def __init__(self, label: str, header: list[str], request: Request, decimal: str | None = ".") -> None:
        """`decimal` is the mark that the start of the file points to, if any."""
        self._label = label
        self._request = request
        self._header = header
        self._names = [clean(name) for name in header]
        self._decimal = request.decimal or decimal
        self._blocks: list[Array] = []
        self._row_numbers: list[Indices] = [np.empty(0, np.intp)]
        self.columns = {
            position: ColumnBuilder(self._names[position], self._decimal)
            for position in kept_positions(label, self._names, request)
        }

    def count_rows(self, row_numbers: Sequence[int]) -> None:
        self._row_numbers.append(np.array(row_numbers, np.intp))

    def add_block(self, numbers: Array, row_numbers: Sequence[int]) -> None:
        """Rows of plain numbers. They go to the columns in large batches, since a wide chunk has few rows."""
        self._blocks.append(numbers)
        self.count_rows(row_numbers)
        if sum(block.size for block in self._blocks) > _BATCH_CELLS:
            self._hand_over()

    def _hand_over(self) -> None:
        if self._blocks:
            for column, values in zip(self.columns.values(), np.concatenate(self._blocks).T, strict=True):
                column.add_numbers(values)
            self._blocks = []

    def add_rows(self, rows: list[list[str]], row_numbers: Sequence[int]) -> None:
        if not rows:
            return
        self._hand_over()
        by_position = list(zip(*rows, strict=False))
        for position, column in self.columns.items():
            column.add_texts(by_position[position])
        self.count_rows(row_numbers)

    def finish(self) -> Table:
        self._hand_over()
        row_numbers = np.concatenate(self._row_numbers)
        raw = [text for column in self.columns.values() for text in column.raw]
        decimal = self._decimal
        if decimal is None and len(votes := decimal_votes(map(clean, raw))) == 1:
            (decimal,) = votes
        fixed = self._request.decimal is not None
        columns = {key(c.name): c.finish(self._label, row_numbers, decimal, fixed) for c in self.columns.values()}
        table = Table(self._label, [name for name in self._names if name], columns, row_numbers)
        if guessed_code_page("".join([*raw, *(self._header[position] for position in self.columns)])):
            table.warnings.append(
                f"{self._label} is not UTF-8, so it was read as Windows-1252. If names or labels look wrong, "
                "give its encoding, such as cp1250."
            )
        return table
