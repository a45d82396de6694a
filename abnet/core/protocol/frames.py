"""The binary frames on an edge, and its two ends, which deliver each exactly once and in order.

    "AB" | version (1 byte) | kind (1) | payload bytes (4) | attempt (8) | round (4) | order (4) | payload

All little-endian. The first frame of an attempt holds the edge's mask seed; each later one holds a round's float64s,
or a message of a sweep on the trees. `order` is the serial of the order that began the rounds, and a sweep's frames
count from 1 on each edge in place of a round. Rounds that go on after an order of sweeps take its serial, and add 2^31
to their number. The two make one *position*, which only rises on an edge.
The sender is known from its credential, never from the frame.

The receiver takes only the next frame. The sender keeps its last few, and sends again all that follow the receiver's
position.
"""

import math
import struct
from collections import deque
from collections.abc import Callable, Generator, Mapping, Sized
from typing import Literal, TypeVar

import numpy as np

from abnet.base import limits
from abnet.base.arrays import Array
from abnet.base.errors import InputError
from abnet.core.protocol.masking import SEED_BYTES

PROTOCOL = 5
SEED = 1
ROUND = 2
SWEEP = 3
ATTEMPT_BYTES = 8
HEADER = struct.Struct("<2sBBI8sQ")
_HEADER_BYTES = HEADER.size
_KIND_AT = 3
NOTHING = -1
"""The position before the seed, which is at 0."""
_OF_SWEEPS = 3
"""No more than a seed, an x and a y can be under way on an edge of the trees."""


Verdict = Literal["taken", "repeated", "early", "foreign"]
Outgoing = list[tuple[list[str], int, bytes | Array]]
"""What to send: the receivers, its position on their edges, and a mask seed or a sweep's or a round's message."""
_FLOAT = np.dtype("<f8")


class FrameError(InputError):
    """The peer sent something that is not a frame of this run."""


Frame = tuple[int, bytes, int, memoryview]
"""Kind, attempt, round and payload."""


def position_of(serial: int, round: int) -> int:
    return serial << 32 | round


def after_sweeps(serial: int) -> int:
    """Return a position that lies beyond the sweeps of this order, and leaves room for all rounds before the next."""
    return position_of(serial, 2**31)


def begins_an_order(position: int) -> bool:
    return position & 0xFFFFFFFF == 1


def kind_of(frame: bytes) -> int:
    return frame[_KIND_AT]


def encode(kind: int, attempt: bytes, round: int, payload: memoryview) -> bytes:
    return HEADER.pack(b"AB", PROTOCOL, kind, payload.nbytes, attempt, round) + payload


class Decoder:
    """Cuts a stream of bytes into frames. A frame's size is checked from its header, before its payload is kept."""

    def __init__(self) -> None:
        self.pieces: list[bytes] = []
        """Of a frame that has begun."""
        self._held = 0
        self._needed = 0

    def feed(self, data: bytes, most_bytes: int) -> list[Frame]:
        """Take more bytes, and return the frames that they complete."""
        if self.pieces:
            self.pieces.append(data)
            self._held += len(data)
            if self._held < self._needed:
                return []
            data = b"".join(self.pieces)
            self.pieces = []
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
                self.pieces = [data[at:]]
                self._held = end - at
                self._needed = stop - at
                break
            frames.append((kind, attempt, round, memoryview(data)[start:stop]))
            at = stop
        return frames


def _fault(magic: bytes, version: int, kind: int, size: int, most_bytes: int) -> str:
    if magic != b"AB":
        return "The body is not a frame."
    if version != PROTOCOL:
        older = "sender" if version < PROTOCOL else "receiver"
        return f"The frame has protocol version {version}, but this agent speaks {PROTOCOL}. Upgrade the {older}."
    if size > most_bytes:
        return f"The frame has {size} bytes, over this run's limit of {most_bytes}."
    return f"The frame is of unknown kind {kind}."


Wait = tuple[Outgoing, Mapping[str, Sized]]
"""Where an agent's work stops: what it sends, and by sender a queue in its inbox. It goes on once none is empty."""


T = TypeVar("T")
Work = Generator[Wait, None, T]


