"""Which fold each of a site's complete rows is in."""

import zlib
from collections.abc import Sequence

import numpy as np

from abnet.base import limits
from abnet.base.arrays import Flags, Indices
from abnet.base.errors import DataError, quoted
from abnet.base.text import clean
from abnet.stats.data.numbers import label_key
from abnet.stats.design.blocks import first_rows
from abnet.stats.design.inspection import Inspection
from abnet.stats.formula.tree import SITE
from abnet.stats.settings.fit import Settings


class SiteFolds:
    """A site's folds: drawn, read from a column, or the site itself. A fold is known by its label at all sites."""

    def __init__(self, inspection: Inspection, settings: Settings, site: str) -> None:
        self._complete = inspection.complete
        used_columns = inspection.columns.used_columns
        units = _units(inspection)
        if used_columns.folds:
            self.labels, self._positions = inspection.levels(used_columns.folds, self._complete)
            if len(self.labels) > limits.FOLDS:
                raise DataError(f"{quoted(used_columns.folds.name)} has over {limits.FOLDS} folds, which is the limit.")
            if len(np.unique(units * limits.FOLDS + self._positions)) > units.max(initial=-1) + 1:
                inspection.data_problems.warn(
                    f"The folds in {quoted(used_columns.folds.name)} split clusters or groups, "
                    "which flatters the model."
                )
        else:
            assert isinstance(settings.fold_plan, int)
            self.labels = [str(fold) for fold in range(1, settings.fold_plan + 1)]
            self._positions = _dealt(units, settings.fold_plan, settings.seed, site)
        self._match = clean if settings.exact_levels or settings.fold_plan == SITE else label_key

    @property
    def present(self) -> list[str]:
        return [self.labels[position] for position in np.unique(self._positions)]

    def rows_in(self, folds: Sequence[str]) -> Flags:
        """Return which of the table's rows are in any of these folds."""
        wanted = set(map(self._match, folds))
        is_wanted = np.array([self._match(label) in wanted for label in self.labels], bool)
        rows = np.zeros_like(self._complete)
        rows[self._complete] = is_wanted[self._positions]
        return rows


def _units(inspection: Inspection) -> Indices:
    """Return a number from 0 for each row, which the rows that must stay together share."""
    groups = [inspection.table.column(group.name) for group in inspection.columns.used_columns.groups]
    if not groups:
        return np.arange(inspection.complete.sum())
    return np.unique(first_rows(groups, exact=False)[inspection.complete], return_inverse=True)[1]


def _dealt(units: Indices, folds: int, seed: int, site: str) -> Indices:
    """Shuffle the units and deal them out in turn, so that a site's folds differ in size by at most one unit."""
    random = np.random.default_rng([seed, zlib.crc32(site.encode())])
    places = random.permutation(units.max(initial=-1) + 1) + random.integers(folds)
    return places[units] % folds
