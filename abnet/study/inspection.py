"""The problems that a site can find alone, and the profile that it sends."""

import re

import numpy as np

from abnet.base import limits
from abnet.base.errors import DataError, listed, quoted, suggestion
from abnet.base.text import key
from abnet.data.libsvm import LABEL
from abnet.data.numbers import label_key
from abnet.data.table import Column, Flags, Table
from abnet.models import find_model
from abnet.study.encode import is_positive
from abnet.study.policy import Policy
from abnet.study.profile import ColumnProfile, Profile, TargetProfile
from abnet.study.settings import Settings

_COSTLY = 0.1
"""The share of its rows that a site may lose to missing values without a warning."""
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"(?:\d{{1,4}}[-/.]\d{{1,2}}[-/.]\d{{1,4}}|\d\d?[- ]{_MONTH}[- ]\d{{2,4}}|{_MONTH} \d\d?, \d{{4}})(?:[ T].*)?"
    r"|\d\d?:\d\d:\d\d.*",
    re.IGNORECASE,
)
_AMOUNT = re.compile(r"[-(]?[$€£¥] ?-?[\d.,]+\)?|-?[\d., ]+[%$€£¥]")
_SENTENCE = re.compile(r"(?:\S+ ){2,}\S+[.!?]|(?:\S+ ){9,}\S+")


