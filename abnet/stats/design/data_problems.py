"""A site's problems and warnings for one run, and the checks that any numeric column must pass."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from abnet.base import limits
from abnet.base.arrays import Flags
from abnet.base.errors import DataError, printable
from abnet.stats.data.table import Column, Table
from abnet.stats.design.encode import term_values
from abnet.stats.formula.tree import Variable


class DataProblems:
    """Collects all that is wrong or doubtful in one table, so that the user hears of it at once."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.warnings = list(table.warnings)
        self.problems: list[DataError] = []

    def refuse(self, message: str, public: str | None = None) -> None:
        self.problems.append(DataError(message, public))

    def warn(self, message: str, public: str | None = None) -> None:
        self.warnings.append(DataError(message, public))

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Note a refusal that is raised in the block as one more problem, and go on after the block."""
        try:
            yield
        except DataError as error:
            self.problems.append(error)

    def check_cells(self, column: Column, wrong: Flags, problem_found: str) -> None:
        if wrong.any():
            self.problems.append(self.table.cell_error(column, int(wrong.argmax()), problem_found))

    def check_numbers(self, column: Column, advice: str = "") -> None:
        """Complain of any cell that is text, infinite or too large."""
        if column.problem:
            self.problems.append(column.problem)
        if column.is_all_numeric:
            return
        if column.is_text.any():
            numbers = np.count_nonzero(column.is_number)
            problem_found = (
                f"is not a number, though {numbers} other values are.{advice}" if numbers else "is not a number."
            )
            self.problems.append(self.table.cell_error(column, int(column.is_text.argmax()), problem_found))
        self.check_cells(column, np.isinf(column.numbers), "is infinite. Correct it, or leave it empty.")
        too_large = np.isfinite(column.numbers) & (abs(column.numbers) > limits.MAGNITUDE)
        self.check_cells(column, too_large, f"is beyond the limit of {limits.MAGNITUDE:g}. Rescale the column.")

    def checked_values(self, variable: Variable, rows: Flags) -> Column:
        """Return the values of a variable that must be a number, and complain if it is undefined in any of `rows`."""
        sources = [self.table.column(name).as_numbers() for name in variable.columns]
        known = len(self.problems)
        for source in sources:
            self.check_numbers(source)
        if variable.is_bare_column:
            return sources[0]
        values = term_values(self.table, variable.expression)
        if len(self.problems) == known:
            problem_found = f"leaves {printable(variable.name)} undefined, or beyond {limits.MAGNITUDE:g}."
            is_undefined = rows & ~(abs(values) <= limits.MAGNITUDE)
            self.check_cells(_likeliest_cause(sources, is_undefined), is_undefined, problem_found)
        return Column(variable.name, values)


def _likeliest_cause(sources: list[Column], is_undefined: Flags) -> Column:
    """Return a column that is 0 or negative in the first undefined row, as a divisor or under a root."""
    return next((source for source in sources if (source.numbers[is_undefined][:1] <= 0).any()), sources[0])
