"""Getting one edge's frames to their receiver, whatever happens to the connection."""

import asyncio
import logging
from dataclasses import dataclass

from abnet.base.errors import NetworkError
from abnet.protocol.mailboxes import NOTHING, Outbox
from abnet.study.settings import Transport
from abnet_service.logs import QuietLog
from node_service.dialer import Dialer, Receipt
from node_service.stream import Stream

log = logging.getLogger("abnet.link")

_WATCH_S = 0.25
_MISSES = 2
_PROVEN_ROUNDS = 64
"""A stream that has carried this many rounds is not being buffered: if it stalls, it is opened again."""


@dataclass
class EdgeCounts:
    frames: int = 0
    bytes: int = 0
    retries: int = 0


class Link:
    """Lasts for one attempt.

    A stream has no acknowledgements. So when frames stop flowing the link asks the receiver, in a request of its own,
    how far it has got. If that request gets through and the frames do not, the stream is stalled.
    """

    def __init__(
        self, dialer: Dialer, receiver: str, attempt: str, lead: int, transport: Transport, counts: EdgeCounts
    ) -> None:
        self._dialer, self._receiver, self._attempt, self._counts = dialer, receiver, attempt, counts
        self._transport = transport if dialer.can_stream else "post"
        self._outbox = Outbox(lead)
        self._confirmed = NOTHING
        self._stream: Stream | None = None
        self._fresh = asyncio.Event()
        self.trouble: str | None = None
        self._task = asyncio.create_task(self._run())

    def send(self, position: int, frame: bytes) -> None:
        self._outbox.add(position, frame)
        self._counts.frames += 1
        self._counts.bytes += len(frame)
        if self._stream is None:
            self._fresh.set()
        else:
            self._stream.write(frame)

    def close(self) -> None:
        self._task.cancel()

    async def _run(self) -> None:
        pause_s, stalls, failures = 0.0, 0, QuietLog(log)
        while True:
            before = self._confirmed
            try:
                if self._transport == "post":
                    await self._post_each()
                stalled = await self._stream_until_stalled(_MISSES << min(stalls, 6))
                stalls = stalls + 1 if self._confirmed - before < _PROVEN_ROUNDS else 0
                if self._transport == "auto" and stalls >= (1 if stalled else 3):
                    log.warning("Streams to %s do not get through, so each message goes by itself.", self._receiver)
                    self._transport = "post"
                elif stalled:
                    self.trouble = "Its stream is held up, perhaps by a proxy. Try --transport post."
            except NetworkError as error:
                failures.warn(self._receiver, f"The link to {self._receiver} failed. {error} Trying again.")
                self.trouble = str(error)
            self._counts.retries += 1
            pause_s = 0.0 if self._confirmed > before else min(2 * pause_s + 0.02, 1.0)
            await asyncio.sleep(pause_s)

    def _note(self, receipt: Receipt) -> None:
        if receipt.attempt != self._attempt:
            raise NetworkError(f"Agent {self._receiver} is not in this attempt of the run.")
        if receipt.position > self._confirmed:
            self._confirmed, self.trouble = receipt.position, None

    async def _post_each(self) -> None:
        while True:
            self._fresh.clear()
            if not (frames := self._outbox.after(self._confirmed)):
                await self._fresh.wait()
                continue
            before = self._confirmed
            self._note(await self._dialer.post(self._receiver, frames[0]))
            if self._confirmed == before:
                raise NetworkError(f"Agent {self._receiver} did not take the frame.")

    async def _stream_until_stalled(self, most_misses: int) -> bool:
        """Returns True if the stream stalled, and False if it was closed while the receiver can be reached."""
        stream = await self._dialer.stream(self._receiver)
        try:
            for frame in self._outbox.after(self._confirmed):
                stream.write(frame)
            self._stream, misses = stream, 0
            while misses < most_misses:
                sent, before = self._outbox.position, self._confirmed
                await asyncio.sleep(_WATCH_S)
                if not stream.is_open:
                    self._note(await self._dialer.post(self._receiver))
                    return False
                if self._outbox.position == sent > before:
                    self._note(await self._dialer.post(self._receiver))
                misses = misses + 1 if self._outbox.position == sent > self._confirmed == before else 0
            return True
        finally:
            self._stream = None
            stream.abort()
