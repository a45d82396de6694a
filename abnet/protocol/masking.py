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

from abnet.base.errors import NetworkError
from abnet.base.fixed import LIMBS, SLOT_BYTES, Fixed, carried

SEED_BYTES = 32


def _limbs(data: bytes) -> NDArray[np.uint32]:
    return np.frombuffer(data, "<u4").reshape(LIMBS, -1)


def mask(fixed: Fixed, added: Iterable[bytes], subtracted: Iterable[bytes], serial: int) -> bytes:
    """An agent's share. A seed must never be used twice with one serial."""
    share = np.pad(fixed, [(0, 0), (0, 1)])  # The last number totals zero only if every mask cancelled.
    # The first half of ChaCha20's nonce is its block counter.
    nonce, zeros = bytes(8) + serial.to_bytes(8, "little"), bytes(4 * share.size)
    for operation, seeds in ((np.add, added), (np.subtract, subtracted)):
        for seed in seeds:
            operation(share, _limbs(Cipher(ChaCha20(seed, nonce), None).encryptor().update(zeros)), out=share)
    return carried(share).astype("<u4").tobytes()


def unmask(shares: Sequence[bytes]) -> Fixed:
    size = len(shares[0])
    if not size or size % SLOT_BYTES or any(len(share) != size for share in shares):
        raise NetworkError("The agents' shares of a total differ in size. Check that all run the same abnet.")
    total = np.zeros((LIMBS, size // SLOT_BYTES), np.int64)
    for share in shares:
        total += _limbs(share)
    if carried(total)[:, -1].any():
        raise NetworkError("The masks of a total did not cancel. Check that no agent is running twice.")
    return total[:, :-1]
