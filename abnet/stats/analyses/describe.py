"""A paper's Table 1: counts, means and quartiles of the pooled rows, overall and by group."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import compress, product
from typing import ClassVar

import numpy as np
from pydantic import Field

from abnet.base import limits
from abnet.base.arrays import Array
from abnet.base.errors import InputError, plural, quoted
from abnet.base.fixed import Fixed
from abnet.core.rules.profile import Profile
from abnet.core.settings import Name, Names
from abnet.core.site import Opened, Question, RunContext
from abnet.core.solver.queries import Exchange, ask, ask_exactly
from abnet.stats.analyses.base import Analysis
from abnet.stats.design.described_terms import DescribedTerms
from abnet.stats.design.design import Term
from abnet.stats.design.levels import in_sort_order
from abnet.stats.disclosure.effective_rows import kish_sums
from abnet.stats.disclosure.small_cells import hidden_counts, hidden_summaries, is_small, shown_groups
from abnet.stats.fitting.run import AnalysisRun
from abnet.stats.formula.tree import SITE, Formula, Operation, Variable
from abnet.stats.formula.used_columns import UsedColumns
from abnet.stats.models.summaries import Summary, summaries_of
from abnet.stats.pooled.counting import RowsBelow
from abnet.stats.pooled.quantiles import quantiles
from abnet.stats.pooled.rare_levels import RareCounts, RareLabels, common_labels
from abnet.stats.results.display import Part
from abnet.stats.results.fields import Cell, ResultFields
from abnet.stats.results.table_one import table_one
from abnet.stats.settings.analysis import AnalysisSettings, analysis_named
from abnet.stats.site.described_rows import DescribedRows
from abnet.stats.site.table import SeriesKey

_QUARTILES = (0.25, 0.5, 0.75)
_OTHER = "(other)"
"""Stands for the levels that are too rare to be named."""
_FIGURES = ("n", "missing", "percent", "mean", "sd", "q1", "median", "q3")

Figures = list[dict[str, Cell]]
"""One level's figures in each column: the groups, the rows in none of them, and all rows."""


class DescribeSettings(AnalysisSettings):
    """The variables to describe, and the groups to describe them by."""

    analysis: str = analysis_named("describe")
    variables: Names | None = Field(None, description="The columns to describe (default: all).")
    by: Name | None = Field(None, description="A column whose groups get a column each in the table, or .site.")
    categorical: Names = Field([], description="Numeric columns to count as categories.")

    def used_columns(self) -> UsedColumns:
        formula = Formula.of_columns(None, self.variables, self.categorical)
        if self.variables is None:
            factors = tuple(Variable.of(name, is_factor=True) for name in self.categorical)
            formula = replace(formula, predictors=Operation("+" * len(factors), (".", *factors)))
        return UsedColumns(formula, labels=(Variable.of(self.by, is_factor=True),) if self.by else ())


class LevelCounts(Question):
    """The rows of each group, and of each category's levels in each group."""

    is_count: ClassVar[bool] = True
    terms: list[Term]
    by: Term | None

    def answer(self, opened: DescribedRows) -> Array:
        return opened.counts(self.terms, self.by)


class NumberSums(Question):
    """The count, sum and sum of squares of each number in each group."""

    terms: list[Term]
    by: Term | None

    def answer(self, opened: DescribedRows) -> Fixed:
        return opened.sums(self.terms, self.by)


class Departures(Question):
    """Kish's sums of each series around a centre, in a unit. They show whether a few values make up its variation."""

    keys: list[SeriesKey]
    centres: list[float]
    units: list[float]

    def answer(self, opened: DescribedRows) -> Array:
        parts = zip(self.keys, self.centres, self.units, strict=True)
        return np.hstack([kish_sums((opened.series(key).values - centre) / unit) for key, centre, unit in parts])


