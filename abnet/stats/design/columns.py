"""The columns of a site's table that one run may use."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from abnet.base.arrays import Flags
from abnet.base.errors import DataError, quoted, suggestion
from abnet.base.text import key
from abnet.core.rules.gate import Gate
from abnet.stats.data.table import Column, Labels, Table
from abnet.stats.design.data_problems import DataProblems
from abnet.stats.formula.tree import SITE, Variable
from abnet.stats.formula.used_columns import UsedColumns


class RunColumns:
    """A table as one run sees it: with `.site` if the run names that, and without what the site's rules forbid."""

    def __init__(self, table: Table, used_columns: UsedColumns, gate: Gate, site: str) -> None:
        self.table = _with_site(table, site) if used_columns.names_site else table
        self.used_columns = used_columns.knowing(table.homonyms)
        self.gate = gate
        self.data_problems = DataProblems(self.table)
        self.data_problems.warnings += map(DataError, gate.check_listed_columns(table.names))
        self.offered = [name for name in table.names if not gate.rule_against(name, table.homonyms)]

    def check_named(self, names: Iterable[str]) -> None:
        """Complain of each column that a rule forbids or that the table lacks, unless it is named to be left out."""
        used_columns = self.used_columns
        absent_on_purpose = used_columns.taken_away & set(map(used_columns.key, self.table.names))
        for name in {used_columns.key(name): name for name in names}.values():
            if used_columns.key(name) not in absent_on_purpose:
                with self.data_problems.collecting():
                    self._check(name)

    def _check(self, name: str) -> None:
        if key(name) == SITE:
            return
        self.gate.check_column(name, self.table.homonyms)
        if not self.table.has(name) and self.used_columns.key(name) not in map(self.used_columns.key, self.table.names):
            raise DataError(f"{self.table.label} has no column {quoted(name)}. {suggestion(name, self.offered)}")

    def required(self, name: str) -> Column:
        """Return a column, or raise an error if a rule forbids it or the table lacks it."""
        self._check(name)
        return self.table.column(name)

    def has(self, variable: Variable) -> bool:
        """Return whether the variable's columns are there and may be used."""
        return all(
            self.table.has(name) and (key(name) == SITE or not self.gate.rule_against(name, self.table.homonyms))
            for name in variable.columns
        )

    def behind(self, variables: Iterable[Variable]) -> list[Column]:
        """Return the columns that some variables are made from, each once."""
        columns = (self.table.column(name) for variable in variables for name in variable.columns)
        return list({column.name: column for column in columns}.values())

    def rows_with(self, columns: Iterable[Column]) -> Flags:
        """Return which rows have a value in all these columns, and are no summary of the others."""
        rows = ~np.isin(self.table.row_numbers, self.table.summary_rows)
        for column in columns:
            if not column.is_all_numeric:
                rows &= column.is_present
        return rows


def _with_site(table: Table, site: str) -> Table:
    labels = Labels([site], np.zeros(table.rows, np.int32))
    column = Column(SITE, np.full(table.rows, np.nan), labels.codes, labels.texts, labels, is_declared=True)
    return replace(table, columns={**table.columns, SITE: column})
