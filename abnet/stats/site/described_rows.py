"""A site's rows, opened for a table of their variables."""

from dataclasses import replace

import numpy as np

from abnet.base import limits
from abnet.base.arrays import Array, Flags, Indices
from abnet.base.errors import DataError, InputError, quoted
from abnet.base.fixed import Fixed
from abnet.core.rules.profile import ColumnProfile, Profile
from abnet.core.site import RunContext
from abnet.stats.data.header import is_id_name
from abnet.stats.data.table import Column
from abnet.stats.design.categories import Categories, unfit_content
from abnet.stats.design.data_problems import DataProblems
from abnet.stats.design.design import Term
from abnet.stats.design.levels import term_positions
from abnet.stats.design.losses import warn_of_words
from abnet.stats.design.oddities import is_id
from abnet.stats.disclosure.effective_rows import rows_behind_effect
from abnet.stats.formula.tree import SITE, variables_of
from abnet.stats.models.summaries import sums_of
from abnet.stats.settings.analysis import AnalysisSettings
from abnet.stats.site.table import OpenTable, Series, SeriesKey


class DescribedRows(OpenTable):
    """Says what kind each variable is, and then counts and sums it by group. No row is dropped for a missing value."""

    def __init__(self, context: RunContext, settings: AnalysisSettings, by: str | None) -> None:
        super().__init__(context, settings)
        columns = self.columns
        self._table = columns.table
        self._gate = context.gate
        self._exact = settings.exact_levels
        self._is_alone = by == SITE
        """Whether its own figures will be shown, rather than only pooled ones."""
        if self._table.sparse is not None:
            raise DataError(
                f"{self._table.label} is a LIBSVM file or a sparse matrix, which has no columns to describe."
            )
        self._rows = columns.rows_with([])
        self._categories = Categories(self._rows, self._exact, self._gate, columns.data_problems)
        self._series: dict[SeriesKey, Series] = {}
        columns.check_named(columns.used_columns.named)
        self._gate.check_rows(int(self._rows.sum()))
        used_columns = columns.used_columns
        variables = [
            *variables_of(used_columns.formula.effects(used_columns.dot(columns.offered))),
            *used_columns.labels,
        ]
        used = columns.behind(filter(columns.has, variables))
        self._offered = {column.name: self._profile_of(column, by) for column in used}
        if settings.missing is None:
            warn_of_words(columns.data_problems, [column for column in used if self._offered[column.name].levels])
        rows = int(self._rows.sum())
        profile = Profile(kind="table", rows=rows, rows_dropped=self._table.rows - rows, offered=columns.offered)
        profile.columns = list(self._offered.values())
        self.describe(profile, used)

    def _profile_of(self, column: Column, by: str | None) -> ColumnProfile:
        used_columns = self.columns.used_columns
        name = used_columns.key(column.name)
        is_declared = column.is_declared or name in used_columns.factors
        profile = ColumnProfile(name=column.name, kind=column.kind, is_declared=column.is_declared)
        profile.is_factor = name in used_columns.factors
        present = self._rows & column.is_present
        if is_declared or column.kind == "text":
            self._name_levels(profile, column, present)
        elif is_id(column, len(present), name in map(used_columns.key, used_columns.named)):
            profile.skipped = "an id"
        else:
            self._check_numbers(profile, column, present)
        if by and name == used_columns.key(by):
            profile.withheld_by = None
        return profile

    def _name_levels(self, profile: ColumnProfile, column: Column, present: Flags) -> None:
        """Name the levels that are common enough. The others are only counted, and then only under a mask."""
        profile.skipped = None if profile.is_factor or column.is_declared else unfit_content(column)
        labels, positions = ([], np.empty(0, np.intp)) if profile.skipped else column.levels(present, self._exact)
        is_id_like = is_id_name(column.name) and len(labels) == len(positions) > 1 and not profile.is_factor
        if len(labels) > limits.LEVELS or is_id_like or any(len(label) > limits.LABEL_CHARS for label in labels):
            profile.skipped = "an id or free text"
        if profile.skipped:
            return
        rules = list(map(self._gate.rule_against_cell, np.bincount(positions).tolist()))
        profile.levels = [label for label, rule in zip(labels, rules, strict=True) if not rule]
        profile.has_unnamed_levels = any(rules)
        profile.order = self._categories.order(column, profile.levels)
        profile.value_labels = self._categories.value_labels(column, profile.levels)
        replace(self._categories, rows=present).spellings(column)
        if self._is_alone:
            profile.withheld_by = next(filter(None, rules), None)

    def _check_numbers(self, profile: ColumnProfile, column: Column, present: Flags) -> None:
        data_problems = DataProblems(self._table)
        data_problems.check_numbers(column, f" If it is a category, say --categorical {column.name}.")
        if data_problems.problems:
            profile.unreadable = self._gate.public(data_problems.problems[0])
        elif self._is_alone and present.any():
            values = column.numbers[present]
            thinnest = rows_behind_effect([], [values])
            profile.withheld_by = self._gate.rule_against_rows(len(values)) or self._gate.rule_against_cell(thinnest)

    def _column(self, term: Term) -> tuple[Column, Flags]:
        """Return a column that has been offered as this kind of term, and the rows in which it has a value."""
        column = self._table.column(term.name) if self._table.has(term.name) else None
        offer = self._offered.get(column.name) if column else None
        if not (column and offer) or offer.skipped or offer.unreadable or offer.withheld_by:
            raise InputError(f"It was asked to describe the column {quoted(term.name)}, which it had not offered.")
        if offer.kind != "empty" and (term.levels is None) != (offer.levels is None):
            raise InputError(f"It was asked to use the column {quoted(term.name)} as it had not offered it.")
        return column, self._rows & column.is_present

    def unknown_levels(self, term: Term) -> dict[str, int]:
        column, present = self._column(term)
        present[present] = term_positions(term, column, present) < 0
        labels, positions = column.levels(present, term.exact)
        return dict(zip(labels, np.bincount(positions).tolist(), strict=True))

    def _cells(self, term: Term) -> Indices:
        """Return each row's level. After the last comes one for all other levels, and then one for a missing value."""
        column, present = self._column(term)
        others = len(term.levels or ())
        cells = np.full(self._table.rows, others + 1)
        positions = term_positions(term, column, present)
        cells[present] = np.where(positions < 0, others, positions)
        return cells[self._rows]

    def groups(self, by: Term | None) -> Indices:
        """Return each row's group. After the last comes one for the rows that have none."""
        return np.minimum(self._cells(by), by.n_columns) if by else np.zeros(self._rows.sum(), np.intp)

    def counts(self, terms: list[Term], by: Term | None) -> Array:
        """Return the rows in each group, and then for each category in each of its cells."""
        groups = self.groups(by)
        width = by.n_columns + 1 if by else 1
        tables = [np.bincount(self._cells(term) * width + groups, None, (term.n_columns + 2) * width) for term in terms]
        return np.concatenate([np.bincount(groups, None, width), *tables]).astype(np.float64)

    def sums(self, terms: list[Term], by: Term | None) -> Fixed:
        """Return the sums of each number in each group and then in all, and keep those values for their quantiles."""
        groups = self.groups(by)
        members = [np.flatnonzero(groups == group) for group in range(by.n_columns + 1 if by else 1)]
        self._series = {}
        for j, term in enumerate(terms):
            values = self._column(term)[0].numbers[self._rows]
            parts = [_sorted(values[rows]) for rows in members]
            parts.append(_sorted(values) if by else parts[0])
            self._series |= {(j, group): Series(part) for group, part in enumerate(parts)}
        return sums_of(series.values for series in self._series.values())

    def series(self, key: SeriesKey) -> Series:
        return self._series[key]


def _sorted(values: Array) -> Array:
    ordered = np.sort(values)
    return ordered[: np.searchsorted(ordered, np.nan)]
