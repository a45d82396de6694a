"""A site's target: its checks, what the site says of it, and its encoding."""

from typing import Any

import numpy as np

from abnet.base import limits
from abnet.base.arrays import Array, Flags, Indices
from abnet.base.errors import InputError, listed, quoted
from abnet.base.text import key
from abnet.core.rules.profile import TargetProfile
from abnet.stats.data.table import Column, Table
from abnet.stats.design.categories import Categories
from abnet.stats.design.design import Design
from abnet.stats.design.encode import term_values
from abnet.stats.design.levels import level_positions, target_positions
from abnet.stats.disclosure.effective_rows import rows_behind_effect
from abnet.stats.formula.tree import Variable
from abnet.stats.settings.fit import Settings

_TIE = float(np.sqrt(np.finfo(np.float64).eps))
"""Times this near to each other are tied, as with R's `timefix`."""


class Response:
    """The left side of the formula, on one site's table."""

    def __init__(self, table: Table, variables: tuple[Variable, ...], settings: Settings) -> None:
        self._table = table
        self._variables = variables
        self._settings = settings
        self._model = settings.family_model
        self._is_counts = settings.parsed.form == "cbind"

    def _values(self, position: int) -> Array:
        return term_values(self._table, self._variables[position].expression)

    @property
    def _labels(self) -> Column:
        return self._table.column(self._variables[-1].name)

    def has_trials(self) -> Flags:
        return self._values(0) + self._values(1) != 0 if self._is_counts else np.ones(self._table.rows, bool)

    def _holds_proportions(self, rows: Flags) -> bool:
        """Return whether a binary target is a share of successes, which as in R it can be if there are weights."""
        settings = self._settings
        if self._model.target != "binary" or self._is_counts or settings.positive or not settings.row_weights:
            return False
        variable = self._variables[0]
        if not variable.is_bare_column:
            return True
        return not (variable.is_factor or self._labels.is_declared) and _are_proportions(self._labels.numbers[rows])

    def describe(self, categories: Categories) -> TargetProfile:
        """Check the response's values, and return what may be said of them."""
        data_problems = categories.data_problems
        rows = categories.rows
        target = self._model.target
        if self._holds_proportions(rows):
            data_problems.checked_values(self._variables[0], rows)
            values = self._values(0)
            source = self._table.column(self._variables[0].columns[0])
            data_problems.check_cells(source, rows & (abs(values - 0.5) > 0.5), "gives no proportion from 0 to 1.")
            return TargetProfile(name=self._variables[0].name, is_proportion=True)
        numeric = self._variables if self._is_counts or target == "number" else self._variables[:-1]
        for column in [data_problems.checked_values(variable, rows) for variable in numeric]:
            if self._is_counts:
                data_problems.check_cells(column, rows & (column.numbers < 0), "is negative, but cbind() takes counts.")
            elif target == "number":
                invalid = self._model.invalid_targets(column.numbers)
                if invalid:
                    data_problems.check_cells(column, *invalid)
                doubt = self._model.doubt(column.numbers[np.isfinite(column.numbers)])
                if doubt:
                    data_problems.warn(f"The target {quoted(column.name)} {doubt}.")
        if target == "survival" and not data_problems.problems:
            self._check_times(categories)
        if len(numeric) == len(self._variables):
            return TargetProfile(name=self._variables[0].name)
        if target != "classes":
            return self._describe_binary(self._labels, categories)
        classes = categories.levels(self._labels, declared=True)
        if classes:
            categories.spellings(self._labels)
        return _with_values(TargetProfile(name=self._labels.name), self._labels, classes, categories)

    def _check_times(self, categories: Categories) -> None:
        rows = categories.rows
        column = Column(self._variables[-2].name, self._values(-2))
        invalid = self._model.invalid_times(column.numbers)
        if invalid:
            categories.data_problems.check_cells(column, rows & invalid[0], invalid[1])
        if len(self._variables) == 3:
            times = self._times(rows)
            is_empty = rows.copy()
            is_empty[rows] = times["time"] <= times["entry"]
            categories.data_problems.check_cells(column, is_empty, "is not after its start. Correct or remove the row.")

    def _times(self, rows: Flags) -> dict[str, Array]:
        """Return the time and any start. Ties matter only where the baseline is left free."""
        times = np.array([self._values(position)[rows] for position in range(len(self._variables) - 1)])
        if self._model.absorbs_intercept:
            times = with_ties_mended(times.ravel()).reshape(times.shape)
        return dict(zip(("time", "entry"), times[::-1], strict=False))

    def _describe_binary(self, column: Column, categories: Categories) -> TargetProfile:
        data_problems = categories.data_problems
        positive = self._settings.positive
        exact = categories.exact
        if column.kind == "number" and not (column.is_declared or {*map(key, positive)} & {*map(key, column.texts)}):
            data_problems.check_numbers(column)
        labels, _ = column.levels(categories.rows, exact)
        if len(labels) > 2 and not positive and not data_problems.problems:
            fact = f"The target {quoted(column.name)} has {len(labels)} values"
            advice = (
                f"but a {self._settings.family} model needs two. Say which count as 1 with --positive, or choose "
                "another --family."
            )
            if _are_proportions(column.numbers[categories.rows]):
                advice += " If they are proportions, name the column of their trials with --row-weights."
            data_problems.refuse(f"{fact} ({listed(map(quoted, labels), 6)}), {advice}", f"{fact}, {advice}")
        elif not (positive or column.is_declared) and _are_proportions(column.numbers[categories.rows]):
            data_problems.warn(
                f"The two values of the target {quoted(column.name)} were read as classes. If they are proportions, "
                "name the column of their trials with --row-weights."
            )
        profile = TargetProfile(name=column.name)
        profile.has_positive = bool((level_positions(column, positive, categories.rows, exact) >= 0).any())
        if len(labels) <= 2 and all(len(label) <= limits.LABEL_CHARS for label in labels):
            _with_values(profile, column, labels, categories)
            if column.texts:
                categories.spellings(column)
        return profile

    def classes(self, rows: Flags) -> Indices | None:
        """Return each row's class as a number, or None if the target is no category. This needs no agreed design."""
        if self._model.target == "number" or self._is_counts or self._holds_proportions(rows):
            return None
        positive = self._settings.positive
        exact = self._settings.exact_levels
        if positive:
            return np.unique(level_positions(self._labels, positive, rows, exact) >= 0, return_inverse=True)[1]
        return self._labels.levels(rows, exact)[1]

    def effective_rows(self, rows: Flags) -> tuple[str, int]:
        """Return the target's name, and how few of these rows it singles out."""
        classes = self.classes(rows)
        if classes is not None:
            return self._labels.name, rows_behind_effect([classes], [])
        values = self._values(0)[rows]
        if self._is_counts:
            values = values / (values + self._values(1)[rows])
        return self._variables[0].name, rows_behind_effect([], [values])

    def encode(self, design: Design, rows: Flags) -> dict[str, Any]:
        """Return the fields of a `Sample` that come from the response."""
        if self._model.target == "number":
            return {"y": self._values(0)[rows]}
        if design.is_proportion:
            return {
                "y": self._values(0)[rows],
                "trials": self._table.column(self._settings.row_weights or "").numbers[rows],
            }
        if self._is_counts:
            successes = self._values(0)[rows]
            failures = self._values(1)[rows]
            return {"y": successes / (successes + failures), "trials": successes + failures}
        if self._model.target == "classes":
            found = target_positions(design, self._labels, rows)
            if (found < 0).any():
                raise InputError("The design lacks a class that this site has.")
            return {"y": found.astype(np.float64)}
        y = (target_positions(design, self._labels, rows) >= 0).astype(np.float64)
        return {"y": y, **(self._times(rows) if self._model.target == "survival" else {})}


def _with_values(profile: TargetProfile, column: Column, values: list[str], categories: Categories) -> TargetProfile:
    profile.values = values
    profile.order = categories.order(column, values)
    profile.is_ranked = column.is_ranked
    profile.value_labels = categories.value_labels(column, values)
    return profile


def _are_proportions(values: Array) -> bool:
    return bool((abs(values - 0.5) <= 0.5).all() and (values % 1).any())


def with_ties_mended(times: Array) -> Array:
    """Return the times with those that differ only by rounding set to the earliest of them."""
    distinct, positions = np.unique(times, return_inverse=True)
    if len(distinct) < 2:
        return times
    is_new = np.diff(distinct, prepend=-np.inf) > _TIE * max(1.0, abs(distinct).mean())
    return distinct[is_new][np.cumsum(is_new) - 1][positions]
