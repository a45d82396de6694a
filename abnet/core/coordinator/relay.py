"""The relay for one attempt: a bounded queue of sealed chunks for each edge."""

from collections import deque

from abnet.base import limits
from abnet.core.graphs.graph import Graph
from abnet.core.protocol.relay import BODY_BYTES, SEALED_BYTES, Chunk, RelayReply, RelayRequest

_RECORD_BYTES = 512
"""What keeping a chunk costs beside its content."""


class _Queue:
    def __init__(self) -> None:
        self.chunks: deque[Chunk] = deque()
        self.stored = self.bytes = 0


class Relay:
    """Holds each edge's chunks until their receiver has taken them."""

    def __init__(self, graph: Graph) -> None:
        self._into: dict[str, dict[str, _Queue]] = {name: {} for name in graph.names}
        for sender, receiver in graph.named_edges:
            self._into[receiver][sender] = _Queue()
        self._room = min(limits.RELAY_BYTES // max(len(graph.edges), 1), 8 * SEALED_BYTES)

    def hear(self, name: str, request: RelayRequest) -> set[str]:
        """Take a request, and return the agents for whom something has changed. Hearing one twice does no harm."""
        affected = set()
        for sender, queue in self._into[name].items():
            while queue.chunks and queue.chunks[0].number < request.taken.get(sender, 0):
                queue.bytes -= len(queue.chunks.popleft().sealed) + _RECORD_BYTES
                affected.add(sender)
        for chunk in request.chunks:
            edge = self._into.get(chunk.peer, {}).get(name)
            size = len(chunk.sealed) + _RECORD_BYTES
            if edge and chunk.number == edge.stored and (not edge.chunks or edge.bytes + size <= self._room):
                edge.chunks.append(Chunk(peer=name, number=chunk.number, sealed=chunk.sealed))
                edge.stored = edge.stored + 1
                edge.bytes = edge.bytes + size
                affected.add(chunk.peer)
        return affected

    def reply(self, name: str, request: RelayRequest) -> RelayReply:
        """Return the chunks that wait for an agent, oldest first and as many as fit one body."""
        edges = {chunk.peer: self._into.get(chunk.peer, {}).get(name) for chunk in request.chunks}
        waiting = sorted((i, c.peer, c) for queue in self._into[name].values() for i, c in enumerate(queue.chunks))
        chunks = []
        room = BODY_BYTES
        for *_, chunk in waiting:
            room = room - len(chunk.sealed)
            if room < 0:
                break
            chunks.append(chunk)
        # What is sent on an edge that this network lacks is dropped, rather than sent again for ever.
        return RelayReply(stored={peer: edge.stored if edge else 2**61 for peer, edge in edges.items()}, chunks=chunks)

    @property
    def held_bytes(self) -> int:
        return sum(queue.bytes for queues in self._into.values() for queue in queues.values())
