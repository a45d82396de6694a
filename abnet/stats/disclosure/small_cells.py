"""Which cells of a pooled table to hide, so that no small one is shown or can be had by subtraction.

A table has a column for each group, then one for the rows in no shown group, which is itself never shown, and last one
for all rows together. Each column's sum is taken to be known.
"""

import numpy as np

from abnet.base.arrays import Array, Flags
from abnet.stats.disclosure.effective_rows import kish_counts

LEAST_SUMMARISED = 6
"""A summary has five figures, from which five values can be solved."""
_PARTNERS = 8
"""The cheapest cells of its row, and of its column, among which a small cell's rectangle is sought."""


def is_small(counts: Array, least: int) -> Flags:
    return (counts > 0) & (counts < least)


def shown_groups(sizes: Array, ungrouped: float, least: int) -> Flags:
    """Return the groups that may be shown. A small one joins the ungrouped rows, until those are not small either."""
    is_shown = ~is_small(sizes, least)
    for group in np.argsort(sizes, kind="stable"):
        if 0 < ungrouped + sizes[~is_shown].sum() < least and sizes[group]:
            is_shown[group] = False
    return is_shown


def hidden_counts(counts: Array, least: int) -> Flags:
    """Return the cells to hide. The last row counts missing values.

    Each small cell is hidden with the other three corners of a rectangle. Rows could then move round that rectangle
    without changing any figure that is shown.
    """
    small = is_small(counts, least)
    hidden = small.copy()
    hidden[:, -2] = True
    # Hide as little as possible, and rather a group's count than the overall one or the missing values.
    price = 1 + counts / (counts.max() + 1)
    price[:, -1] *= 2
    price[-1] *= 2
    cost = np.where(hidden, 0.0, price)
    cost[small] = price.max() * 4  # Two small cells would bound each other closely.
    cost[counts == 0] = np.inf  # Everyone may know that a cell is empty.
    cheap_rows = np.argsort(cost, axis=0, kind="stable")[:_PARTNERS]
    cheap_columns = np.argsort(cost[:, :-1], axis=1, kind="stable")[:, :_PARTNERS]
    overall = counts.shape[1] - 1
    for row, column in np.argwhere(small[:, :-1]).tolist():
        rows = [other for other in cheap_rows[:, column].tolist() if other != row]
        # A small overall count has only small parts, and shares their rectangles.
        columns = [] if small[row, overall] else [other for other in cheap_columns[row].tolist() if other != column]
        columns.append(overall)
        rectangles = cost[rows][:, columns] + cost[row, columns] + cost[rows, column][:, None]
        if np.isinf(rectangles.min(initial=np.inf)):
            return np.ones_like(hidden)
        i, j = divmod(int(rectangles.argmin()), len(columns))
        for corner in ((row, columns[j]), (rows[i], column), (rows[i], columns[j])):
            if not hidden[corner]:
                hidden[corner] = True
                cost[corner] = 0.0
    return hidden


def hidden_summaries(rows: Array, departures: Array, least: int, least_rows: int) -> Flags:
    """Return the columns whose summary of a number is hidden.

    `departures` has Kish's sums of each column's values around their median. A summary needs `least_rows` values, and
    no fewer than `least` of them may make up its variation.
    """

    def is_exposed(n_values: Array, sums: Array) -> Flags:
        return is_small(n_values, least_rows) | (kish_counts(sums) < least)

    exposed = is_exposed(rows, departures)
    hidden = exposed.copy()
    hidden[-2] = True
    if hidden[-1] or not exposed.any():
        return hidden
    # Sums add up, so the overall column less those that are shown is a summary of all the hidden ones together.
    parts = hidden[:-1]
    by_size = np.argsort(rows[:-1], kind="stable")
    for cover in [-1, *by_size[~parts[by_size]]]:
        parts[cover] = True
        has_cover = (parts & ~exposed[:-1] & (rows[:-1] > 0)).any()
        if has_cover and not is_exposed(rows[:-1] @ parts, departures[:, :-1] @ parts):
            return hidden
    hidden[:-1] = exposed[:-1]
    hidden[-2:] = True
    return hidden
