"""The binary frames on an edge.

    "AB" | version (1 byte) | kind (1) | payload bytes (4) | attempt (8) | round (4) | order (4) | payload

All little-endian. The first frame of an attempt holds the edge's mask seed; each later one holds a round's float64s,
or a message of a sweep on the trees. `order` is the serial of the order that began the rounds, and a sweep's frames
count from 1 on each edge in place of a round. The two make one *position*, which only rises on an edge.
The sender is known from its credential, never from the frame.
"""

import struct

from abnet.base import limits
from abnet.base.errors import InputError

PROTOCOL = 5
SEED = 1
ROUND = 2
SWEEP = 3
ATTEMPT_BYTES = 8
HEADER = struct.Struct("<2sBBI8sQ")
_HEADER_BYTES = HEADER.size


class FrameError(InputError):
    """The peer sent something that is not a frame of this run."""


Frame = tuple[int, bytes, int, memoryview]
"""Kind, attempt, round and payload."""


def position_of(serial: int, round: int) -> int:
    return serial << 32 | round


def begins_an_order(position: int) -> bool:
    return position & 0xFFFFFFFF == 1


def kind_of(frame: bytes) -> int:
    return frame[3]


def encode(kind: int, attempt: bytes, round: int, payload: memoryview) -> bytes:
    return HEADER.pack(b"AB", PROTOCOL, kind, payload.nbytes, attempt, round) + payload


class Decoder:
    """Cuts a stream of bytes into frames. A frame's size is checked from its header, before its payload is kept."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []
        self._held = 0
        self._needed = 0

    def feed(self, data: bytes, most_bytes: int) -> list[Frame]:
        """Take more bytes, and return the frames that they complete."""
        if self._pieces:
            self._pieces.append(data)
            self._held += len(data)
            if self._held < self._needed:
                return []
            data = b"".join(self._pieces)
            self._pieces = []
        frames = []
        at = 0
        end = len(data)
        while at < end:
            start = stop = at + _HEADER_BYTES
            if start <= end:
                magic, version, kind, size, attempt, round = HEADER.unpack_from(data, at)
                limit = limits.REPORT_BYTES if kind == SWEEP else most_bytes
                if magic != b"AB" or version != PROTOCOL or not SEED <= kind <= SWEEP or size > limit:
                    raise FrameError(_fault(magic, version, kind, size, limit))
                stop += size
            if stop > end:
                self._pieces = [data[at:]]
                self._held = end - at
                self._needed = stop - at
                break
            frames.append((kind, attempt, round, memoryview(data)[start:stop]))
            at = stop
        return frames

    @property
    def is_mid_frame(self) -> bool:
        return bool(self._pieces)


def _fault(magic: bytes, version: int, kind: int, size: int, most_bytes: int) -> str:
    if magic != b"AB":
        return "The body is not a frame."
    if version != PROTOCOL:
        older = "sender" if version < PROTOCOL else "receiver"
        return f"The frame has protocol version {version}, but this agent speaks {PROTOCOL}. Upgrade the {older}."
    if size > most_bytes:
        return f"The frame has {size} bytes, over this run's limit of {most_bytes}."
    return f"The frame is of unknown kind {kind}."
