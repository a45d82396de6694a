"""An agent's requests to the relay, for one attempt or one check."""

import asyncio
from collections.abc import Callable
from typing import Protocol

from abnet.base.errors import NetworkError
from abnet.core.agent.relay import RelayEnds
from abnet.core.protocol.relay import RelayRequest
from node_service.dialer import Dialer

_PAUSE_S = 0.2
_MOST_REQUESTS = 3


class Recipient(Protocol):
    """Whoever the relayed bytes are for: a run's driver or a check."""

    def lacking(self) -> list[str]:
        """Return the senders whose next bytes it needs."""
        ...

    def take(self, sender: str, data: bytes) -> None: ...

    def refuse(self, error: NetworkError) -> None: ...


class RelayClient:
    """Talks to the relay.

    If this agent listens, one request is always waiting. New chunks go in another request, which releases the first.
    """

    def __init__(self, dialer: Dialer, make_ends: Callable[[], RelayEnds], recipient: Recipient) -> None:
        self._dialer = dialer
        self._make_ends = make_ends
        self._recipient = recipient
        self._wake = asyncio.Event()
        self._tasks = set[asyncio.Task[None]]()
        self._ends: RelayEnds | None = None
        self.trouble: str | None = None
        if dialer.config.listens_to_relay:
            self._started()

    def send(self, receiver: str, data: bytes) -> None:
        self._started().send(receiver, data)
        self._wake.set()

    def close(self) -> None:
        for task in self._tasks:
            task.cancel()

    def _started(self) -> RelayEnds:
        if self._ends is None:
            self._ends = self._make_ends()
            self._tasks.add(asyncio.create_task(self._run(self._ends)))
        return self._ends

    async def _run(self, ends: RelayEnds) -> None:
        config = self._dialer.config
        last = None
        while True:
            self._wake.clear()
            if ends.has_unsent or (config.listens_to_relay and (last is None or last.done())):
                awaited = [j for j in self._recipient.lacking() if j in ends.taken or not config.url]
                request = ends.request(awaited if config.listens_to_relay else None)
                last = asyncio.create_task(self._exchange(ends, request))
                self._tasks.add(last)
                last.add_done_callback(self._ended)
                if ends.has_unsent or (self.trouble and len(self._tasks) > _MOST_REQUESTS):
                    await asyncio.wait([last])
                    continue
            await self._wake.wait()

    def _ended(self, task: asyncio.Task[None]) -> None:
        self._tasks.discard(task)
        self._wake.set()

    async def _exchange(self, ends: RelayEnds, request: RelayRequest) -> None:
        try:
            reply = await self._dialer.relay(request)
            self.trouble = None
        except NetworkError as error:
            self.trouble = f"The relay fails. {error}"
            await asyncio.sleep(_PAUSE_S)
            ends.rewind()
            return
        try:
            for sender, data in ends.take(request, reply):
                self._recipient.take(sender, data)
        except NetworkError as error:
            self._recipient.refuse(error)
            self.close()
