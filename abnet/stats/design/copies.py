"""The completed copies of a site's rows that multiple imputation has stacked in one file."""

import numpy as np

from abnet.base import limits
from abnet.base.arrays import Indices
from abnet.base.errors import DataError, printable, quoted
from abnet.core.rules.gate import Gate
from abnet.stats.data.numbers import read_number
from abnet.stats.data.table import Column, Table
from abnet.stats.formula.used_columns import PERSON_COLUMNS, UsedColumns

COPY_COLUMNS = frozenset([".imp", "_mi_m", "_imputation_", "imputation_"])
"""What mice, Stata, SAS and SPSS call the column that numbers the copies."""
SAME_PEOPLE = "Every copy must hold the same people."


def look_for_stacked_copies(table: Table, used_columns: UsedColumns, gate: Gate) -> None:
    """Warn of copies that a run would take for different people. Rules that count rows cannot allow that."""
    numbering = used_columns.imputation and used_columns.key(used_columns.imputation.name)
    for name in sorted(COPY_COLUMNS.intersection(table.columns) - {numbering}):
        column = table.columns[name]
        if len(column.levels(column.is_present)[0]) > 1:
            fact = f"The column {quoted(column.name)} numbers imputed copies, so each person would count several times"
            advice = f"For a fit, say --imputation {printable(column.name)}. Other analyses need a file with one copy."
            rule = gate.rule_against_rows(1)
            if rule:
                raise gate.refusal(rule, f"{fact}, which its rule {rule} does not allow. {advice}")
            table.warn(f"{fact}. {advice}")


def rows_of_copies(table: Table, numbering: Column) -> Indices:
    """Return the table's rows as a matrix, with a row for each copy and a column for each person.

    Copy 0 is the original with its gaps, and is left out. The people stand in the order of the first copy.
    """
    is_person = ~np.isin(table.row_numbers, table.summary_rows)
    is_unnumbered = is_person & ~numbering.is_present
    if is_unnumbered.any():
        row = table.row_numbers[is_unnumbered.argmax()]
        raise DataError(f"{table.label}, row {row}, has no number of a copy in {quoted(numbering.name)}.")
    numbers = np.zeros(table.rows)
    numbers[is_person] = _copy_numbers(table, numbering, np.flatnonzero(is_person))
    present = np.unique(numbers[numbers > 0])
    if not 2 <= len(present) <= limits.IMPUTATIONS:
        raise DataError(
            f"There must be from 2 to {limits.IMPUTATIONS} completed copies, but {quoted(numbering.name)} in "
            f"{table.label} numbers {len(present)}."
        )
    copies = [np.flatnonzero(numbers == number) for number in present]
    for position, rows in enumerate(copies):
        if len(rows) != len(copies[0]):
            fact = f"The copies in {table.label} differ in their rows"
            counts = f"copy {present[0]:.0f} has {len(copies[0])} and copy {present[position]:.0f} has {len(rows)}"
            raise DataError(f"{fact}: {counts}. {SAME_PEOPLE}", f"{fact}. {SAME_PEOPLE}")
    original = np.flatnonzero(is_person & (numbers == 0))
    if len(original) == len(copies[0]):
        _check_has_gaps(table, numbering, copies[0], original)
    left_out = _only_in_original(table, original, copies[0])
    return _person_by_person(table, np.array([np.append(rows, left_out) for rows in copies]))


def _only_in_original(table: Table, original: Indices, copy: Indices) -> Indices:
    """Return the rows of copy 0 whose people the copies lack. Stata's style mlong copies only those with a gap."""
    if len(original) <= len(copy):
        return original[:0]
    ids = [cell_codes(table.column(name)) for name in PERSON_COLUMNS if table.has(name)]
    if not ids:
        raise DataError(
            f"Copy 0 in {table.label} has more people than the others, and no column .id or _mi_id says who they are. "
            "Save whole copies, as Stata does after mi convert flong."
        )
    table.warn(f"The people who stand only in copy 0 of {table.label} were added to every copy, as for Stata's mlong.")
    return original[~np.isin(ids[0][original], ids[0][copy])]


def _check_has_gaps(table: Table, numbering: Column, first: Indices, original: Indices) -> None:
    """Warn if copy 0 differs from the first copy but has no more gaps, and so looks like a completed copy itself."""
    columns = [column for column in table.columns.values() if column.name != numbering.name]
    has_gaps = any(column.is_present[original].sum() < column.is_present[first].sum() for column in columns)
    differs = any((np.sort(codes[first]) != np.sort(codes[original])).any() for codes in map(cell_codes, columns))
    if differs and not has_gaps:
        table.warn(
            f"Copy 0 in {table.label} was left out as the original, though it has no gaps. If it is a completed copy, "
            "number the copies from 1."
        )


def _copy_numbers(table: Table, numbering: Column, rows: Indices) -> Indices:
    labels, positions = numbering.part(rows).levels(np.ones(len(rows), bool))
    numbers = [read_number(label, ".") for label in labels]
    for position, number in enumerate(numbers):
        if number is None or not (0 <= number < 2**31 and number.is_integer()):
            row = rows[(positions == position).argmax()]
            raise table.cell_error(numbering, row, "is not the number of a copy, which is 0, 1, 2 and so on.")
    return np.array(numbers, np.intp)[positions]


def _person_by_person(table: Table, copies: Indices) -> Indices:
    """Put the rows of each copy in the order of the first, by what tells the people apart."""
    ids = [table.column(name) for name in PERSON_COLUMNS if table.has(name)]
    keys = [cell_codes(column)[copies] for column in ids or table.columns.values()]
    changed = []
    telling = []
    for key in keys:
        if (np.sort(key) != np.sort(key[0])).any():
            changed.append(key)
        elif np.ptp(key):
            telling.append(key)
    if ids and changed:
        shown = f"as {quoted(ids[0].name)} shows"
        raise DataError(f"The copies in {table.label} differ in their rows, {shown}. {SAME_PEOPLE}")
    if not telling or any((key == key[0]).all() for key in telling):
        return copies
    order = np.lexsort([*changed, *telling])
    return np.take_along_axis(copies, order, axis=1)[:, np.argsort(order[0])]


def cell_codes(column: Column) -> Indices:
    """Return a number for each cell, which is the same for equal cells."""
    if column.written and (column.is_declared or column.has_long_codes):
        return column.written.codes.astype(np.intp)
    values, positions = np.unique(column.numbers, return_inverse=True)
    return positions if column.codes is None else positions + len(values) * (column.codes.astype(np.intp) + 1)
