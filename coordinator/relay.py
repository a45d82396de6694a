"""Serving the relay: a request is held until the chunks that it waits for have come."""

from collections.abc import Callable, Container

from abnet.base.errors import ConflictError
from abnet.core.coordinator.relay import Relay
from abnet.core.graphs.graph import Graph
from abnet.core.protocol.relay import BODY_BYTES, HOLD_S, RelayReply, RelayRequest
from coordinator.news import News

_GATHER_S = 0.5
"""How long chunks are kept back for the sake of others that are awaited."""


class RelayService:
    """Keeps a relay for the attempt and the check that are under way."""

    def __init__(self, graph: Graph, current: Callable[[], Container[str | None]]) -> None:
        """Start with no relay. `current` gives the ids of the attempt and the check that are under way."""
        self._graph = graph
        self._current = current
        self._relays: dict[str, Relay] = {}
        self._news = {name: News() for name in graph.names}
        self._latest: dict[str, dict[str, RelayRequest]] = {}

    def forget_ended(self) -> None:
        for attempt in [attempt for attempt in self._relays if attempt not in self._current()]:
            del self._relays[attempt], self._latest[attempt]

    @property
    def held_bytes(self) -> int:
        return sum(relay.held_bytes for relay in self._relays.values())

    async def exchange(self, name: str, request: RelayRequest) -> RelayReply:
        """Store an agent's chunks, and reply once those that it awaits have come or the wait is over."""
        if request.attempt not in self._current():
            raise ConflictError("That attempt of the run is over.")
        if request.attempt not in self._relays:
            self._relays[request.attempt] = Relay(self._graph)
            self._latest[request.attempt] = {}
        relay = self._relays[request.attempt]
        latest = self._latest[request.attempt]
        news = self._news[name]
        latest[name] = request
        news.tell()

        def is_ready(awaited: set[str]) -> bool:
            for affected in relay.hear(name, request):
                self._news[affected].tell()
            reply = relay.reply(name, request)
            if any(chunk.number >= reply.stored[chunk.peer] for chunk in request.chunks):
                return bool(reply.chunks)  # There is no room yet, but its own senders must not wait on that.
            if request.awaited is None or latest[name] is not request:
                return True
            is_bulky = sum(len(chunk.sealed) for chunk in reply.chunks) > BODY_BYTES / 8
            return bool(reply.chunks) and (is_bulky or awaited <= {chunk.peer for chunk in reply.chunks})

        await news.until(lambda: is_ready(set(request.awaited or ())), _GATHER_S)
        await news.until(lambda: is_ready(set()), HOLD_S - _GATHER_S)
        reply = relay.reply(name, request)
        return reply if latest[name] is request else RelayReply(stored=reply.stored)
