"""Applying a design to a table."""

import numpy as np

from abnet.base.records import Array
from abnet.base.text import key
from abnet.data.sparse import SparseMatrix
from abnet.data.table import Column, Flags, Table
from abnet.models import find_model
from abnet.study.design import Design


def design_matrix(table: Table, design: Design, rows: Flags) -> Array | SparseMatrix:
    """The chosen rows, intercept first. A label that the design lacks makes its row NaN."""
    if table.sparse is not None and design.indices is not None:
        return table.sparse.with_intercept(rows, *design.indices)
    matrix = np.empty((len(design.coefficient_names()), np.count_nonzero(rows)))
    matrix[0], at = 1.0, 1
    for term in design.terms:
        column = table.columns[key(term.name)]
        if term.levels is None:
            matrix[at] = column.numbers[rows]
            at += 1
            continue
        labels, positions = column.levels(rows)
        known = {key(level): i for i, level in enumerate(term.levels)}
        level = np.array([known.get(key(label), -1) for label in labels], np.intp)[positions]
        for i in range(1, len(term.levels)):
            matrix[at] = level == i
            at += 1
        matrix[0, level < 0] = np.nan
    return matrix.T


def response(column: Column, design: Design, rows: Flags) -> Array:
    if design.family is None or find_model(design.family).target != "binary":
        return column.numbers[rows]
    labels, positions = column.levels(rows)
    positive = set(map(key, design.positive))
    return np.array([key(label) in positive for label in labels], np.float64)[positions]
