"""Gathering a table's wanted columns. Every reader ends here, and the other columns are never looked at."""

from collections.abc import Container, Sequence

import numpy as np

from abnet.base.arrays import Flags, Indices
from abnet.base.errors import DataError, quoted
from abnet.base.text import clean, column_key, guessed_code_page
from abnet.stats.data.cells import ColumnBuilder, as_nan
from abnet.stats.data.decimal_marks import OTHER, are_too_large, too_small
from abnet.stats.data.table import Column, Request, Table, kept_positions

_EITHER = "a decimal mark or a thousands separator. Correct it, or say which with --decimal . or --decimal ,"


class TableBuilder:
    """Collects the cells that a reader finds, and settles the decimal mark once all columns are known."""

    def __init__(
        self,
        label: str,
        header: list[str],
        request: Request,
        decimal: str | None = ".",
        delimiter: str = "",
        as_written: Container[int] = (),
    ) -> None:
        """Start an empty table.

        `decimal` is the mark that the first rows suggest, if they suggest one. It only saves time: numbers are
        converted with it at once, except in the columns `as_written`.
        """
        self._label = label
        self._request = request
        self._header = header
        self._delimiter = delimiter
        self._names = [clean(name) for name in header]
        self.decimal = request.decimal or decimal
        self.missing_spellings = set(as_nan(request.missing_words))
        self._row_numbers: list[Indices] = [np.empty(0, np.intp)]
        self.columns = {
            position: ColumnBuilder(self._names[position], request, None if position in as_written else self.decimal)
            for position in kept_positions(label, self._names, request)
        }

    def expect(self, rows: int) -> None:
        for column in self.columns.values():
            column.expect(rows)

    def count_rows(self, row_numbers: Sequence[int] | Indices) -> None:
        self._row_numbers.append(np.array(row_numbers, np.intp))

    def add_rows(self, rows: list[list[str]], row_numbers: Sequence[int]) -> None:
        """Add rows of text cells."""
        if not rows:
            return
        by_position = list(zip(*rows, strict=False))
        for position, column in self.columns.items():
            column.add_texts(by_position[position])
        self.count_rows(row_numbers)

    def finish(self) -> Table:
        """Decide what each column's cells mean, and return the table."""
        table = Table(self._label, [name for name in self._names if name], {}, np.concatenate(self._row_numbers))
        builders = self.columns.values()
        marks = self._marks() if any(column.raw for column in builders) else set()
        for builder in builders:
            table.columns[column_key(builder.name, table.homonyms)] = self._finished(builder, marks, table)
        raw = [text for column in builders for text in column.raw]
        if guessed_code_page("".join([*raw, *(self._header[position] for position in self.columns)])):
            table.warn(
                f"{self._label} is not UTF-8, so it was read as Windows-1252. If names or labels look wrong, "
                "give its encoding, such as cp1250."
            )
        return table

    def _speakers(self) -> list[ColumnBuilder]:
        """Return the columns that have a say in how the others are read."""
        return [column for column in self.columns.values() if self._request.is_used(column.name) and column.is_numeric]

    def _marks(self) -> set[str]:
        return {column.evidence.own_mark or "" for column in self._speakers()} - {""}

    def converted_too_soon(self) -> list[int]:
        """Return the columns to read again as written, since later rows cast doubt on the mark of the first ones."""
        if self.decimal is None or not any(column.raw for column in self.columns.values()):
            return []
        other = OTHER[self.decimal]
        doubts = [column.evidence for column in self._speakers() if column.evidence.has(other)]
        is_contradicted = any(other in evidence.sure for evidence in doubts)
        if not is_contradicted and (not doubts or self._marks() == {self.decimal}):
            return []
        return [position for position, column in self.columns.items() if column.has_lost_evidence]

    def _finished(self, builder: ColumnBuilder, marks: set[str], table: Table) -> Column:
        """Return a column, with a problem or a warning for a cell that may have been misread by a thousand."""
        given = self._request.decimal
        evidence = builder.evidence
        mark = evidence.mark(given, marks, self._delimiter)
        column = builder.finish(mark or ".")
        if given or builder.is_from_text is False:
            return column

        def about(cells: Flags, fact: str) -> DataError:
            row = int(cells.argmax())
            text = builder.text_at(row) or column.text_at(row).replace(".", self.decimal or ".")
            place = f"{self._label}, row {table.row_numbers[row]}, column {quoted(column.name)}"
            return DataError(f"{place}: {quoted(text)} {fact}", f"{place}: a value {fact}")

        if mark is None:
            column.problem = about(builder.open_cells(".") | builder.open_cells(","), f"could have {_EITHER}")
        elif builder.is_categorical:
            return column
        elif evidence.open[OTHER[mark]] and mark not in evidence.proven:
            grouped = builder.open_cells(OTHER[mark])
            if are_too_large(column.numbers, grouped):
                column.problem = about(grouped, f"is unlike the rest of its column, and could have {_EITHER}")
            else:
                source = "other values" if evidence.own_mark else "other columns"
                fact = f"was read as having a thousands separator, as the {source} suggest. If not, say --decimal."
                table.warnings.append(about(grouped, fact))
        elif mark not in evidence.proven:
            small = too_small(column.numbers, builder.is_from_text)
            if small is None:
                return column
            doubt = about(small, f"stands among far larger whole numbers, and could have {_EITHER}")
            if 2 * small.sum() < np.count_nonzero(column.is_number & (column.numbers != 0)):
                column.problem = doubt
            else:
                table.warnings.append(doubt)
        return column
