"""A site's rows in memory, by column, and the request that says which of them to read."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from abnet.base import limits
from abnet.base.arrays import Array, Codes, Flags, Indices
from abnet.base.errors import DataError, quoted
from abnet.base.sparse import SparseMatrix
from abnet.base.text import Homonyms, clean, column_key, homonyms_among, key
from abnet.stats.data.numbers import MISSING, TRUTH, label_key, number_label

_NUMERIC_LABELS = 8
"""More different numbers are a measurement, however often a word such as "unknown" stands among them."""
LAST_ROWS = 4
"""Totals, means and their like may follow each other at the end of a table, in up to this many rows."""


@dataclass(frozen=True)
class Request:
    """Which part of a file to read, and what is known about it. Columns are named by their keys."""

    wanted: frozenset[str] | None = None
    """The columns to keep, or None for all."""
    is_used: Callable[[str], bool] = lambda name: True
    """A column that is not used is skipped. If it has a homonym it is kept, but has no say in how others are read."""
    expected: frozenset[str] = frozenset()
    """Columns that the header is known to hold."""
    may_pick_header: bool = True
    """Whether `expected` may decide which row is the header."""
    categorical: frozenset[str] = frozenset()
    """Columns whose cells are labels, so that their spelling matters even if they look like numbers."""
    columns: list[str] | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    missing: list[str] | None = None
    """The words that mean missing, in place of the usual ones."""

    def keeps(self, name: str) -> bool:
        return bool(name) and (self.wanted is None or key(name) in self.wanted)

    @cached_property
    def missing_words(self) -> frozenset[str]:
        return MISSING if self.missing is None else frozenset(["", *map(key, self.missing)])


class Labels(NamedTuple):
    """A column of labels, held as the distinct texts and each row's position among them."""

    texts: list[str]
    codes: Codes
    """Each row's position in `texts`, or -1."""

    def among(self, rows: Flags) -> tuple[list[str], Indices]:
        """Return the labels that occur in some rows, and each of those rows' position among them."""
        codes = self.codes[rows]
        occurs = np.bincount(codes, minlength=len(self.texts)) > 0
        return [self.texts[code] for code in np.flatnonzero(occurs)], (np.cumsum(occurs) - 1)[codes]

    def merged(self) -> "Labels":
        """Return the same column with one spelling for each label, so that 7 and 007 are one."""
        keys = list(map(label_key, self.texts))
        spelling = dict(zip(reversed(keys), reversed(self.texts), strict=True))
        position = {label: i for i, label in enumerate(spelling)}
        return Labels(list(spelling.values()), np.array([*map(position.get, keys), -1], np.int32)[self.codes])


@dataclass
class Column:
    """One column of a table. Each cell is a number, a text or missing."""

    name: str
    numbers: Array
    """NaN where the cell is not a number."""
    codes: Codes | None = None
    """Positions in `texts`, -1 where the cell is not text. None if no cell is."""
    texts: list[str] = field(default_factory=list)
    """Spellings that differ only in case are merged here."""
    written: Labels | None = None
    """Every cell as it was written. None if numbers were converted in bulk."""
    is_declared: bool = False
    """Whether its source says that it is a category. Its levels are then `written`, exactly."""
    is_ordered: bool = False
    """Whether `written` is in the order that its source declares."""
    is_ranked: bool = False
    """Whether its source says that this order means something, rather than merely keeping one."""
    has_long_codes: bool = False
    """Whether `numbers` has too few digits to tell its labels apart, so that they must come from `written`."""
    value_labels: dict[str, str] = field(default_factory=dict)
    """By code, the labels that an SPSS, Stata or SAS file puts in the codes' place."""
    missing_words: frozenset[str] = frozenset()
    """Those that occur."""
    problem: DataError | None = None

    @cached_property
    def is_all_numeric(self) -> bool:
        """Return whether every cell is a moderate number, so that none needs a closer look."""
        with np.errstate(all="ignore"):
            return bool(len(self.numbers) and self.numbers.dot(self.numbers) <= limits.MAGNITUDE**2)

    @property
    def is_number(self) -> Flags:
        return ~np.isnan(self.numbers)

    @property
    def is_text(self) -> Flags:
        return np.zeros(len(self.numbers), bool) if self.codes is None else self.codes >= 0

    @property
    def is_present(self) -> Flags:
        return self.is_number | self.is_text

    @cached_property
    def kind(self) -> Literal["number", "text", "empty"]:
        """Return what most of the cells are."""
        if self.is_all_numeric:
            return "number"
        numbers = np.count_nonzero(self.is_number)
        texts = np.count_nonzero(self.is_text)
        if texts > numbers and len(np.unique(self.numbers)) <= _NUMERIC_LABELS:
            return "text"
        return "number" if numbers else "empty"

    def as_numbers(self) -> "Column":
        """Return the column with true and false as 1 and 0, for a place that needs numbers."""
        if self.codes is None or not all(key(text) in TRUTH for text in self.texts):
            return self
        truths = np.array([TRUTH[key(text)] for text in self.texts])
        return Column(self.name, np.where(self.is_text, truths[self.codes], self.numbers))

    def text_at(self, row: int) -> str:
        if self.codes is not None and self.codes[row] >= 0:
            return self.texts[self.codes[row]]
        return number_label(self.numbers[row].item())

    def levels(self, rows: Flags, exact: bool = False) -> tuple[list[str], Indices]:
        """Return the labels that occur in `rows`, none of which is missing, and each row's position among them."""
        if self.written and (exact or self.is_declared):
            return self.written.among(rows)
        if self.written and self.has_long_codes:
            return self.written.merged().among(rows)
        numeric = self.is_number[rows]
        if self.codes is not None and not numeric.any():
            return Labels(self.texts, self.codes).among(rows)
        values, value_positions = np.unique(self.numbers[rows][numeric], return_inverse=True)
        labels = [number_label(value) for value in values.tolist()]
        positions = np.empty(len(numeric), np.intp)
        positions[numeric] = value_positions
        if self.codes is not None:
            texts, text_positions = Labels(self.texts, self.codes).among(rows & self.is_text)
            positions[~numeric] = len(labels) + text_positions
            labels += texts
        return labels, positions

    def spellings(self, rows: Flags) -> list[list[str]]:
        """Return the ways in which each of `levels(rows)` is written."""
        (labels, positions) = self.levels(rows)
        (written, as_written) = self.levels(rows, exact=True)
        level_of = np.empty(len(written), np.intp)
        level_of[as_written] = positions
        groups: list[list[str]] = [[] for _ in labels]
        for spelling, level in zip(written, level_of.tolist(), strict=True):
            groups[level].append(spelling)
        return groups

    def part(self, rows: slice | Indices) -> "Column":
        codes = None if self.codes is None else self.codes[rows]
        written = self.written
        written = written and Labels(written.texts, written.codes[rows])
        return replace(self, numbers=self.numbers[rows], codes=codes, written=written)


