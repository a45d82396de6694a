"""Applying a design to a table."""

import numpy as np

from abnet.base.records import Array
from abnet.base.text import clean, key
from abnet.data.numbers import TRUTH, label_key
from abnet.data.sparse import SparseMatrix
from abnet.data.table import Column, Flags, Indices, Table
from abnet.models import find_model
from abnet.study.design import Design

_ALIASES = {"0": "false", "1": "true", "false": "0", "true": "1"}


def design_matrix(table: Table, design: Design, rows: Flags) -> Array | SparseMatrix:
    """The chosen rows, intercept first. A label that the design lacks makes its row NaN."""
    if table.sparse is not None and design.indices is not None:
        return table.sparse.with_intercept(rows, *design.indices)
    matrix = np.empty((len(design.coefficient_names()), np.count_nonzero(rows)))
    matrix[0], at = 1.0, 1
    for term in design.terms:
        column = table.columns[key(term.name)]
        if term.levels is None:
            matrix[at] = column.as_numbers().numbers[rows]
            at += 1
            continue
        level = level_positions(column, term.levels, rows, term.exact)
        for i in range(1, len(term.levels)):
            matrix[at] = level == i
            at += 1
        matrix[0, level < 0] = np.nan
    return matrix.T


def response(column: Column, design: Design, rows: Flags) -> Array:
    if design.family is None or find_model(design.family).target != "binary":
        return column.as_numbers().numbers[rows]
    return is_positive(column, design.positive, rows, design.exact_target).astype(np.float64)


def is_positive(column: Column, positive: list[str], rows: Flags, exact: bool) -> Flags:
    return level_positions(column, positive, rows, exact) >= 0


def level_positions(column: Column, levels: list[str], rows: Flags, exact: bool) -> Indices:
    """Each row's position in `levels`, or -1. A labelled number is known by its code too, and 1 is true."""
    match = clean if exact else label_key
    known = {match(level): i for i, level in enumerate(levels)}
    if not exact and (known.keys() <= {"0", "1"} or known.keys() <= TRUTH.keys()):
        known |= {_ALIASES[label]: i for label, i in known.items()}
    labels, positions = column.levels(rows, exact)
    found = np.array([known.get(match(label), -1) for label in labels], np.intp)[positions]
    if column.is_declared and column.codes is None and not exact and (found < 0).all():
        return level_positions(Column(column.name, column.numbers), levels, rows, exact)
    return found
