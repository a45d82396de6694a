"""A site's held-out rows with their predictions. Those stay here, and only sums of them leave."""

from typing import NamedTuple

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import InputError
from abnet.core.site import RunContext
from abnet.stats.design.design import Design
from abnet.stats.formula.tree import SITE
from abnet.stats.models.sample import Sample
from abnet.stats.results.prediction import linear_predictors
from abnet.stats.settings.fit import Settings
from abnet.stats.site.model_rows import ModelRows
from abnet.stats.site.table import Series, SeriesKey

ALL_FOLDS = -1
"""Among the positions of the folds, this stands for all of them together."""


class Scored(NamedTuple):
    """Some held-out rows."""

    sample: Sample
    """Without its design matrix."""
    predicted: Array
    score: Array
    """What ranks the rows: the log odds, the predicted mean, or the risk."""


class ScoredRows(ModelRows):
    """Keeps each row's prediction from the fit that did not see it."""

    def __init__(self, context: RunContext, settings: Settings) -> None:
        super().__init__(context, settings)
        rows = self.columns.table.rows
        self._predicted = np.full(rows, np.nan)
        self._score = np.full(rows, np.nan)
        self._fold_of = np.zeros(rows, np.intp)
        self._sample: Sample | None = None
        self._parts: dict[int, Scored] = {}
        if settings.fold_plan == SITE and self.profile.target and not self.problems:
            with self.columns.data_problems.collecting(), context.gate.about("Left out alone"):
                self.inspection.check_target_as_category()

    def score(self, design: Design, point: Array, centre: float, position: int, fold: str | None) -> None:
        """Predict a fold's rows, or all if there are no folds. `centre` is taken off the linear predictor."""
        model = self.settings.family_model
        rows = self.held_out([fold]) if fold else self.inspection.complete
        if self._sample is None:
            self._sample = self.inspection.outcomes(design, self.inspection.complete)
        self._fold_of[rows] = position
        self._parts = {}
        if design.classes or not rows.any():
            return
        self.inspection.check_design(design)
        z = (
            linear_predictors(self.columns.table, design, model.natural(point, design.layout).coefficients, rows)[0]
            - centre
        )
        predicted = model.risk(z) if model.only_ranks else model.mean(z)
        self._predicted[rows] = predicted
        self._score[rows] = predicted
        if model.target == "binary" and not model.only_ranks:
            self._score[rows] = model.log_odds(z)

    def part(self, position: int) -> Scored:
        """Return the rows of one fold or of all, from the lowest score up."""
        if self._sample is None:
            raise InputError("It was asked to measure predictions before it had made any.")
        if position not in self._parts:
            complete = self.inspection.complete
            chosen = np.flatnonzero((self._fold_of[complete] == position) | (position == ALL_FOLDS))
            chosen = chosen[np.argsort(self._score[complete][chosen])]
            self._parts[position] = Scored(
                self._sample.reordered(chosen), self._predicted[complete][chosen], self._score[complete][chosen]
            )
        return self._parts[position]

    def series(self, key: SeriesKey) -> Series:
        if key in self._series:
            return super().series(key)
        sample, _, score = self.part(key[1])
        return Series(score, None if sample.row_weights is None else np.append(0.0, np.cumsum(sample.row_weights)))