class Describe(Analysis[DescribeSettings]):
    """Counts and sums by group, finds the quartiles, and hides what the strictest site's rules would."""

    settings = DescribeSettings
    questions = (LevelCounts, NumberSums, Departures, RowsBelow, RareCounts, RareLabels)

    def open(self, context: RunContext, settings: DescribeSettings) -> Opened:
        return DescribedRows(context, settings, settings.by)

    def review(self, profiles: Mapping[str, Profile], settings: DescribeSettings) -> DescribedTerms:
        return DescribedTerms(profiles, settings, settings.by)

    def releases(self, settings: DescribeSettings) -> list[str]:
        said = [
            "Masked counts and sums of each variable, and counts of its values below some cut points. The result is "
            "the pooled counts, means, standard deviations and quartiles, with small cells hidden by the coordinator. "
            "No minimum or maximum is asked for, but a quartile is as a rule one person's value."
        ]
        if settings.by == SITE:
            said.append("The table has a column for each site, so it shows this site's own figures.")
        elif settings.by:
            said.append(f"The table has the same for each group of {settings.by}.")
        return said

    def run(self, run: AnalysisRun, settings: DescribeSettings) -> Exchange[None]:
        agreed = self.review(run.profiles, settings)
        run.accept(agreed)
        terms = [term for term in agreed.terms if term.name not in agreed.withheld]
        for term in filter(None, [*terms, agreed.by]):
            if term.levels is not None and agreed.has_unnamed_levels(term):
                found = yield from common_labels(term, run.least_cell)
                is_sorted = term.levels == in_sort_order(term.levels)
                term.levels = in_sort_order([*term.levels, *found]) if is_sorted else [*term.levels, *found]
        _check_size(agreed.terms, agreed.by)
        table = _Table(run.least_cell, run.least_summarised)
        yield from table.form_groups(agreed.by)
        yield from table.count([term for term in terms if term.levels is not None])
        yield from table.summarise([term for term in terms if term.levels is None])
        if agreed.by and table.ungrouped:
            rows = f"{table.ungrouped} {plural('row', table.ungrouped)}"
            run.result.warn(f"The column All includes {rows} in no group of {quoted(agreed.by.name)} that is shown.")
        if table.hides:
            run.result.warn(
                f"Some figures are hidden: they rest on too few rows for a site's rule min_level_count or "
                f"min_cell_rows = {run.least_cell}, summarise fewer than {run.least_summarised} values, or would give "
                "such a figure back by subtraction."
            )
        run.complete(table=table.records(agreed.terms, agreed.by))

    def summary(self, result: ResultFields, settings: DescribeSettings) -> list[Part]:
        return [table_one(result.table, settings.by)] if result.table else []


def _check_size(terms: list[Term], by: Term | None) -> None:
    lines = sum(term.n_columns for term in terms)
    columns = by.n_columns + 1 if by else 1
    if lines * columns > limits.RECORDS:
        raise InputError(
            f"The table would have {lines:,} lines and {columns:,} columns, over the limit of {limits.RECORDS:,} "
            "cells. Choose fewer --variables, or fewer groups."
        )


