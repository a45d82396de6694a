"""384-bit fixed-point numbers, whose sums are exact and so independent of their order."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from abnet.base.arrays import Array

FRACTION_BITS = 192
LARGEST = 2.0**176
"""Leaves 15 bits for the sum over the agents, and one for its sign."""
STEEPEST = 1e48
"""The slope of a wall, such as a bound or a gradient that overflows. It is steeper than any other, and yet fits."""

LIMBS = 12
_LIMB_BITS = 32
SLOT_BYTES = 4 * LIMBS
_FEW = 100
"""Up to this many numbers, the calls to NumPy cost more than the arithmetic."""
_LIMB_UNITS = 2.0 ** (FRACTION_BITS - _LIMB_BITS * np.arange(LIMBS))[:, None]

Fixed = NDArray[np.int64]
"""A column for each number, and a row for each of its 32-bit limbs, lowest first. Carries may be pending."""


def fits(values: Array) -> bool:
    return bool((abs(values) < LARGEST).all())


def to_fixed(values: Array) -> Fixed:
    """Convert floats to fixed point. Only what lies below 2^-192 is lost."""
    above = np.trunc(_LIMB_UNITS * values)
    above[:-1] -= above[1:] * 2.0**_LIMB_BITS
    return above.astype(np.int64)


def from_fixed(fixed: Fixed) -> Array:
    sign = np.where(carried(fixed.copy())[-1] >> (_LIMB_BITS - 1), -1, 1)
    values = np.zeros(fixed.shape[1])
    for limb in carried(sign * fixed):
        values = values / 2.0**_LIMB_BITS + limb
    return sign * np.ldexp(values, _LIMB_BITS * (LIMBS - 1) - FRACTION_BITS)


def squared(values: Array) -> Fixed:
    """Return the exact squares, by Veltkamp's split into halves whose products fit a float."""
    scaled = values * (2.0**27 + 1)
    high = scaled - (scaled - values)
    low = values - high
    return to_fixed(high * high) + to_fixed(2 * high * low) + to_fixed(low * low)


def times(fixed: Fixed, factor: float) -> Fixed:
    """Return the exact products with a factor that is not negative."""
    numerator, denominator = float(factor).as_integer_ratio()
    if denominator == 1 and numerator < 2**29:  # Every limb still fits 64 bits.
        return numerator * fixed
    return from_integers([number * numerator // denominator for number in to_integers(fixed)])


def to_integers(fixed: Fixed) -> list[int]:
    packed = carried(fixed.copy()).T.astype("<u4").tobytes()
    return [
        int.from_bytes(packed[at : at + SLOT_BYTES], "little", signed=True) for at in range(0, len(packed), SLOT_BYTES)
    ]


def from_integers(integers: Sequence[int]) -> Fixed:
    packed = b"".join([integer.to_bytes(SLOT_BYTES, "little", signed=True) for integer in integers])
    return np.frombuffer(packed, "<u4").reshape(-1, LIMBS).T.astype(np.int64, order="C")


def carried(fixed: Fixed) -> Fixed:
    """Pass each limb's carry on to the next, in place, and reduce the numbers modulo 2^384."""
    if fixed.shape[1] > _FEW:
        for k in range(LIMBS - 1):
            fixed[k + 1] += fixed[k] >> _LIMB_BITS
    else:
        while (carries := fixed[:-1] >> _LIMB_BITS).any():
            fixed &= 2**_LIMB_BITS - 1
            fixed[1:] += carries
    fixed &= 2**_LIMB_BITS - 1
    return fixed
