"""What a site says of a category: only labels that may leave it."""

import re
from dataclasses import dataclass

from abnet.base import limits
from abnet.base.arrays import Flags
from abnet.base.errors import DataError, listed, printable, quoted
from abnet.core.rules.gate import Gate
from abnet.stats.data.numbers import EXACT_WHOLES
from abnet.stats.data.table import Column, Labels
from abnet.stats.design.data_problems import DataProblems

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    r"-?\d{5,9}-\d\d-\d\d.*|"  # Databases store an infinite date as the last that there is.
    rf"(?:\d{{1,4}}[-/.]\d{{1,2}}[-/.]\d{{1,4}}|\d\d?[- ]{_MONTH}[- ]\d{{2,4}}|{_MONTH} \d\d?, \d{{4}})(?:[ T].*)?"
    r"|\d\d?:\d\d:\d\d.*",
    re.IGNORECASE,
)
_AMOUNT = re.compile(r"[-(]?[$€£¥] ?-?[\d.,]+\)?|-?[\d., ]+[%$€£¥]")
_SENTENCE = re.compile(r"(?:\S+ ){2,}\S+[.!?]|(?:\S+ ){9,}\S+")


@dataclass
class Categories:
    """Describes the categories among a site's complete rows."""

    rows: Flags
    exact: bool
    gate: Gate
    data_problems: DataProblems

    def levels(self, column: Column, declared: bool) -> list[str]:
        """Return the column's levels, or none at all if there is a complaint about them."""
        labels, positions = column.levels(self.rows, self.exact)
        with self.data_problems.collecting():
            _check_is_category(column, labels, declared)
            self.gate.check_levels(column.name, labels, positions)
            return labels
        return []

    def order(self, column: Column, levels: list[str]) -> list[str] | None:
        """Return the order that the file declares, if it declares one."""
        if not (column.is_ordered and column.written):
            return None
        declared = column.written.texts
        return declared if self.gate.may_name_absent_levels and len(declared) <= limits.LEVELS else levels

    def value_labels(self, column: Column, levels: list[str]) -> dict[str, str]:
        """Return the codes of those labels that may be named."""
        named = set(self.order(column, levels) or ())
        return {code: label for code, label in column.value_labels.items() if label in named}

    def spellings(self, column: Column) -> list[str]:
        """Return one spelling of each level, and warn if several were merged."""
        if not (column.has_long_codes or column.is_declared) and (abs(column.numbers) >= EXACT_WHOLES).any():
            self.data_problems.warn(
                f"The column {quoted(column.name)} holds codes of over 15 digits as floats, which may have merged "
                "some of them. Export it as text or as whole numbers."
            )
        if self.exact or column.is_declared:
            return []
        groups = column.spellings(self.rows)
        merged = [" = ".join(map(quoted, group[:4])) for group in groups if len(group) > 1]
        if merged:
            fact = f"In column {quoted(column.name)}, spellings were merged"
            advice = "To keep them apart, say --exact-levels."
            self.data_problems.warn(f"{fact}: {listed(merged, 5)}. {advice}", f"{fact}. {advice}")
        return [group[0] for group in groups]


def _check_is_category(column: Column, labels: list[str], declared: bool) -> None:
    subject = f"The column {quoted(column.name)}"
    if len(labels) > limits.LEVELS:
        raise DataError(f"{subject} has over {limits.LEVELS} levels, the limit: it looks like an id. Leave it out.")
    if any(len(label) > limits.LABEL_CHARS for label in labels):
        raise DataError(f"{subject} holds free text, longer than {limits.LABEL_CHARS} characters. Leave it out.")
    content = None if declared else unfit_content(column)
    if content:
        name = printable(column.name if column.name.isidentifier() else f"`{column.name}`")
        advice = f"Leave it out, as in y ~ . - {name}, or name it in factor() or --categorical."
        raise DataError(f"{subject} looks like {content}, not a category. {advice}")


def unfit_content(column: Column) -> str | None:
    """Return what a column's texts look like, if they do not look like the levels of a category."""
    if column.codes is None:
        return None
    texts, positions = Labels(column.texts, column.codes).among(column.is_text)
    sample = texts[:100]
    for pattern, content in ((_DATE, "dates"), (_AMOUNT, "numbers with a unit"), (_SENTENCE, "free text")):
        matches = sum(bool(pattern.fullmatch(text)) for text in sample)
        if 2 * matches > len(sample):
            return content
    return "an id or free text" if len(texts) >= 30 and len(texts) > 0.9 * len(positions) else None
