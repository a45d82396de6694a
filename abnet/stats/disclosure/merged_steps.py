"""Merging neighbouring steps of a curve, until none of them stands for only a few rows.

A step that was closed as soon as it held enough events would end on the very day of the last one. So ends are tried in
an order that the data have no say in, the roundest first, and one is kept only if enough rows lie on both its sides.
"""

from bisect import bisect
from collections.abc import Callable

import numpy as np

from abnet.base.arrays import Array

MayShow = Callable[[Array], bool]
"""Says whether a step with these sums may be shown."""


def merged_ends(sums: Array, may_show: MayShow, may_be_last: MayShow | None = None) -> list[int]:
    """Return the position of the last step of each merged one. `sums` has a row for each step."""
    last = len(sums) - 1
    if all(may_show(step) for step in sums if step.any()):
        return list(range(last + 1))
    up_to = np.vstack([np.cumsum(sums, axis=0), np.zeros(sums.shape[1])])  # Row -1 is for no step at all.
    ends = [-1, last]
    for end in sorted(range(last), key=lambda end: -(end & -end)):
        place = bisect(ends, end)
        before = up_to[end] - up_to[ends[place - 1]]
        after = up_to[ends[place]] - up_to[end]
        allows_after = may_be_last if may_be_last and ends[place] == last else may_show
        if before.any() and after.any() and may_show(before) and allows_after(after):
            ends.insert(place, end)
    return ends[1:]
