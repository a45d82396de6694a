"""How few of a site's rows a column of the design rests on. A total over so few rows describes them.

The measure is Kish's effective count, (sum of |v|)^2 / (sum of v^2). It is k for a column with k equal values and
zeros elsewhere, and near 1 for a column that one row dominates.
"""

from collections.abc import Sequence

import numpy as np

from abnet.base.arrays import Array, Indices
from abnet.base.sparse import SparseMatrix


def kish_sums(values: Array, groups: Indices | None = None, n_groups: int = 1) -> Array:
    """Return two rows, with each group's sum of |v| and of v^2. Those of several sites can be added."""
    if groups is None:
        groups = np.zeros(len(values), np.intp)
    return np.array([np.bincount(groups, abs(values), n_groups), np.bincount(groups, values**2, n_groups)], np.float64)


def kish_counts(sums: Array) -> Array:
    """Return the effective counts that go with `kish_sums`. That of zeros is infinite, as they single out nobody."""
    sizes, squares = sums
    return np.round(np.divide(sizes**2, squares, out=np.full(np.shape(sizes), np.inf), where=squares > 0))


def effective_rows(values: Array, groups: Indices | None = None) -> int:
    """Return the smallest effective row count of any group, to compare with `min_cell_rows`."""
    largest = abs(values).max(initial=0.0) or 1.0
    counts = kish_counts(kish_sums(values / largest, groups))
    return round(counts.min(initial=2**62))  # If all values are zero, every rule is met.


def rows_behind_effect(categories: Sequence[Indices], numbers: Sequence[Array]) -> int:
    """Return the effective rows of a product of terms, in its thinnest cell.

    Reference cells count too, since differences of the other columns give them. A number with two values is a category.
    """
    codes = list(categories)
    continuous = []
    for values in numbers:
        is_greatest = values == values.max()
        if (is_greatest | (values == values.min())).all():
            codes.append(is_greatest.astype(np.intp))
        else:
            continuous.append(values)
    cells = np.zeros(len((*codes, *continuous)[0]), np.intp)
    for code in codes:
        cells = np.unique(cells * (int(code.max()) + 1) + code, return_inverse=True)[1]
    product = np.prod([np.ones(len(cells)), *continuous], axis=0)
    in_cells = effective_rows(product, cells)
    if not continuous:
        return in_cells
    return min(in_cells, effective_rows(product - np.median(product)))  # The intercept can take away any constant.


def rows_behind_features(matrix: SparseMatrix) -> int:
    """Return the least effective rows of any sparse column. One that is the same in nearly all rows shows the rest."""
    sums = np.bincount(matrix.indices, abs(matrix.values))
    squares = np.bincount(matrix.indices, matrix.values**2)
    counts = np.bincount(matrix.indices, matrix.values != 0)
    rows = matrix.shape[0]
    is_flag = (squares > 0) & (counts < rows) & np.isclose(sums**2, counts * squares)
    without_flag = int((rows - counts[is_flag]).min(initial=rows))
    return min(effective_rows(matrix.values, matrix.indices), without_flag)
