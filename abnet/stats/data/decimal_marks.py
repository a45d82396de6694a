"""Settling each column's decimal mark, from counts over all its cells, so that the order of the rows has no say.

A cell is *sure* if it is a number with only one of the two marks, as 1,02 is. It is *open* if it is a number with
either, as 1,125 is.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from abnet.base.arrays import Array, Flags
from abnet.stats.data.numbers import read_number

OTHER = {".": ",", ",": "."}
_HALFWAY = 1000**0.5
"""Two sizes that are further apart than this factor would be nearer if one of them were misread by a thousand."""


@dataclass
class Evidence:
    """What the cells of one column say, by mark."""

    sure: set[str] = field(default_factory=set)
    proven: set[str] = field(default_factory=set)
    """The decimal marks of cells that have both marks, as 1,125.5 does."""
    fractions: Counter[str] = field(default_factory=Counter)
    """The rows that are not whole if this is the decimal mark."""
    open: Counter[str] = field(default_factory=Counter)
    """The rows whose cell is open, by the mark that it has."""

    def add(self, texts: Iterable[tuple[str, int]]) -> None:
        """Count some texts, each of which comes with its rows."""
        for text, rows in texts:
            if "." not in text and "," not in text:
                continue
            readings = {mark: read_number(text, mark) for mark in OTHER}
            values = {mark: value for mark, value in readings.items() if value is not None}
            for mark, value in values.items():
                self.fractions[mark] += rows if value % 1 else 0
                self.open[mark] += rows if len(values) == 2 and mark in text else 0
                if len(values) == 1:
                    self.sure.add(mark)
                    self.proven.update([mark] if mark in text and OTHER[mark] in text else [])

    def has(self, mark: str) -> bool:
        return mark in self.sure or bool(self.open[mark])

    @property
    def own_mark(self) -> str | None:
        """Return the mark that the column shows by itself. A few sure cells cannot make thousands of many open ones."""
        mark = max(sorted(self.sure, reverse=True), key=self.fractions.__getitem__, default=None)
        if mark is None or mark in self.proven:
            return mark
        return mark if max(self.fractions[mark], 1) >= self.open[OTHER[mark]] else None

    def mark(self, given: str | None, of_others: set[str], delimiter: str) -> str | None:
        """Return the column's mark, or None if the user must say it.

        The user's word holds unless the column plainly has the other mark. Then come the column's own cells, the marks
        `of_others`, and what is usual with this delimiter.
        """
        if given:
            is_plainly_other = self.sure == {OTHER[given]} and not self.open.total()
            return OTHER[given] if is_plainly_other else given
        if self.own_mark or not self.open.total():
            return self.own_mark or "."
        # Where commas separate the cells, "1,3" may as well be a list, and is too weak to make 1.011 a thousand.
        if not self.open[","] and delimiter in ("", ",") and of_others != {","}:
            return "."
        if not self.open[","] and not of_others and delimiter != ";":
            return "."
        is_weak = of_others == {","} and self.open["."] and delimiter in ("", ",")
        return next(iter(of_others)) if len(of_others) == 1 and not is_weak else None


def are_too_large(values: Array, is_grouped: Flags) -> bool:
    """Return whether cells that were read with a thousands separator are a few, and far above all the others."""
    others = abs(values[~is_grouped & np.isfinite(values)])
    others = others[others > 0]
    return bool(len(others) >= is_grouped.sum() > 0 and abs(values[is_grouped]).min() > 10 * others.max())


def too_small(values: Array, is_from_text: Flags | bool) -> Flags | None:
    """Return the cells such as 1.791 among whole numbers such as 2500, if those are all the column's fractions."""
    first = values[:256]
    if (np.round(first, 3) != first)[np.isfinite(first)].any():
        return None
    if not max(np.fmax.reduce(values, initial=0), -np.fmin.reduce(values, initial=0)) >= 100:
        return None
    sizes = abs(values)
    is_fraction = np.trunc(sizes) < sizes
    fractions = sizes[is_fraction]
    may_be_thousands = (fractions > 1) & (fractions < 1000) & (np.round(fractions, 3) == fractions)
    if not (len(fractions) and may_be_thousands.all()):
        return None
    wholes = sizes[~is_fraction & (sizes > 0)]
    is_open = is_fraction & is_from_text & (np.round(values, 2) != values)
    is_far = len(wholes) and np.median(wholes) > max(100, _HALFWAY * np.median(fractions))
    return is_open if is_far and is_open.any() else None