class Inbox:
    """The receiver's end of an edge.

    `accept` and the reader of `waiting` may run in different threads, as each changes only its own end of the queue.
    """

    def __init__(self, diameter: int) -> None:
        self.position = NOTHING
        self.seeds: list[bytes] = []
        """The edge's one mask seed, once it has come."""
        self.floats: int | None = None
        self.earlier_sizes: set[int] = set()
        """The bytes in a frame of the attempt's earlier fits, of which copies may still arrive."""
        self.waiting: deque[Array] = deque()
        self.of_sweeps: deque[bytes] = deque()
        self.next_after: Callable[[int], int] = (1).__add__
        """Gives the next round in which this edge is used."""
        self._capacity = diameter + 2

    def accept(self, frame: Frame) -> Verdict:
        """Decide what becomes of a frame of the current attempt."""
        kind, _, position, payload = frame
        if kind == SEED:
            if position != 0 or len(payload) != SEED_BYTES:
                raise FrameError(f"A seed has {SEED_BYTES} bytes and round 0.")
            if self.seeds:
                return "repeated"
            self.put(0, bytes(payload))
            return "taken"
        if kind == SWEEP:
            return self._accept_of_sweep(position, payload)
        if self.floats is None:
            return "early"
        if position <= self.position and len(payload) in self.earlier_sizes:
            return "repeated"
        if len(payload) != 8 * self.floats:
            raise FrameError(f"A frame of this run has {8 * self.floats} bytes, not {len(payload)}.")
        values = np.frombuffer(payload, _FLOAT)
        if not math.isfinite(values.dot(values)):
            raise FrameError("The frame holds a value that is NaN, infinite or too large.")
        if position <= self.position:
            return "repeated"
        if position != self.next_after(self.position) or len(self.waiting) >= self._capacity:
            return "early"
        self.put(position, values)
        return "taken"

    def accept_if_usual(self, data: bytes, attempt: bytes) -> bool:
        """Take bytes that are just the next round's frame, as nearly all are. Leave all others to `accept`."""
        size = len(data) - _HEADER_BYTES
        if self.floats is None or size != 8 * self.floats or len(self.waiting) >= self._capacity:
            return False
        position = self.next_after(self.position)
        if not data.startswith(HEADER.pack(b"AB", PROTOCOL, ROUND, size, attempt, position)):
            return False
        values = np.frombuffer(data, _FLOAT, -1, _HEADER_BYTES)
        if not math.isfinite(values.dot(values)):
            return False
        self.waiting.append(values)
        self.position = position
        return True

    def _accept_of_sweep(self, position: int, payload: memoryview) -> Verdict:
        """Take it even if this agent has yet to hear of the order. Every frame of the order before is in by then."""
        if position <= self.position:
            return "repeated"
        is_next = position == self.position + 1 or begins_an_order(position)
        if not (self.seeds and is_next) or len(self.of_sweeps) >= _OF_SWEEPS:
            return "early"
        self.put(position, bytes(payload))
        return "taken"

    def put(self, position: int, payload: bytes | Array) -> None:
        """Store a frame that is known to be the next one."""
        if isinstance(payload, bytes):
            (self.of_sweeps if position else self.seeds).append(payload)
        else:
            self.waiting.append(payload)
        self.position = position

    def expect(self, floats: int, position: int) -> None:
        """Get ready for a fit whose first frame follows this position."""
        if self.floats is not None:
            self.earlier_sizes.add(8 * self.floats)
        self.floats = floats
        self.position = position


class Outbox:
    """The sender's end of an edge.

    A sender is at most `diameter` rounds ahead of its receiver, so older frames have certainly arrived.
    """

    def __init__(self, diameter: int) -> None:
        self.position = NOTHING
        self._frames: deque[tuple[int, bytes]] = deque(maxlen=diameter + 2)

    def add(self, position: int, frame: bytes) -> None:
        self.position = position
        self._frames.append((position, frame))
        while frame[_KIND_AT] == SWEEP and len(self._frames) > _OF_SWEEPS:
            self._frames.popleft()

    def after(self, position: int) -> list[bytes]:
        return [frame for held, frame in self._frames if held > position]