@dataclass
class Table:
    """The rows that were read from one source, with what was noticed on the way."""

    label: str
    """What messages call the file."""
    names: list[str]
    """Every named column, also those that were not kept."""
    columns: dict[str, Column]
    """The kept columns, by `column_key`."""
    row_numbers: Indices
    """Each row's number in the file, as an editor or a spreadsheet shows it."""
    sparse: SparseMatrix | None = None
    """The features of a LIBSVM file or a sparse matrix, whose only column is its label."""
    empty_rows: list[int] = field(default_factory=list)
    """The numbers of the rows that have cells, all of them empty. They are not among the rows."""
    summary_rows: list[int] = field(default_factory=list)
    """The numbers of the rows that hold totals or means of the others."""
    last_texts: list[list[str]] = field(default_factory=list)
    """The cells of the last few rows, also in columns that were not kept, where a label such as Total may stand."""
    is_array: bool = False
    """Whether it came as bare numbers, among which nobody puts a row of totals."""
    quoted_numbers: frozenset[str] = frozenset()
    """The keys of the columns whose whole numbers are in quotes while other numbers are not, as R writes a factor."""
    warnings: list[DataError] = field(default_factory=list)
    """Each has a form without cell values, as errors do."""

    @cached_property
    def rows(self) -> int:
        return len(self.row_numbers)

    def has(self, name: str) -> bool:
        return column_key(name, self.homonyms) in self.columns

    def column(self, name: str) -> Column:
        return self.columns[column_key(name, self.homonyms)]

    def warn(self, message: str, public: str | None = None) -> None:
        self.warnings.append(DataError(message, public))

    def cell_error(self, column: Column, row: int, problem_found: str) -> DataError:
        """Return an error about one cell, whose public form leaves the value out."""
        place = f"{self.label}, row {self.row_numbers[row]}, column {quoted(column.name)}"
        return DataError(f"{place}: {quoted(column.text_at(row))} {problem_found}", f"{place}: a value {problem_found}")

    def part(self, rows: slice | Indices) -> "Table":
        columns = {name: column.part(rows) for name, column in self.columns.items()}
        sparse = self.sparse.part(rows) if self.sparse and isinstance(rows, slice) else None
        return replace(self, columns=columns, row_numbers=self.row_numbers[rows], sparse=sparse)

    @cached_property
    def homonyms(self) -> Homonyms:
        return homonyms_among(self.names)


def kept_positions(label: str, names: list[str], request: Request) -> list[int]:
    """Return the positions of the columns that the request wants, after checking their names."""
    check_width(label, len(names))
    homonyms = homonyms_among(names)
    positions: dict[str, int] = {}
    for position, name in enumerate(names):
        if not request.keeps(name) or not (request.is_used(name) or key(name) in homonyms):
            continue
        if len(name) > limits.LABEL_CHARS:
            raise DataError(f"{label}: column {position + 1} has a name of over {limits.LABEL_CHARS} characters.")
        if positions.setdefault(clean(name), position) != position:
            raise DataError(f"{label} has two columns named {quoted(name)}. Rename one of them.")
    return list(positions.values())


def check_width(label: str, columns: int) -> None:
    if columns > limits.COLUMNS:
        raise DataError(f"{label} has {columns:,} columns, over the limit of {limits.COLUMNS:,}.")
