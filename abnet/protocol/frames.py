"""The binary frames on an edge.

    "AB" | version (1 byte) | kind (1) | payload bytes (4) | attempt (8) | round (8) | payload

All little-endian. The first frame of an attempt holds the edge's mask seed; each later one holds a round's float64s.
The sender is known from its credential, never from the frame.
"""

import struct
from typing import NamedTuple

from abnet.errors import InputError

PROTOCOL = 1
SEED, ROUND = 1, 2
ATTEMPT_BYTES = 8
HEADER = struct.Struct("<2sBBI8sQ")


class FrameError(InputError):
    """The peer sent something that is not a frame of this run."""


class Frame(NamedTuple):
    kind: int
    attempt: bytes
    round: int
    payload: bytes | memoryview


def encode(kind: int, attempt: bytes, round: int, *parts: bytes | memoryview) -> bytes:
    return b"".join([HEADER.pack(b"AB", PROTOCOL, kind, sum(map(len, parts)), attempt, round), *parts])


class Decoder:
    """Cuts a stream of bytes into frames. A frame's size is checked from its header, before its payload is kept."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []
        self._held = 0
        self._needed = HEADER.size

    def feed(self, data: bytes, most_bytes: int) -> list[Frame]:
        if self._pieces:
            self._pieces.append(data)
            self._held += len(data)
            if self._held < self._needed:
                return []
            data, self._pieces = b"".join(self._pieces), []
        frames, at, end = [], 0, len(data)
        while at < end:
            self._needed = HEADER.size
            if end - at >= HEADER.size:
                magic, version, kind, size, attempt, round = HEADER.unpack_from(data, at)
                if magic != b"AB" or version != PROTOCOL or kind not in (SEED, ROUND) or size > most_bytes:
                    raise FrameError(_fault(magic, version, kind, size, most_bytes))
                self._needed += size
            if end - at < self._needed:
                self._pieces, self._held = [data[at:]], end - at
                break
            frames.append(Frame(kind, attempt, round, memoryview(data)[at + HEADER.size : at + self._needed]))
            at += self._needed
        return frames

    def close(self) -> None:
        if self._pieces:
            raise FrameError("The body ended in the middle of a frame.")


def _fault(magic: bytes, version: int, kind: int, size: int, most_bytes: int) -> str:
    if magic != b"AB":
        return "The body is not a frame."
    if version != PROTOCOL:
        return f"The frame has protocol version {version}, but this agent speaks {PROTOCOL}. Upgrade the older side."
    if size > most_bytes:
        return f"The frame has {size} bytes, over this run's limit of {most_bytes}."
    return f"The frame is of unknown kind {kind}."
