"""What a site tells the coordinator about its data, and the problems that it can find alone."""

import re
from typing import Literal

import numpy as np

from abnet.base import limits
from abnet.base.errors import DataError, listed, quoted, suggestion
from abnet.base.records import Record
from abnet.base.text import key
from abnet.data.libsvm import LABEL
from abnet.data.numbers import number_label, read_number
from abnet.data.table import Column, Flags, Table
from abnet.models import find_model
from abnet.study.policy import Policy
from abnet.study.settings import Settings

Kind = Literal["number", "text", "empty"]
_NUMERIC_LABELS = 8
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"(?:\d{{1,4}}[-/.]\d{{1,2}}[-/.]\d{{1,4}}|\d\d?[- ]{_MONTH}[- ]\d{{2,4}}|{_MONTH} \d\d?, \d{{4}})(?:[ T].*)?"
    r"|\d\d?:\d\d:\d\d.*",
    re.IGNORECASE,
)
_AMOUNT = re.compile(r"[-(]?[$€£¥] ?-?[\d.,]+\)?|-?[\d., ]+[%$€£¥]")
_SENTENCE = re.compile(r"(?:\S+ ){2,}\S+[.!?]|(?:\S+ ){9,}\S+")


class ColumnProfile(Record):
    name: str
    kind: Kind
    levels: list[str] | None = None


class TargetProfile(Record):
    name: str
    values: list[str] | None = None
    """A binary target's values, if there are at most two."""
    has_positive: bool = False


class Profile(Record):
    kind: Literal["table", "libsvm", "objective", "unreadable"]
    rows: int = 0
    rows_dropped: int = 0
    columns: list[ColumnProfile] = []
    target: TargetProfile | None = None
    indices: tuple[int, int] = (1, 0)
    """The first and last feature index of a LIBSVM file, or 1 and an objective's dimension."""
    names: list[str] | None = None
    """An objective's names for its coefficients."""
    has_hessian: bool = True
    is_block: bool = False
    fingerprint: str = ""
    problems: list[str] = []
    warnings: list[str] = []


def label_key(text: str) -> str:
    """What a value that the user typed is matched by: 1, +1 and 1.0 are one label."""
    number = read_number(text.strip(), ".")
    return key(text) if number is None else number_label(number)


def column_kind(column: Column) -> Kind:
    if column.is_plain:
        return "number"
    numbers, texts = np.count_nonzero(column.is_number), np.count_nonzero(column.is_text)
    # Many different numbers are a measurement, however often a word such as "unknown" stands among them.
    if texts > numbers and len(np.unique(column.numbers)) <= _NUMERIC_LABELS:
        return "text"
    return "number" if numbers else "empty"


class Inspection:
    """One table, judged against a run's settings and its owner's rules. It collects every problem."""

    def __init__(self, table: Table, settings: Settings, policy: Policy) -> None:
        self.table, self._settings, self._policy = table, settings, policy
        self.problems: list[DataError] = []
        self._warnings = list(table.warnings)
        self._categorical = set(map(key, settings.categorical))
        self.target = self._find_target()
        self.features = self._find_features()
        self.complete: Flags = np.ones(table.rows, bool)
        for column in [*self.features, *filter(None, [self.target])]:
            if not column.is_plain:
                self.complete &= column.is_number | column.is_text
        self._rows = int(np.count_nonzero(self.complete))

    def profile(self) -> Profile:
        table, sparse = self.table, self.table.sparse
        profile = Profile(kind="libsvm" if sparse else "table", rows=self._rows, rows_dropped=table.rows - self._rows)
        if sparse is not None and len(sparse.indices):
            profile.indices = (min(int(sparse.indices.min()), 1), int(sparse.indices.max()))
        if not table.rows:
            self._refuse(f"{table.label} has a header but no rows.")
        elif self._rows < self._policy.min_rows:
            # Too few rows to describe: even their labels would say too much.
            self._refuse(f"It has fewer complete rows than its rule min_rows = {self._policy.min_rows} allows.")
            return Profile(kind="unreadable")
        profile.columns = [self._describe(column) for column in self.features]
        profile.target = self._describe_target(self.target) if self.target else None
        if profile.rows_dropped * 2 > table.rows:
            worst = min(self.features or [*table.columns.values()], key=lambda c: (c.is_number | c.is_text).sum())
            self._warnings.append(
                f"It loses {profile.rows_dropped} of its {table.rows} rows to missing values. "
                f"The emptiest column is {quoted(worst.name)}."
            )
        profile.warnings = self._warnings
        return profile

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
            return self.table.columns[LABEL]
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
        kind, declared = column_kind(column), key(column.name) in self._categorical
        if declared or kind == "text":
            return ColumnProfile(name=column.name, kind=kind, levels=self._levels(column, declared))
        self._check_numbers(column, f" If it is a category, say --categorical {column.name}.")
        return ColumnProfile(name=column.name, kind=kind)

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
        labels, positions = column.levels(self.complete)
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
        if model.target == "number" or (column_kind(column) == "number" and not positive & set(map(key, column.texts))):
            self._check_numbers(column)
        if model.target == "number":
            if invalid := model.invalid_targets(column.numbers):
                self._check_cells(column, *invalid)
            if doubt := model.doubt(column.numbers[np.isfinite(column.numbers)]):
                self._warnings.append(f"The target {quoted(column.name)} {doubt}.")
            return TargetProfile(name=column.name)
        labels, _ = column.levels(self.complete)
        if len(labels) > 2 and not positive and not self.problems:
            fact = f"The target {quoted(column.name)} has {len(labels)} values"
            advice = (
                f"but a {family} model needs two. Say which count as 1 with --positive, or choose another --family."
            )
            self._refuse(f"{fact} ({listed(map(quoted, labels), 6)}), {advice}", f"{fact}, {advice}")
        shown = labels if len(labels) <= 2 and all(len(label) <= limits.LABEL_CHARS for label in labels) else None
        return TargetProfile(name=column.name, values=shown, has_positive=bool(positive & set(map(key, labels))))


def _unfit_content(texts: list[str], rows: int) -> str | None:
    for pattern, content in ((_DATE, "dates"), (_AMOUNT, "numbers with a unit"), (_SENTENCE, "free text")):
        if sum(bool(pattern.fullmatch(text)) for text in texts[:100]) * 2 > len(texts[:100]):
            return f"{content}, not a category"
    return "an id or free text, not a category" if len(texts) >= 30 and len(texts) > 0.9 * rows else None
