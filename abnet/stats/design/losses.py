"""Telling the user when missing values cost a site many of its rows."""

from abnet.base.errors import listed, quoted
from abnet.stats.data.table import Column
from abnet.stats.design.data_problems import DataProblems

_COSTLY = 0.1
"""A site may lose this share of its rows without a warning, and a column is named if it has this share of the loss."""


def warn_of_losses(data_problems: DataProblems, used: list[Column], lost: int) -> None:
    """Name the columns that cost the most rows, and any whose word for missing may be a real level."""
    rows = data_problems.table.rows
    costs = [(rows - int(column.is_present.sum()), column) for column in used if not column.is_all_numeric]
    costs.sort(key=lambda cost: -cost[0])
    is_costly = lost >= _COSTLY * rows
    counts = []
    details = []
    for missing, column in costs:
        if missing and ((is_costly and missing >= _COSTLY * lost) or _may_be_a_level(column)):
            counts.append(f"{missing} in {quoted(column.name)}")
            words = listed(map(quoted, sorted(column.missing_words)), 4)
            details.append(f"{counts[-1]} (written {words})" if words else counts[-1])
    if counts:
        fact = f"It loses {lost} of its {rows} rows to missing values"
        advice = " If a word is a real value, name those that mean missing with --missing." if details != counts else ""
        data_problems.warn(f"{fact}: {listed(details, 5)}.{advice}", f"{fact}: {listed(counts, 5)}.{advice}")


def warn_of_words(data_problems: DataProblems, categories: list[Column]) -> None:
    """Name the words for missing that may be real levels, in a table that drops no row."""
    rows = data_problems.table.rows
    advice = 'If it is a real value, name the words that mean missing with --missing, or say --missing "" for none.'
    for column in categories:
        missing = rows - int(column.is_present.sum())
        words = sorted(word for word in column.missing_words if word.isalpha())
        if words and (missing >= _COSTLY * rows or _may_be_a_level(column)):
            place = f"In column {quoted(column.name)}"
            fact = f"{place}, {listed(map(quoted, words), 4)} counts as missing."
            data_problems.warn(f"{fact} {advice}", f"{place}, a word such as NA counts as missing. {advice}")


def _may_be_a_level(column: Column) -> bool:
    """Return whether a word for missing looks like the column's other codes, as NA does among the regions EU and AS."""
    lengths = {len(text) for text in column.texts if text.isupper() or len(text) < 3}
    is_codes = column.kind == "text" and len(lengths) == 1 and all(len(text) in lengths for text in column.texts)
    return is_codes and any(word.isalpha() and len(word) in lengths for word in column.missing_words)