class _Table:
    """The figures of one table, as they are gathered."""

    def __init__(self, least: int, least_summarised: int) -> None:
        self._least = least
        self._least_summarised = least_summarised
        self._by: Term | None = None
        """The groups that may be shown."""
        self._sizes = np.empty(0)
        self._figures: dict[str, dict[str | None, Figures]] = {}
        self.hides = False
        self.ungrouped = 0
        """The rows in no shown group, unless they are too few to say."""

    def form_groups(self, by: Term | None) -> Exchange[None]:
        sizes = yield from ask(LevelCounts(terms=[], by=by))
        if by:
            is_shown = shown_groups(sizes[:-1], sizes[-1], self._least)
            self._by = by.model_copy(update={"levels": list(compress(by.levels or (), is_shown))})
            sizes = np.append(sizes[:-1][is_shown], sizes[-1] + sizes[:-1][~is_shown].sum())
            self.hides = not is_shown.all()
            self.ungrouped = round(sizes[-1]) if sizes[-1] >= self._least else 0
        self._sizes = np.append(sizes, sizes.sum())

    def count(self, terms: list[Term]) -> Exchange[None]:
        if not terms:
            return
        counts = (yield from ask(LevelCounts(terms=terms, by=self._by))).reshape(-1, len(self._sizes) - 1)[1:]
        counts = np.column_stack([counts, counts.sum(axis=1)])
        ends = np.cumsum([term.n_columns + 2 for term in terms])
        for term, cells in zip(terms, np.split(counts, ends[:-1]), strict=True):
            hidden = hidden_counts(cells, self._least)
            self.hides |= bool(np.delete(hidden, -2, axis=1).any())
            levels = [*(term.levels or ()), *([_OTHER] if cells[-2, -1] else [])]
            by_column = list(map(_level_figures, cells.T.tolist(), hidden.T.tolist()))
            self._figures[term.name] = {level: [column[i] for column in by_column] for i, level in enumerate(levels)}

    def summarise(self, terms: list[Term]) -> Exchange[None]:
        if not terms:
            return
        keys = list(product(range(len(terms)), range(len(self._sizes))))
        summaries = dict(
            zip(keys, summaries_of((yield from ask_exactly(NumberSums(terms=terms, by=self._by)))), strict=True)
        )
        # The rows in no group are never shown, so they matter only where something may have to be hidden.
        unneeded = len(self._sizes) - 2 if self._least <= 1 or self._by is None else None
        wanted = [key for key in keys if summaries[key].rows >= self._least_summarised and key[1] != unneeded]
        quartiles = yield from quantiles(summaries, dict.fromkeys(wanted, _QUARTILES))
        departures = np.zeros((2, len(keys)))
        if self._least > 1:
            centres = [quartiles[key][1] if key in quartiles else summaries[key].mean for key in keys]
            units = [summaries[j, len(self._sizes) - 1].sd or 1.0 for j, _ in keys]
            departures = yield from ask(Departures(keys=keys, centres=centres, units=units))
            departures = departures.reshape(2, -1) * [summaries[key].squares > 0 for key in keys]
        for j, (term, own_departures) in enumerate(zip(terms, np.hsplit(departures, len(terms)), strict=True)):
            own = [(summaries[j, group], quartiles.get((j, group))) for group in range(len(self._sizes))]
            self._figures[term.name] = {None: self._number_figures(own, own_departures)}

    def _number_figures(self, columns: list[tuple[Summary, list[float] | None]], departures: Array) -> Figures:
        rows = np.array([summary.rows for summary, _ in columns], np.float64)
        hides_rows = hidden_counts(np.array([rows, self._sizes - rows]), self._least)[0]
        hides_summary = hidden_summaries(rows, departures, self._least, self._least_summarised)
        if is_small(rows, self._least).any():
            hides_summary |= hides_rows  # Means would give the counts back, and with them the small one.
        self.hides |= bool(np.delete(hides_summary | hides_rows, -2).any())
        figures: Figures = [{} for _ in columns]
        for j, (summary, quartiles) in enumerate(columns):
            if not hides_rows[j]:
                figures[j] |= {"n": summary.rows, "missing": round(self._sizes[j]) - summary.rows}
            if quartiles and not hides_summary[j]:
                figures[j] |= {"mean": summary.mean, "sd": summary.sd}
                figures[j] |= dict(zip(("q1", "median", "q3"), quartiles, strict=True))
        return figures

    def records(self, terms: list[Term], by: Term | None) -> list[dict[str, Cell]]:
        """Return a record for every variable, level and group, with nulls for all that is not shown."""
        shown = {group: j for j, group in enumerate((self._by and self._by.levels) or ())}
        columns: dict[str | None, int | None] = {None: -1}
        columns |= {group: shown.get(group) for group in (by and by.levels) or ()}
        records = []
        for (group, j), term in product(columns.items(), terms):
            withheld: dict[str | None, Figures] = {level: [] for level in term.levels or ()} or {None: []}
            for level, figures in (self._figures.get(term.name) or withheld).items():
                record: dict[str, Cell] = {"variable": term.name, "level": level, "group": group}
                records.append(record | dict.fromkeys(_FIGURES) | (figures[j] if figures and j is not None else {}))
        return records


def _level_figures(counts: list[float], hidden: list[bool]) -> list[dict[str, Cell]]:
    """Return each level's figures from one column of the table. A percentage would show the missing values too."""
    missing = None if hidden[-1] else round(counts[-1])
    present = 0.0 if hidden[-1] else sum(counts[:-1])
    figures: list[dict[str, Cell]] = []
    for count, is_hidden in zip(counts[:-1], hidden, strict=False):
        percent = 100 * count / present if present else None
        figures.append(
            {"missing": missing} if is_hidden else {"missing": missing, "n": round(count), "percent": percent}
        )
    return figures


ANALYSIS = Describe()
