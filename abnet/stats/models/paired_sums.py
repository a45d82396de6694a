"""A form of a site's moments at half the size, in which each column's sum and sum of squares share one number.

A wide model's moments would otherwise be a third of all that reaches the coordinator. Half a number has room for any
ordinary column. If some site has another kind, the total says so, and the moments are asked for again in full.
"""

import numpy as np

from abnet.base.fixed import LIMBS, Fixed, carried, from_fixed, to_fixed

_KEPT = slice(2, 8)
"""These limbs reach from 2^-128 to 2^64."""
_LEAST = 2.0**-30
"""A smaller sum of squares would keep too few bits to show that a column is constant."""
_MOST = 2.0**47
"""This leaves room for the sum over the agents, and for its sign."""


def paired(moments: Fixed, width: int) -> Fixed:
    """Return a 1 if the result of `site_sums` does not fit, or else a 0, and then that result in pairs."""
    sums, squares, others = np.hsplit(moments, [width + 1, 2 * width + 2])
    sizes = from_fixed(squares)
    is_too_small = ((sizes != 0) & (sizes < _LEAST)).any()
    is_too_large = max(sizes.max(), abs(from_fixed(sums)).max()) > _MOST
    pairs = np.vstack([_signed(carried(half.copy())[_KEPT]) for half in (sums, squares)])
    return np.hstack([to_fixed(np.array([float(is_too_small or is_too_large)])), pairs, others])


def unpaired(total: Fixed, width: int) -> Fixed | None:
    """Return the total of the sites' `site_sums`, or None if those of some site did not fit."""
    misfits, pairs, others = np.hsplit(total, [1, width + 2])
    if misfits.any():
        return None
    sums, squares = map(_signed, np.vsplit(pairs, 2))
    squares[0] += sums[-1] < 0  # A negative sum has borrowed from the half above it.
    whole = np.zeros((LIMBS, 2 * width + 2), np.int64)
    whole[_KEPT] = np.hstack([sums, squares])
    return np.hstack([carried(whole), others])


def _signed(limbs: Fixed) -> Fixed:
    """Return the limbs with the highest read in two's complement."""
    return np.vstack([limbs[:-1], limbs[-1].astype(np.int32)])
