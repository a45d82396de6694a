"""Applying a design to a table."""

from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abnet.base.arrays import Array, Flags
from abnet.base.errors import DataError, InputError
from abnet.base.sparse import SparseMatrix
from abnet.base.unpacking import has_room
from abnet.stats.bases import Basis
from abnet.stats.data.table import Table
from abnet.stats.design.design import Design
from abnet.stats.design.levels import term_positions
from abnet.stats.formula.expression import Expression, evaluate


def term_values(table: Table, steps: Expression) -> Array:
    return evaluate(steps, lambda name: table.column(name).as_numbers().numbers)


def numeric_columns(values: Array, basis: Basis | None) -> Array:
    """Return a row for each column that a numeric term makes of its values."""
    if basis is None:
        return values[None]
    if not basis.is_learnt:
        raise InputError(f"The design lacks what {basis.function}() must know of the pooled rows.")
    return basis.columns(values)


def design_matrix(table: Table, design: Design, rows: Flags) -> Array | SparseMatrix:
    """Return the design matrix of the chosen rows, whose labels must all be among the design's levels."""
    if table.sparse is not None and design.indices is not None:
        return table.sparse.with_intercept(rows, *design.indices)
    chosen = slice(None) if rows.all() else rows

    def encoded(position: int) -> NDArray[Any]:
        term = design.terms[position]
        if term.levels is None:
            return numeric_columns(term_values(table, term.steps)[chosen], term.basis)
        found = term_positions(term, table.column(term.name), rows)
        if (found < 0).any():
            raise InputError("The design lacks a level that this site has.")
        return found

    size_bytes = 8 * design.n_columns * int(rows.sum())
    if not has_room(size_bytes):
        raise DataError(
            f"The design has {design.n_columns:,} columns, so its matrix would take {size_bytes / 2**30:.1f} GiB, "
            "which is over the limit of this machine's memory. Choose fewer terms."
        )
    aliased = set(design.aliased)
    matrix = np.empty((design.n_columns, np.count_nonzero(rows)))
    at = int(design.has_intercept_column)
    matrix[:at] = 1.0
    for coding in design.codings():
        terms = [(design.terms[position], encoded(position)) for position, _ in coding]
        for name, cell in design.cells(coding):
            if name in aliased:
                continue
            factors = [
                values[column] if term.levels is None else values == column
                for (term, values), column in zip(terms, cell, strict=True)
            ]
            matrix[at] = reduce(np.multiply, factors)
            at += 1
    return matrix.T


def total_offset(table: Table, design: Design, rows: Flags) -> Array | None:
    return np.sum([term_values(table, term.steps)[rows] for term in design.offsets], axis=0) if design.offsets else None
