"""An analysis of your own: the pooled mean of one column."""

import numpy as np

from abnet.core.rules.profile import Profile, Review
from abnet.core.settings import Name
from abnet.core.site import Question
from abnet.core.solver.queries import ask
from abnet.stats.analyses.base import Analysis
from abnet.stats.formula.tree import Formula
from abnet.stats.formula.used_columns import UsedColumns
from abnet.stats.settings.analysis import AnalysisSettings, analysis_named
from abnet.stats.site.table import OpenTable


class MeanSettings(AnalysisSettings):
    analysis: str = analysis_named("mean")
    column: Name

    def used_columns(self):
        return UsedColumns(Formula.of_columns(None, [self.column], []))


class Values(OpenTable):
    def __init__(self, context, settings):
        super().__init__(context, settings)
        column = self.columns.required(settings.column)
        self.columns.data_problems.check_numbers(column)
        self.values = column.numbers[self.columns.rows_with([column])]
        context.gate.check_rows(len(self.values))
        dropped = len(column.numbers) - len(self.values)
        self.describe(Profile(kind="table", rows=len(self.values), rows_dropped=dropped), [column])


class Sum(Question):
    def answer(self, opened):
        return np.array([opened.values.sum()])


class Mean(Analysis):
    settings = MeanSettings
    questions = (Sum,)

    def open(self, context, settings):
        return Values(context, settings)

    def run(self, run, settings):
        run.accept(Review(run.profiles))
        (total,) = yield from ask(Sum())
        run.complete(table=[{"column": settings.column, "mean": float(total) / run.result.rows}])


ANALYSIS = Mean()
