"""Network totals that hide their addends.

Values become fixed-point integers: of 384 bits, or of 64 if they are known to be fractions. For each edge, the sender
adds a mask drawn by ChaCha20 from a seed that only the two ends know, and the receiver subtracts it. Modulo the
integers' range each share is then uniform noise and the masks cancel exactly, so a total is also independent of the
order of its addends.

Floats of ordinary sizes lie wholly within the middle 192 bits, so a *narrow* share has only those. Beside its numbers,
a share counts the agents for which that is not enough. If there are any, the whole shares are asked for.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, CipherContext
from cryptography.hazmat.primitives.ciphers.algorithms import ChaCha20
from numpy.typing import NDArray

from abnet.base import limits
from abnet.base.arrays import Array
from abnet.base.errors import DataError, NetworkError
from abnet.base.fixed import LIMBS, Fixed, carried, fits, to_fixed

SEED_BYTES = 32
_BATCH_BYTES = 2**17
"""Masks are drawn this many bytes at a time, which stay in the processor's cache."""
_ONE = 2.0**60
"""A fraction's unit, which leaves room for a total of up to 8."""
_NARROW = slice(2, 8)
"""These limbs reach from 2^-128 to 2^64."""
_LOST_CARRIES = limits.AGENTS - 1
"""The limbs below would carry at most this into them. So the lowest 12 bits are kept clear, as are the highest 13."""
_ORDINARY = (2.0**-64, 2.0**51)
"""A float between these sizes has all its 53 bits in the rest."""


class Masks:
    """An agent's masks for one attempt. Each nonce picks a fresh mask, so none may be used twice."""

    def __init__(self, sent: Iterable[bytes], received: Iterable[bytes]) -> None:
        self._added, self._subtracted = (
            [Cipher(ChaCha20(seed, bytes(16)), None).encryptor() for seed in seeds] for seeds in (sent, received)
        )

    def hide(self, values: Array, nonce: int) -> bytes:
        """Mask floats that fit a total."""
        least, most = _ORDINARY
        sizes = abs(values[values != 0])
        is_unusual = sizes.size > 0 and not least <= sizes.min() <= sizes.max() < most
        return self._hide_fixed(to_fixed(np.append(values, is_unusual)), nonce)

    def _hide_fixed(self, fixed: Fixed, nonce: int) -> bytes:
        return carried(self._masked(fixed, "<u4", nonce)).astype("<u4").tobytes()

    def hide_fractions(self, fractions: Array, nonce: int) -> bytes:
        whole = np.rint(fractions.clip(-2.0, 2.0) * _ONE).astype(np.int64)
        return self._masked(whole[None], "<i8", nonce).astype("<i8", copy=False).tobytes()

    def hide_any(self, values: NDArray[Any], is_count: bool, nonce: int) -> bytes:
        """Mask counts, floats, or numbers that are in fixed point already."""
        if is_count:
            return self._masked(values.astype(np.int64).reshape(1, -1), "<i8", nonce).astype("<i8").tobytes()
        if values.dtype == np.int64:
            return self._hide_fixed(np.hstack([values, to_fixed(np.ones(1))]), nonce)
        if not fits(values):
            raise DataError("One of its sums is not a number, or is too large for a total.")
        return self.hide(values.ravel(), nonce)

    def _masked(self, values: NDArray[np.int64], word: str, nonce: int) -> NDArray[np.int64]:
        # The last number totals zero only if every mask cancelled.
        share = np.zeros((len(values), values.shape[1] + 1), np.int64)
        share[:, :-1] = values
        # The first half of ChaCha20's nonce is its block counter.
        counter_and_nonce = bytes(8) + nonce.to_bytes(8, "little")
        numbers = share.reshape(-1)
        size = np.dtype(word).itemsize
        for stream in (*self._added, *self._subtracted):
            stream.reset_nonce(counter_and_nonce)
        for first in range(0, len(numbers), _BATCH_BYTES // size):
            part = numbers[first : first + _BATCH_BYTES // size]
            for mask in _next_masks(self._added, word, len(part)):
                part += mask
            for mask in _next_masks(self._subtracted, word, len(part)):
                part -= mask
        return share


def _next_masks(streams: Sequence[CipherContext], word: str, length: int) -> Iterator[NDArray[Any]]:
    """Yield the next words of each stream. Short masks come summed over many streams, which saves calls to NumPy."""
    zeros = bytes(np.dtype(word).itemsize * length)
    count = _BATCH_BYTES // len(zeros)
    for first in range(0, len(streams), count):
        noise = np.frombuffer(b"".join([stream.update(zeros) for stream in streams[first : first + count]]), word)
        yield noise.reshape(-1, length).sum(axis=0, dtype=np.int64) if count > 1 else noise


def _summed(shares: Sequence[bytes], word: str, rows: int) -> NDArray[np.int64]:
    size = len(shares[0])
    slot = rows * np.dtype(word).itemsize
    if not size or size % slot or any(len(share) != size for share in shares):
        raise NetworkError("The agents' shares of a total differ in size. Check that all run the same abnet.")
    total = np.zeros((rows, size // slot), np.int64)
    for share in shares:
        total += np.frombuffer(share, word).reshape(total.shape)
    return total


def _checked(total: NDArray[Any]) -> NDArray[np.int64]:
    if total[:, -1].any():
        raise NetworkError("The masks of a total did not cancel. Check that no agent is running twice.")
    return total[:, :-1]


def add_shares(shares: Sequence[bytes]) -> bytes:
    """Return the share of several agents together, which is still masked."""
    return carried(_summed(shares, "<u4", LIMBS)).astype("<u4").tobytes()


def add_fractions(shares: Sequence[bytes]) -> bytes:
    return _summed(shares, "<i8", 1).astype("<i8", copy=False).tobytes()


def unmask(shares: Sequence[bytes]) -> Fixed:
    return _checked(carried(_summed(shares, "<u4", LIMBS)))[:, :-1]


def narrowed(share: bytes) -> bytes:
    limb_bytes = len(share) // LIMBS
    return share[_NARROW.start * limb_bytes : _NARROW.stop * limb_bytes]


def unmask_narrow(shares: Sequence[bytes]) -> Fixed | None:
    """Return just what `unmask` would of the whole shares, or None if some agent's numbers need those."""
    middle = _summed(shares, "<u4", _NARROW.stop - _NARROW.start)
    total = np.zeros((LIMBS, middle.shape[1]), np.int64)
    total[_NARROW] = middle
    lowest, *_, highest = total[_NARROW]
    lowest += _LOST_CARRIES
    carried(total)
    lowest &= ~_LOST_CARRIES
    highest[:] = highest.astype(np.int32)
    total[_NARROW.stop :] = 0
    numbers = _checked(carried(total))
    return None if numbers[:, -1].any() else numbers[:, :-1]


def unmask_fractions(shares: Sequence[bytes]) -> Array:
    return unmask_counts(shares) / _ONE


def unmask_counts(shares: Sequence[bytes]) -> Array:
    return _checked(_summed(shares, "<i8", 1))[0].astype(np.float64)
