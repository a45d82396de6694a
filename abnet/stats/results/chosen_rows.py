"""Rows that a user describes by their values, as rows of a model's design."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import InputError, listed, printable, quoted, suggestion
from abnet.base.text import column_key, homonyms_among, key
from abnet.stats.data.numbers import TRUTH, number_label, read_number
from abnet.stats.data.table import Column, Labels, Table
from abnet.stats.design.design import Design, Term
from abnet.stats.design.encode import design_matrix, term_values, total_offset
from abnet.stats.design.levels import term_positions
from abnet.stats.formula.expression import columns_of

Value = str | float
Row = dict[str, Value]


class Inputs:
    """The columns that a model's linear predictor is made from."""

    def __init__(self, design: Design) -> None:
        self.design = design
        if design.indices:
            first, last = design.indices
            self.design = design.model_copy(update={"indices": None})
            self.design.terms = [Term(name=f"x{j}") for j in range(first, last + 1)]
        self._terms = [*self.design.terms, *design.offsets]
        spellings = [name for term in self._terms for name in columns_of(term.steps)]
        self._homonyms = homonyms_among(term.name for term in self._terms if term.expression is None)
        self._by_key = {column_key(name, self._homonyms): name for name in reversed(spellings)}
        self.names = list(dict.fromkeys(map(self.named, spellings)))
        self.categories = {self.named(term.name): term for term in self._terms if term.levels is not None}

    def named(self, name: str) -> str:
        """Return the model's own spelling of a column."""
        found = self._by_key.get(column_key(str(name), self._homonyms))
        if found is None:
            raise InputError(
                f"No term of the model is made from {quoted(str(name))}. {suggestion(str(name), self.names)}"
            )
        return found

    def of_term(self, term: Term) -> set[str]:
        return set(map(self.named, columns_of(term.steps)))

    def beside(self, names: set[str]) -> set[str]:
        """Return the columns that share a term or an interaction with any of these, and so change their effect."""
        design = self.design
        effects = [[design.terms[position] for position, _ in coding] for coding in design.codings()]
        groups = (set().union(*map(self.of_term, effect)) for effect in (*effects, *([o] for o in design.offsets)))
        return set(names).union(*(group for group in groups if group & names))

    def read(self, given: Mapping[str, Any]) -> Row:
        """Return a row with each value as a number or a level of the model."""
        return {self.named(name): self.value(self.named(name), value) for name, value in given.items()}

    def value(self, name: str, given: Any) -> Value:
        """Return one column's value as a number or as a level of the model."""
        given = given.item() if isinstance(given, np.generic) else given
        text = number_label(given) if isinstance(given, float) else str(given)
        term = self.categories.get(name)
        if term and term.levels:
            (position,) = term_positions(term, _column(name, [text]), np.ones(1, bool))
            if position < 0:
                raise InputError(f"{quoted(name)} has no level {quoted(text)}. {suggestion(text, term.levels)}")
            return term.levels[position]
        number = given if isinstance(given, float) else _as_number(text)
        if not np.isfinite(number):
            raise InputError(f"{quoted(name)} is a number, which {quoted(text)} is not.")
        return number

    def extent(self, name: str) -> tuple[float, float] | None:
        """Return the values between which most rows lie, if a spline or a polynomial of this column has learnt them."""
        bases = (term.basis for term in self._terms if len(term.steps) == 1 and name in self.of_term(term))
        return next((basis.extent for basis in bases if basis and basis.extent), None)

    def table(self, values: Mapping[str, Sequence[Value]], count: int) -> Table:
        """Return so many rows with these columns. Any other is 0, or at its reference level."""
        filled = {name: [(term.levels or [""])[0]] * count for name, term in self.categories.items()}
        whole = {name: values.get(name) or filled.get(name) or [0.0] * count for name in self.names}
        columns = {column_key(name, self._homonyms): _column(name, own) for name, own in whole.items()}
        return Table("the rows", self.names, columns, np.arange(count))

    def check_defined(self, table: Table, names: set[str]) -> None:
        """Refuse rows in which a term of these columns has no value, as the log of 0 has none."""
        for term in (term for term in self._terms if term.levels is None and self.of_term(term) <= names):
            for row in np.flatnonzero(~np.isfinite(term_values(table, term.steps)))[:1]:
                where = listed(f"{name} = {table.column(name).numbers[row]:g}" for name in sorted(self.of_term(term)))
                raise InputError(printable(f"{term.name} is not defined at {where}."))

    def encode(self, table: Table) -> tuple[Array, Array]:
        """Return the design matrix with its aliased columns too, and the offsets. An undefined value gives NaN."""
        rows = np.ones(table.rows, bool)
        with np.errstate(all="ignore"):
            matrix = design_matrix(table, self.design.model_copy(update={"aliased": []}), rows)
            offsets = total_offset(table, self.design, rows)
        assert isinstance(matrix, np.ndarray)
        return matrix, np.zeros(table.rows) if offsets is None else offsets


def _as_number(text: str) -> float:
    number = read_number(text, ".")
    return float(TRUTH.get(key(text), np.nan)) if number is None else number


def _column(name: str, values: Sequence[Value]) -> Column:
    if not isinstance(values[0], str):
        return Column(name, np.array(values, np.float64))
    texts, codes = np.unique(np.array(values, str), return_inverse=True)
    numbers = np.array(list(map(_as_number, texts.tolist())))[codes]
    return Column(name, numbers, written=Labels(texts.tolist(), codes.astype(np.int32)), is_declared=True)
