"""Learning the name of a level that is too rare at every site to be named there, and yet common enough when pooled.

Sites add their rows to buckets, by a hash of the label. Only for a bucket with enough pooled rows do they then add the
label itself, as numbers. If one label fills the bucket, that total is the label times its rows.
"""

import zlib
from typing import ClassVar, Protocol

import numpy as np

from abnet.base import limits
from abnet.base.arrays import Array
from abnet.core.site import Question
from abnet.core.solver.queries import Exchange, ask
from abnet.stats.data.numbers import label_key
from abnet.stats.design.design import Term

_BUCKETS = 2**13
"""Two of fifty rare labels then seldom share a bucket. If they do, both stay unnamed."""
_LABEL_BYTES = 4 * limits.LABEL_CHARS


class HoldsLevels(Protocol):
    def unknown_levels(self, term: Term) -> dict[str, int]:
        """Return the rows of each of the site's levels that the term lacks."""
        ...


def _bucket(label: str) -> int:
    return zlib.crc32(label_key(label).encode(errors="replace")) % _BUCKETS


class RareCounts(Question):
    """The rows in each bucket."""

    is_count: ClassVar[bool] = True
    term: Term

    def answer(self, opened: HoldsLevels) -> Array:
        levels = opened.unknown_levels(self.term)
        return np.bincount(np.array(list(map(_bucket, levels)), np.intp), list(levels.values()), _BUCKETS).astype(
            np.float64
        )


class RareLabels(Question):
    """For some buckets, the bytes of each row's label and their squares, which show whether all rows agree."""

    is_count: ClassVar[bool] = True
    term: Term
    buckets: list[int]
    is_folded: bool

    def answer(self, opened: HoldsLevels) -> Array:
        sums = np.zeros((len(self.buckets), 2, _LABEL_BYTES))
        for label, rows in opened.unknown_levels(self.term).items():
            if _bucket(label) in self.buckets:
                spelling = label_key(label) if self.is_folded else label
                encoded = spelling.encode(errors="replace")[:_LABEL_BYTES].ljust(_LABEL_BYTES, b"\0")
                values = np.frombuffer(encoded, np.uint8).astype(np.float64)
                sums[self.buckets.index(_bucket(label))] += rows * np.array([values, values**2])
        return sums


def common_labels(term: Term, least_rows: int) -> Exchange[list[str]]:
    """Return the labels that the term lacks though they have at least so many pooled rows."""
    counts = yield from ask(RareCounts(term=term))
    buckets = np.flatnonzero(counts >= max(least_rows, 1))[: limits.LEVELS].tolist()
    found: dict[int, str] = {}
    for is_folded in (False,) if term.exact else (False, True):  # The sites may spell a label in different cases.
        unread = [bucket for bucket in buckets if bucket not in found]
        if not unread:
            break
        sums = yield from ask(RareLabels(term=term, buckets=unread, is_folded=is_folded))
        for bucket, (first, second) in zip(unread, sums.reshape(len(unread), 2, -1), strict=True):
            if np.array_equal(first**2, second * counts[bucket]):
                encoded = (first / counts[bucket]).astype(np.uint8).tobytes()
                found[bucket] = encoded.rstrip(b"\0").decode(errors="replace")
    return list(found.values())
