"""A site's rows, opened for fitting a model."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from abnet.base.arrays import Array, Flags
from abnet.base.fixed import Fixed
from abnet.core.objectives.coordinates import Coordinates
from abnet.core.objectives.objective import Counted, LocalFunction
from abnet.core.site import RunContext
from abnet.stats.design.design import Design, Term
from abnet.stats.design.inspection import Inspection
from abnet.stats.design.shared_groups import digests_of
from abnet.stats.models.moments import site_sums
from abnet.stats.models.overdispersed import Overdispersed
from abnet.stats.models.rows import RowObjective
from abnet.stats.settings.fit import Settings
from abnet.stats.site.folds import SiteFolds
from abnet.stats.site.table import OpenTable, Series, SeriesKey


class ModelRows(OpenTable):
    """Encodes the complete rows for the agreed design, and gives the model's loss on them."""

    def __init__(self, context: RunContext, settings: Settings) -> None:
        super().__init__(context, settings)
        self.settings = settings
        self.loss: RowObjective | None = None
        self._folds: SiteFolds | None = None
        self._series: dict[SeriesKey, Series] = {}
        with self.columns.data_problems.collecting():
            self._inspect()
        if self.site.is_own_file and not self.problems:
            for group in self.columns.used_columns.groups:
                labels, _ = self.inspection.levels(group, self.inspection.complete)
                self.profile.group_digests[group.name] = digests_of(labels)

    def _inspect(self) -> None:
        """Find the complete rows, apply the site's rules to them, and describe them."""
        self.inspection = Inspection(self.columns, self.settings)
        self.describe(self.inspection.profile(), self.inspection.used)
        if self.settings.fold_plan and not self.problems:
            self._take_folds()

    def _take_folds(self) -> None:
        """Apply the site's rules to every fold now, so that a check finds what the run would."""
        self._folds = SiteFolds(self.inspection, self.settings, self.context.name)
        for fold in self._folds.present:
            self.held_out([fold])
            self._fitted([fold])
        self.profile.folds = self._folds.present

    def held_out(self, folds: Sequence[str]) -> Flags:
        """Return the rows of some folds. Totals over them show them, so they must be as many as a run needs."""
        rows = self._folds.rows_in(folds) if self._folds else self.inspection.complete
        if rows.any():
            with self.context.gate.about("In one of its folds"):
                self.context.gate.check_rows(int(rows.sum()))
        return rows

    def _fitted(self, left_out: Sequence[str]) -> Flags:
        if not left_out:
            return self.inspection.complete
        rows = self.inspection.complete & ~self.held_out(left_out)
        with self.context.gate.about("Without one of its folds"):
            self.inspection.check_part(rows)
        return rows

    def encode(self, design: Design, pooled_rows: int, left_out: Sequence[str], l2: float) -> Fixed:
        """Encode the rows, and return this site's part of the pooled moments."""
        self.context.gate.check_size(design.layout.size, pooled_rows)
        model = self.settings.family_model
        self.loss = None  # An earlier matrix makes room first.
        sample = self.inspection.sample(design, self._fitted(left_out))
        sums = site_sums(sample, model.sums(sample))
        self.loss = model.objective(sample, l2 / self.context.agents)
        return sums

    def keep_series(self, key: SeriesKey, term: Term) -> None:
        self._series[key] = Series(np.sort(self.inspection.values_of(term)))

    def series(self, key: SeriesKey) -> Series:
        return self._series[key]

    def objective(self, coordinates: Coordinates) -> LocalFunction:
        if self.loss is None:
            return super().objective(coordinates)
        self.loss.move_to(coordinates)
        return cast(LocalFunction, Counted(self.loss, self.evaluations))

    def hold_variance(self, is_held: bool) -> None:
        if isinstance(self.loss, Overdispersed):
            self.loss.is_held = is_held

    def held_out_deviances(self, design: Design, folds: Sequence[str], unused: Sequence[str], points: Array) -> Array:
        """Return the deviance of some folds' rows at each of some points, which are on the columns' own scale.

        A partial likelihood is no sum over rows. As in glmnet, the folds then get what they add to that of the rows
        that were fitted, which are all the others but the `unused` folds.
        """
        rows = self.held_out(folds)
        model = self.settings.family_model
        if not (model.absorbs_intercept and rows.any()):
            return self._deviances(design, rows, points)
        fitted = self._fitted([*folds, *unused]) & ~rows
        return self._deviances(design, rows | fitted, points) - self._deviances(design, fitted, points)

    def _deviances(self, design: Design, rows: Flags, points: Array) -> Array:
        if not rows.any():
            return np.zeros(len(points))
        loss = self.settings.family_model.objective(self.inspection.sample(design, rows), 0.0)
        return np.array([loss.deviance(point) for point in points])
