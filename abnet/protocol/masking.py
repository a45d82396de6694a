"""Network totals that hide their addends.

Values become 384-bit fixed-point integers. For each edge, the sender adds a mask drawn by ChaCha20 from a seed that
only the two ends know, and the receiver subtracts it. Modulo 2^384 each share is then uniform noise and the masks
cancel exactly, so a total is also independent of the order of its addends.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher
from cryptography.hazmat.primitives.ciphers.algorithms import ChaCha20
from numpy.typing import NDArray

from abnet.errors import NetworkError
from abnet.records import Array

SEED_BYTES = 32
FRACTION_BITS = 192
LARGEST = 2.0**176
"""Leaves 15 bits for the sum over the agents, and one for its sign."""

_LIMBS, _LIMB_BITS = 12, 32
_SLOT_BYTES = 4 * _LIMBS

Fixed = NDArray[np.int64]
"""A column for each number, and a row for each of its 32-bit limbs, lowest first. Carries may be pending."""


def fits(values: Array) -> bool:
    return bool((abs(values) < LARGEST).all())


def to_fixed(values: Array) -> Fixed:
    """Exact, but for what lies below 2^-192."""
    fixed, rest = np.empty((_LIMBS, len(values)), np.int64), np.ldexp(values, FRACTION_BITS - _LIMB_BITS * _LIMBS)
    for limb in fixed[::-1]:
        rest *= 2.0**_LIMB_BITS
        limb[:] = rest  # This rounds towards zero.
        rest -= limb
    return fixed


def from_fixed(fixed: Fixed) -> Array:
    sign = np.where(_carried(fixed.copy())[-1] >> (_LIMB_BITS - 1), -1, 1)
    values = np.zeros(fixed.shape[1])
    for limb in _carried(sign * fixed):
        values = values / 2.0**_LIMB_BITS + limb
    return sign * np.ldexp(values, _LIMB_BITS * (_LIMBS - 1) - FRACTION_BITS)


def to_integers(fixed: Fixed) -> list[int]:
    packed = _carried(fixed.copy()).T.astype("<u4").tobytes()
    return [
        int.from_bytes(packed[at : at + _SLOT_BYTES], "little", signed=True)
        for at in range(0, len(packed), _SLOT_BYTES)
    ]


def from_integers(integers: Sequence[int]) -> Fixed:
    packed = b"".join([integer.to_bytes(_SLOT_BYTES, "little", signed=True) for integer in integers])
    return np.frombuffer(packed, "<u4").reshape(-1, _LIMBS).T.astype(np.int64, order="C")


def _carried(fixed: Fixed) -> Fixed:
    """Reduced modulo 2^384, in place."""
    for k in range(_LIMBS - 1):
        fixed[k + 1] += fixed[k] >> _LIMB_BITS
    fixed &= 2**_LIMB_BITS - 1
    return fixed


def _limbs(data: bytes) -> NDArray[np.uint32]:
    return np.frombuffer(data, "<u4").reshape(_LIMBS, -1)


def mask(fixed: Fixed, added: Iterable[bytes], subtracted: Iterable[bytes], serial: int) -> bytes:
    """An agent's share. A seed must never be used twice with one serial."""
    share = np.pad(fixed, [(0, 0), (0, 1)])  # The last number totals zero only if every mask cancelled.
    # The first half of ChaCha20's nonce is its block counter.
    nonce, zeros = bytes(8) + serial.to_bytes(8, "little"), bytes(4 * share.size)
    for operation, seeds in ((np.add, added), (np.subtract, subtracted)):
        for seed in seeds:
            operation(share, _limbs(Cipher(ChaCha20(seed, nonce), None).encryptor().update(zeros)), out=share)
    return _carried(share).astype("<u4").tobytes()


def unmask(shares: Sequence[bytes]) -> Fixed:
    size = len(shares[0])
    if not size or size % _SLOT_BYTES or any(len(share) != size for share in shares):
        raise NetworkError("The agents' shares of a total differ in size. Check that all run the same abnet.")
    total = np.zeros((_LIMBS, size // _SLOT_BYTES), np.int64)
    for share in shares:
        total += _limbs(share)
    if _carried(total)[:, -1].any():
        raise NetworkError("The masks of a total did not cancel. Check that no agent is running twice.")
    return total[:, :-1]
