"""Network totals that hide their addends.

Values become fixed-point integers, and a vector of them becomes one long integer. For each edge, the sender adds a
mask drawn from a seed that only the two ends know, and the receiver subtracts it. Modulo a power of two, each share
is then uniform noise and the masks cancel exactly, so a total is also independent of the order of its addends.
"""

import hashlib
from collections.abc import Iterable, Sequence

import numpy as np

from abnet.errors import NetworkError
from abnet.records import Array

SEED_BYTES = 32
SLOT_BYTES = 48
FRACTION_BITS = 192
LARGEST = 2.0**176
"""Leaves 15 bits of a slot for the sum over the agents, and one for its sign."""

_HALF = 1 << (8 * SLOT_BYTES - 1)


def fits(values: Array) -> bool:
    return bool((abs(values) < LARGEST).all())


def to_fixed(values: Array) -> list[int]:
    return list(map(int, np.ldexp(values, FRACTION_BITS).tolist()))


def from_fixed(values: Sequence[int]) -> Array:
    return np.ldexp(np.array(list(map(float, values))), -FRACTION_BITS)


def _halves(slots: int) -> int:
    return int.from_bytes(_HALF.to_bytes(SLOT_BYTES) * slots)


def mask(values: Sequence[int], added: Iterable[bytes], subtracted: Iterable[bytes], serial: int) -> bytes:
    """An agent's share. A seed must never be used twice with one serial."""
    slots = [*values, 0]  # The last slot totals zero only if every mask cancelled.
    size = SLOT_BYTES * len(slots)
    share = int.from_bytes(b"".join([(value + _HALF).to_bytes(SLOT_BYTES) for value in slots])) - _halves(len(slots))
    for sign, seeds in ((1, added), (-1, subtracted)):
        for seed in seeds:
            share += sign * int.from_bytes(hashlib.shake_256(seed + serial.to_bytes(8)).digest(size))
    return (share & ((1 << 8 * size) - 1)).to_bytes(size)


def unmask(shares: Sequence[bytes]) -> list[int]:
    size = len(shares[0])
    if not size or size % SLOT_BYTES or any(len(share) != size for share in shares):
        raise NetworkError("The agents' shares of a total differ in size. Check that all run the same abnet.")
    total = sum(map(int.from_bytes, shares)) + _halves(size // SLOT_BYTES)
    packed = (total & ((1 << 8 * size) - 1)).to_bytes(size)
    *values, check = [int.from_bytes(packed[at : at + SLOT_BYTES]) - _HALF for at in range(0, size, SLOT_BYTES)]
    if check:
        raise NetworkError("The masks of a total did not cancel. Check that no agent is running twice.")
    return values