class Inspection:
    """One table, judged against a run's settings and its owner's rules. It collects every problem."""

    def __init__(self, table: Table, settings: Settings, policy: Policy) -> None:
        self.table, self._settings, self._policy = table, settings, policy
        self.problems: list[DataError] = []
        self.warnings = list(table.warnings)
        self._categorical = set(map(key, settings.categorical))
        self.target = self._find_target()
        self.features = self._find_features()
        self.complete: Flags = ~np.isin(table.row_numbers, table.summary_rows)
        for column in [*self.features, *filter(None, [self.target])]:
            if not column.is_plain:
                self.complete &= column.is_present
        self._rows = int(np.count_nonzero(self.complete))

    def profile(self) -> Profile:
        table, sparse = self.table, self.table.sparse
        profile = Profile(kind="libsvm" if sparse else "table", rows=self._rows, rows_dropped=table.rows - self._rows)
        profile.shares_values = self._policy.share_values_in_errors
        if sparse is not None:
            profile.indices = (
                int(sparse.indices.min(initial=1)),
                int(sparse.indices.max(initial=max(sparse.shape[1] - 1, 0))),
            )
        if not table.rows:
            self._refuse(f"{table.label} has a header but no rows.")
        elif self._rows < self._policy.min_rows:
            # Too few rows to describe: even their labels would say too much.
            self._refuse(f"It has fewer complete rows than its rule min_rows = {self._policy.min_rows} allows.")
            return Profile(kind="unreadable")
        profile.columns = [self._describe(column) for column in self.features]
        profile.target = self._describe_target(self.target) if self.target else None
        self._note_losses()
        return profile

    def _note_losses(self) -> None:
        rows, used = self.table.rows, [c for c in (self.target, *self.features) if c and not c.is_plain]
        lost = rows - self._rows - len(self.table.summary_rows)
        costs = sorted(((rows - int(c.is_present.sum()), c) for c in used), key=lambda cost: -cost[0])
        costs = [(n, c) for n, c in costs if n and (n >= _COSTLY * lost >= _COSTLY**2 * rows or _may_be_a_level(c))]
        if not costs:
            return
        fact = f"It loses {lost} of its {rows} rows to missing values"
        counts = [f"{n} in {quoted(column.name)}" for n, column in costs]
        words = [listed(map(quoted, sorted(column.missing_words)), 4) for _, column in costs]
        detailed = [f"{count} (written {word})" if word else count for count, word in zip(counts, words, strict=True)]
        advice = " If a word is a real value, name those that mean missing with --missing." * any(words)
        self._warn(f"{fact}: {listed(detailed, 5)}.{advice}", f"{fact}: {listed(counts, 5)}.{advice}")

    def _warn(self, message: str, public: str | None = None) -> None:
        self.warnings.append(DataError(message, public))

    def _refuse(self, message: str, public: str | None = None) -> None:
        self.problems.append(DataError(message, public))

    def _find(self, name: str) -> Column | None:
        if rule := self._policy.rule_against(name):
            self._refuse(f"Its rule {rule} does not allow the column {quoted(name)}.")
        elif key(name) not in self.table.columns:
            offered = [name for name in self.table.names if not self._policy.rule_against(name)]
            self._refuse(f"{self.table.label} has no column {quoted(name)}. {suggestion(name, offered)}")
        else:
            return self.table.columns[key(name)]
        return None

    def _find_target(self) -> Column | None:
        if self.table.sparse is not None:
            return self.table.columns.get(LABEL)
        return self._find(self._settings.target) if self._settings.target else None

    def _find_features(self) -> list[Column]:
        settings = self._settings
        if self.table.sparse is not None:
            if settings.features is not None or settings.categorical:
                self._refuse(
                    f"{self.table.label} is a LIBSVM file, to which --features and --categorical do not apply."
                )
            if self._policy.restricts_columns:
                self._refuse("Its rules name columns, which a LIBSVM file does not have.")
            return []
        if settings.features is not None:
            return [column for name in settings.features if (column := self._find(name))]
        for name in settings.categorical:
            self._find(name)
        others = [column for column in self.table.columns.values() if column is not self.target]
        return [c for c in others if not self._policy.rule_against(c.name)] if self.target else []

    def _describe(self, column: Column) -> ColumnProfile:
        kind, declared = column.kind, column.is_declared or key(column.name) in self._categorical
        if declared or kind == "text":
            levels = self._levels(column, declared)
            profile = ColumnProfile(name=column.name, kind=kind, levels=levels, is_declared=column.is_declared)
            if levels:
                profile.order, profile.spellings = self._order(column, levels), self._spellings(column)
            return profile
        self._check_numbers(column, f" If it is a category, say --categorical {column.name}.")
        return ColumnProfile(name=column.name, kind=kind)

    def _order(self, column: Column, levels: list[str]) -> list[str] | None:
        """Levels that do not occur here are named only if no rule guards rare ones."""
        if not (column.is_ordered and column.written):
            return None
        declared = column.written.texts
        return declared if self._policy.min_level_count <= 1 and len(declared) <= limits.LEVELS else levels

    def _spellings(self, column: Column) -> list[str]:
        if self._settings.exact_levels or column.is_declared:
            return []
        groups = column.spellings(self.complete)
        if merged := [" = ".join(map(quoted, group[:4])) for group in groups if len(group) > 1]:
            fact, advice = f"In column {quoted(column.name)}, spellings", "To keep them apart, say --exact-levels."
            self._warn(f"{fact} were merged: {listed(merged, 5)}. {advice}", f"{fact} were merged. {advice}")
        return [group[0] for group in groups]

    def _check_numbers(self, column: Column, advice: str = "") -> None:
        if column.problem:
            self.problems.append(column.problem)
        if column.is_plain:
            return
        if column.is_text.any():
            numbers = np.count_nonzero(column.is_number)
            complaint = (
                f"is not a number, though {numbers} other values are.{advice}" if numbers else "is not a number."
            )
            self.problems.append(self.table.cell_error(column, int(column.is_text.argmax()), complaint))
        self._check_cells(column, np.isinf(column.numbers), "is infinite. Correct it, or leave it empty.")
        too_large = np.isfinite(column.numbers) & (abs(column.numbers) > limits.MAGNITUDE)
        self._check_cells(column, too_large, f"is beyond the limit of {limits.MAGNITUDE:g}. Rescale the column.")

    def _check_cells(self, column: Column, wrong: Flags, complaint: str) -> None:
        if wrong.any():
            self.problems.append(self.table.cell_error(column, int(wrong.argmax()), complaint))

    def _levels(self, column: Column, declared: bool) -> list[str]:
        """The labels that may leave the site: none, if there is any doubt about the column."""
        labels, positions = column.levels(self.complete, self._settings.exact_levels)
        name, leave = quoted(column.name), "Leave it out with --features"
        if len(labels) > limits.LEVELS:
            self._refuse(f"The column {name} has over {limits.LEVELS} levels, the limit: it looks like an id. {leave}.")
        elif any(len(label) > limits.LABEL_CHARS for label in labels):
            self._refuse(f"The column {name} holds free text, longer than {limits.LABEL_CHARS} characters. {leave}.")
        elif not declared and (content := _unfit_content(column.texts, int(column.is_text.sum()))):
            self._refuse(f"The column {name} looks like {content}. {leave}, or name it in --categorical if it is one.")
        elif labels and np.bincount(positions).min() < self._policy.min_level_count:
            rule = f"fewer rows than its rule min_level_count = {self._policy.min_level_count} allows"
            rare = quoted(labels[np.bincount(positions).argmin()])
            self._refuse(f"The level {rare} of column {name} has {rule}.", f"A level of column {name} has {rule}.")
        else:
            return labels
        return []

    def _describe_target(self, column: Column) -> TargetProfile:
        family, positive = self._settings.family, set(map(label_key, self._settings.positive))
        model = find_model(family)
        column = column.as_numbers() if model.target == "number" else column
        is_numeric = column.kind == "number" and not (column.is_declared or positive & set(map(key, column.texts)))
        if model.target == "number" or is_numeric:
            self._check_numbers(column)
        if model.target == "number":
            if invalid := model.invalid_targets(column.numbers):
                self._check_cells(column, *invalid)
            if doubt := model.doubt(column.numbers[np.isfinite(column.numbers)]):
                self._warn(f"The target {quoted(column.name)} {doubt}.")
            return TargetProfile(name=column.name)
        labels, _ = column.levels(self.complete, self._settings.exact_levels)
        if len(labels) > 2 and not positive and not self.problems:
            fact = f"The target {quoted(column.name)} has {len(labels)} values"
            advice = (
                f"but a {family} model needs two. Say which count as 1 with --positive, or choose another --family."
            )
            self._refuse(f"{fact} ({listed(map(quoted, labels), 6)}), {advice}", f"{fact}, {advice}")
        shown = labels if len(labels) <= 2 and all(len(label) <= limits.LABEL_CHARS for label in labels) else None
        has_positive = bool(
            is_positive(column, self._settings.positive, self.complete, self._settings.exact_levels).any()
        )
        if shown and column.texts:
            self._spellings(column)
        order = self._order(column, shown) if shown else None
        return TargetProfile(name=column.name, values=shown, order=order, has_positive=has_positive)


def _may_be_a_level(column: Column) -> bool:
    """As NA is among the regions EU and AS."""
    lengths = {len(text) for text in column.texts if text.isupper() or len(text) < 3}
    is_codes = column.kind == "text" and len(lengths) == 1 and all(len(text) in lengths for text in column.texts)
    return is_codes and any(word.isalpha() and len(word) in lengths for word in column.missing_words)


def _unfit_content(texts: list[str], rows: int) -> str | None:
    for pattern, content in ((_DATE, "dates"), (_AMOUNT, "numbers with a unit"), (_SENTENCE, "free text")):
        if sum(bool(pattern.fullmatch(text)) for text in texts[:100]) * 2 > len(texts[:100]):
            return f"{content}, not a category"
    return "an id or free text, not a category" if len(texts) >= 30 and len(texts) > 0.9 * rows else None
