"""A site's rows in several completed copies, opened for fitting a model to each in turn."""

from itertools import combinations

import numpy as np

from abnet.base.arrays import Array, Indices
from abnet.base.errors import DataError, InputError, quoted
from abnet.core.rules.gate import Gate
from abnet.core.rules.profile import Profile
from abnet.core.site import RunContext
from abnet.stats.data.table import Table
from abnet.stats.design.columns import RunColumns
from abnet.stats.design.copies import SAME_PEOPLE, cell_codes, rows_of_copies
from abnet.stats.design.inspection import Inspection
from abnet.stats.settings.fit import Settings
from abnet.stats.site.model_rows import ModelRows


class ImputedRows(ModelRows):
    """Its `inspection` is that of one copy at a time. The site's rules judge each copy, and how the copies differ."""

    def __init__(self, context: RunContext, settings: Settings) -> None:
        self.copies: list[Inspection] = []
        self.is_imputed = np.zeros(0, bool)
        """For each complete row, whether the copies differ in it."""
        self._changing_cells: dict[str, Indices] = {}
        """By column, each copy's cells in those rows in which the copies differ."""
        super().__init__(context, settings)

    def _inspect(self) -> None:
        assert self.settings.imputation is not None
        table = self.columns.table
        rows = rows_of_copies(table, self.columns.required(self.settings.imputation))
        self.copies = [self._inspection_of(table.part(own)) for own in rows]
        profiles = [self._profile_of(copy) for copy in self.copies]
        self.inspection = first = self.copies[0]
        self.warnings[:] = first.data_problems.warnings
        self.used = [column.name for column in first.used]
        if self.problems:
            return
        if any((copy.complete != first.complete).any() for copy in self.copies):
            raise DataError(f"The copies in {table.label} differ in which rows are complete. {SAME_PEOPLE}")
        self._check_differences(rows[:, first.complete])
        # A level may occur in only some of the copies. The design needs all of them.
        stacked = self._profile_of(self._inspection_of(table.part(rows.ravel())))
        of_one_copy = {"rows": profiles[0].rows, "rows_dropped": profiles[0].rows_dropped, "copies": len(rows)}
        self.describe(stacked.model_copy(update=of_one_copy), first.used)

    def _inspection_of(self, table: Table) -> Inspection:
        columns = RunColumns(table, self.settings.used_columns(), self.context.gate, self.context.name)
        return Inspection(columns, self.settings)

    def _profile_of(self, inspection: Inspection) -> Profile:
        """Describe some rows. The problems of the first that have any become the site's."""
        profile = Profile(kind="unreadable")
        with inspection.data_problems.collecting():
            profile = inspection.profile()
        if not self.problems:
            self.problems += inspection.data_problems.problems
        return profile

    def _check_differences(self, rows: Indices) -> None:
        """Apply the rules to the rows in which the copies differ, since the difference of two totals is theirs."""
        table = self.columns.table
        numbering = table.column(self.settings.imputation or "")
        is_imputed = np.zeros(rows.shape[1], bool)
        for name in self.used:
            if name != numbering.name:
                cells = cell_codes(table.column(name))[rows]
                differs = (cells != cells[0]).any(axis=0)
                self._changing_cells[name] = cells[:, differs]
                is_imputed |= differs
        self.is_imputed = is_imputed
        gate = self.context.gate
        _refuse(gate.rule_against_rows(int(is_imputed.sum())), "")
        for name, cells in self._changing_cells.items():
            _refuse(gate.rule_against_cell(cells.shape[1]), f" in {quoted(name)}")

    def use_copy(self, position: int) -> None:
        if not 0 <= position < len(self.copies):
            raise InputError("It was asked for a copy of its rows that it does not have.")
        self.inspection = self.copies[position]

    def differences(self, name: str) -> Array:
        """Return, for each pair of copies, the rows in which they differ in a column."""
        table = self.columns.table
        unchanged = np.empty((len(self.copies), 0))
        cells = self._changing_cells.get(table.column(name).name, unchanged) if table.has(name) else unchanged
        return np.array([np.count_nonzero(one != other) for one, other in combinations(cells, 2)], np.float64)


def _refuse(rule: str | None, where: str) -> None:
    if rule:
        raise Gate.refusal(
            rule,
            f"Its copies differ{where} in fewer rows than its rule {rule} allows, and comparing their fits would "
            "show those rows. Its owner can leave those rows out, or give them one value in every copy.",
        )
