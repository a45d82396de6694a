"""The two ends of an edge. Together they deliver each frame exactly once and in order, in bounded memory.

The receiver takes only the next frame. The sender keeps its last few, and sends again all that follow the receiver's
position.
"""

import math
from collections import deque
from collections.abc import Callable, Generator, Mapping, Sized
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from abnet.base.arrays import Array
from abnet.core.protocol.frames import SEED, SWEEP, Frame, FrameError, begins_an_order, kind_of
from abnet.core.protocol.masking import SEED_BYTES

NOTHING = -1
"""The position before the seed, which is at 0."""
_OF_SWEEPS = 3
"""No more than a seed, an x and a y can be under way on an edge of the trees."""


Verdict = Literal["taken", "repeated", "early", "foreign"]
Outgoing = list[tuple[list[str], int, bytes | Array]]
"""What to send: the receivers, its position on their edges, and a mask seed or a sweep's or a round's message."""
_FLOAT = np.dtype("<f8")


class Pause(NamedTuple):
    """Where an agent's work stops for a moment."""

    outgoing: Outgoing
    awaited: Mapping[str, Sized]
    """By sender, a queue in its inbox. The work goes on once none of them is empty."""


T = TypeVar("T")
Work = Generator[Pause, None, T]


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
        """Decide what becomes of a frame of the current attempt. No other place does."""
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
        while len(self._frames) > _OF_SWEEPS and kind_of(frame) == SWEEP:
            self._frames.popleft()

    def after(self, position: int) -> list[bytes]:
        return [frame for held, frame in self._frames if held > position]
