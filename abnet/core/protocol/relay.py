"""Edges that go through the coordinator. An edge's bytes are cut into numbered chunks, and each is sealed.

One request both hands in an agent's new chunks and asks for those that wait for it, so a round takes one exchange.
"""

import json
from collections.abc import Callable
from typing import Annotated

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from pydantic import Field

from abnet.base import limits
from abnet.base.errors import NetworkError
from abnet.base.records import Record
from abnet.core.protocol.messages import Count

_NONCE_BYTES = 12
_TAG_BYTES = 16
SEALED_BYTES = limits.RELAY_CHUNK_BYTES + _NONCE_BYTES + _TAG_BYTES
BODY_BYTES = 4 * SEALED_BYTES
"""Of the chunks in one request or reply."""
HOLD_S = 5.0
"""The longest that a request waits for chunks: far below any proxy's patience."""


class Chunk(Record):
    peer: str
    """The receiver in a request, and the sender in a reply."""
    number: Count
    sealed: Annotated[bytes, Field(max_length=SEALED_BYTES)]


class RelayRequest(Record):
    """Hands in an agent's new chunks, and asks for those that wait for it."""

    attempt: str
    chunks: list[Chunk] = []
    taken: dict[str, Count] = {}
    """How many chunks it has had from each sender."""
    awaited: list[str] | None = None
    """Hold the reply until something has come, and if possible from all of these. None is for a reply at once."""


class RelayReply(Record):
    stored: dict[str, Count] = {}
    """How many chunks the relay has had for each receiver."""
    chunks: list[Chunk] = []


class Seal:
    """Encrypts one edge's chunks in one attempt, with a secret that only the edge's two ends know."""

    def __init__(self, secret: bytes, attempt: str, sender: str, receiver: str) -> None:
        label = json.dumps(["abnet relay", attempt, sender, receiver]).encode()
        self._cipher = ChaCha20Poly1305(HKDF(hashes.SHA256(), 32, None, label).derive(secret))
        self._sender = sender

    def close(self, number: int, data: bytes, entropy: Callable[[int], bytes]) -> bytes:
        # The coordinator names the attempt and could name one twice, so a counter would not do as the nonce.
        nonce = entropy(_NONCE_BYTES)
        return nonce + self._cipher.encrypt(nonce, data, number.to_bytes(8, "little"))

    def open(self, number: int, sealed: bytes) -> bytes:
        """Decrypt a chunk, or raise an error if it was altered or is not the one of that number."""
        try:
            return self._cipher.decrypt(sealed[:_NONCE_BYTES], sealed[_NONCE_BYTES:], number.to_bytes(8, "little"))
        except (InvalidTag, ValueError):
            raise NetworkError(
                f"A relayed frame from {self._sender} is refused: it was altered on its way, or sealed for another "
                "identity. Run abnet check."
            ) from None
