"""A site's rows in memory, by column, and the request that says which of them to read."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from abnet.base import limits
from abnet.base.errors import DataError, quoted
from abnet.base.records import Array
from abnet.base.text import key
from abnet.data.numbers import number_label
from abnet.data.sparse import SparseMatrix

Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Request:
    """Which part of a file to read, and what is known about it."""

    wanted: frozenset[str] | None = None
    """Keys of the columns to keep, or None for all."""
    landmark: str | None = None
    """A column that the header is known to hold."""
    columns: list[str] | None = None
    decimal: str | None = None
    encoding: str | None = None
    block: tuple[int, int] | None = None
    """The first data row to keep, counted from 0, and the first to leave."""

    def keeps(self, name: str) -> bool:
        return bool(name) and (self.wanted is None or key(name) in self.wanted)

    def within_block(self, first: int) -> slice:
        """The part to keep of a run of data rows that starts with row `first`."""
        return slice(max(self.block[0] - first, 0), max(self.block[1] - first, 0)) if self.block else slice(None)


@dataclass
class Column:
    """Each cell is a number, a text or missing."""

    name: str
    numbers: Array
    """NaN where the cell is not a number."""
    codes: NDArray[np.int32] | None = None
    """Positions in `texts`, -1 where the cell is not text. None if no cell is."""
    texts: list[str] = field(default_factory=list)
    problem: DataError | None = None

    def __post_init__(self) -> None:
        self.is_plain = len(self.numbers) > 0 and self.numbers.dot(self.numbers) <= limits.MAGNITUDE**2
        """Whether every cell is a moderate number, so that none needs a closer look."""

    @property
    def is_number(self) -> Flags:
        return ~np.isnan(self.numbers)

    @property
    def is_text(self) -> Flags:
        return np.zeros(len(self.numbers), bool) if self.codes is None else self.codes >= 0

    def text_at(self, row: int) -> str:
        if self.codes is not None and self.codes[row] >= 0:
            return self.texts[self.codes[row]]
        return number_label(self.numbers[row].item())

    def levels(self, rows: Flags) -> tuple[list[str], Indices]:
        """The labels that occur in `rows`, none of which is missing, and each row's position among them."""
        numeric = self.is_number[rows]
        values, value_positions = np.unique(self.numbers[rows][numeric], return_inverse=True)
        labels = [number_label(value) for value in values.tolist()]
        positions = np.empty(len(numeric), np.intp)
        positions[numeric] = value_positions
        if self.codes is not None:
            codes, code_positions = np.unique(self.codes[rows][~numeric], return_inverse=True)
            positions[~numeric] = len(labels) + code_positions
            labels += [self.texts[code] for code in codes]
        return labels, positions


@dataclass
class Table:
    label: str
    """What messages call the file."""
    names: list[str]
    """Every named column, also those that were not kept."""
    columns: dict[str, Column]
    """The kept columns, by key."""
    row_numbers: Indices
    """Each row's number in the file, as an editor or a spreadsheet shows it."""
    sparse: SparseMatrix | None = None
    """The features of a LIBSVM file, whose only column is its label."""
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def rows(self) -> int:
        return len(self.row_numbers)

    def cell_error(self, column: Column, row: int, complaint: str) -> DataError:
        """An error about one cell. Its value stays at the site."""
        place = f"{self.label}, row {self.row_numbers[row]}, column {quoted(column.name)}"
        return DataError(f"{place}: {quoted(column.text_at(row))} {complaint}", f"{place}: a value {complaint}")


def kept_positions(label: str, names: list[str], request: Request) -> list[int]:
    if len(names) > limits.COLUMNS:
        raise DataError(f"{label} has {len(names):,} columns, over the limit of {limits.COLUMNS:,}.")
    positions: dict[str, int] = {}
    for position, name in enumerate(names):
        if not request.keeps(name):
            continue
        if len(name) > limits.LABEL_CHARS:
            raise DataError(f"{label}: column {position + 1} has a name of over {limits.LABEL_CHARS} characters.")
        if positions.setdefault(key(name), position) != position:
            raise DataError(f"{label} has two columns named {quoted(name)}. Rename one of them.")
    return list(positions.values())
