"""Getting one edge's frames to their receiver, whatever happens to the connection."""

import asyncio
import logging
from dataclasses import dataclass
from time import monotonic

from abnet.base.errors import NetworkError
from abnet.core.agent.attempt import Attempt
from abnet.core.protocol.frames import NOTHING, Outbox
from abnet.core.protocol.messages import EdgeState
from abnet.web.logs import QuietLog
from node_service.dialer import HELD_UP, Dialer, Receipt
from node_service.relay import RelayClient
from node_service.stream import Stream

log = logging.getLogger("abnet.link")

_WATCH_S = 0.25
_MISSES = 2
_PROVEN_ROUNDS = 64
"""A stream that has carried this many rounds is not being buffered: if it stalls, it is opened again."""
_GIVE_UP_S = 1.5
"""How long dialling may fail before an edge moves to the relay."""


@dataclass
class EdgeCounts:
    frames: int = 0
    bytes: int = 0
    retries: int = 0


class Link:
    """Delivers one edge's frames in one attempt. It falls back from a stream to posts, and then to the relay.

    A stream has no acknowledgements. So when frames stop flowing the link asks the receiver, in a request of its own,
    how far it has got. If that request gets through and the frames do not, the stream is stalled.
    """

    def __init__(self, dialer: Dialer, relay: RelayClient, receiver: str, attempt: Attempt, counts: EdgeCounts) -> None:
        self._dialer = dialer
        self._relay = relay
        self._receiver = receiver
        self._counts = counts
        self._attempt = attempt.id
        self._transport = attempt.settings.transport
        self._outbox = Outbox(attempt.opening.place.diameter)
        self._confirmed = NOTHING
        self._stream: Stream | None = None
        self._fresh = asyncio.Event()
        self._trouble: str | None = None
        self._dialled_s = 0.0
        self._failing_since_s: float | None = None
        self._is_relayed = not dialer.config.receivers[receiver]
        self._task = asyncio.create_task(self._run())

    @property
    def state(self) -> EdgeState:
        sent = self._outbox.position
        if self._is_relayed:
            return EdgeState(route="relay", trouble=self._relay.trouble, detour=self._trouble, sent=sent)
        return EdgeState(route="direct", trouble=self._trouble, sent=sent)

    def send(self, position: int, frame: bytes) -> None:
        """Send a frame by the present route, and keep it in case it must go again."""
        self._outbox.add(position, frame)
        self._counts.frames += 1
        self._counts.bytes += len(frame)
        if self._stream is not None:
            self._stream.write(frame)
        elif self._is_relayed:
            self._relay.send(self._receiver, frame)
        else:
            self._fresh.set()

    def note_all_arrived(self) -> None:
        """Take note that the receiver has every frame so far. A flowing stream gets no receipt that would say so."""
        if self._outbox.position > NOTHING and not self._is_relayed:
            self._confirmed = self._outbox.position
            self._trouble = None
            self._failing_since_s = None

    def close(self) -> None:
        self._task.cancel()

    async def _run(self) -> None:
        pause_s = 0.0
        stalls = 0
        failures = QuietLog(log)
        while not self._is_relayed:
            before = self._confirmed
            try:
                if self._transport == "post" or not self._dialer.can_stream(self._receiver):
                    await self._post_each()
                stalled = await self._stream_until_stalled(_MISSES << min(stalls, 6))
                stalls = stalls + 1 if self._confirmed - before < _PROVEN_ROUNDS else 0
                if self._transport == "auto" and stalls >= (1 if stalled else 3):
                    log.warning("Streams to %s do not get through, so each message goes by itself.", self._receiver)
                    self._transport = "post"
                elif stalled:
                    self._trouble = HELD_UP
            except NetworkError as error:
                if self._outbox.position > NOTHING:  # Until then the receiver may simply not have started yet.
                    failures.warn(self._receiver, f"The link to {self._receiver} failed. {error} Trying again.")
                self._trouble = str(error)
                if self._should_give_up():
                    self._move_to_relay()
            self._counts.retries += 1
            pause_s = 0.0 if self._confirmed > before else min(2 * pause_s + 0.02, 1.0)
            await asyncio.sleep(pause_s)

    def _should_give_up(self) -> bool:
        """Note that dialling has just failed, and return whether it is time to use the relay."""
        self._failing_since_s = self._failing_since_s or self._dialled_s
        return self._dialer.config.relay and monotonic() - self._failing_since_s > _GIVE_UP_S

    def _move_to_relay(self) -> None:
        log.warning("The edge to %s goes through the relay from here on.", self._receiver)
        self._is_relayed = True
        for frame in self._outbox.after(self._confirmed):
            self._relay.send(self._receiver, frame)

    async def _post(self, frame: bytes = b"") -> None:
        self._dialled_s = monotonic()
        self._note(await self._dialer.post(self._receiver, frame))

    def _note(self, receipt: Receipt) -> None:
        if receipt.attempt != self._attempt:
            self._failing_since_s = None  # It can be dialled, and may only not have joined yet.
            raise NetworkError(f"Agent {self._receiver} is not in this attempt of the run.")
        if receipt.position > self._confirmed or receipt.position == self._outbox.position:
            self._confirmed = receipt.position
            self._trouble = None
            self._failing_since_s = None

    async def _post_each(self) -> None:
        while True:
            self._fresh.clear()
            frames = self._outbox.after(self._confirmed)
            if not frames:
                await self._fresh.wait()
                continue
            before = self._confirmed
            await self._post(frames[0])
            if self._confirmed == before:
                raise NetworkError(f"Agent {self._receiver} did not take the frame.")

    async def _stream_until_stalled(self, most_misses: int) -> bool:
        """Stream the frames.

        Return True if the stream stalled, and False if it was closed while the receiver can be reached.
        """
        self._dialled_s = monotonic()
        try:
            stream = await self._dialer.stream(self._receiver)
        except NetworkError:
            if self._transport == "stream" or self._should_give_up():
                raise
            await self._post()
            return False
        try:
            for frame in self._outbox.after(self._confirmed):
                stream.write(frame)
            self._stream = stream
            misses = 0
            while misses < most_misses:
                sent = self._outbox.position
                before = self._confirmed
                await asyncio.sleep(_WATCH_S)
                if not stream.is_open:
                    await self._post()
                    return False
                if self._outbox.position == sent > before:
                    await self._post()
                nothing_new_sent = self._outbox.position == sent
                nothing_new_confirmed = self._confirmed == before
                is_stalled = nothing_new_sent and nothing_new_confirmed and sent > before
                misses = misses + 1 if is_stalled else 0
            return True
        finally:
            self._stream = None
            stream.abort()
