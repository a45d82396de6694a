"""An agent's ends of its relayed edges. Requests and replies may be lost, repeated or late."""

from collections import defaultdict, deque

from abnet.base import limits
from abnet.core.agent.opening import Resources
from abnet.core.protocol.relay import BODY_BYTES, Chunk, RelayReply, RelayRequest, Seal


class RelayEnds:
    """Seals what this agent sends through the relay, and opens what it gets, each in order and once."""

    def __init__(self, own: Resources, attempt: str) -> None:
        self._attempt = attempt
        self._entropy = own.entropy
        secrets = own.sealing_secrets
        self._to = {j: Seal(secrets[j], attempt, own.name, j) for j in own.receivers if j in secrets}
        self._from = {j: Seal(secrets[j], attempt, j, own.name) for j in own.senders if j in secrets}
        self._made: defaultdict[str, int] = defaultdict(int)
        self._unstored: list[Chunk] = []
        self._unsent: deque[Chunk] = deque()
        self.taken: dict[str, int] = {}

    @property
    def has_unsent(self) -> bool:
        return bool(self._unsent)

    def send(self, receiver: str, data: bytes) -> None:
        """Cut an edge's next bytes into sealed chunks, and queue them."""
        for first in range(0, len(data), limits.RELAY_CHUNK_BYTES):
            number = self._made[receiver]
            piece = data[first : first + limits.RELAY_CHUNK_BYTES]
            chunk = Chunk(peer=receiver, number=number, sealed=self._to[receiver].close(number, piece, self._entropy))
            self._made[receiver] += 1
            self._unstored.append(chunk)
            self._unsent.append(chunk)

    def request(self, awaited: list[str] | None) -> RelayRequest:
        """Return the next request, with as many unsent chunks as fit."""
        chunks = []
        room = BODY_BYTES
        while self._unsent and (room := room - len(self._unsent[0].sealed)) >= 0:
            chunks.append(self._unsent.popleft())
        awaited = None if self._unsent else awaited
        return RelayRequest(attempt=self._attempt, chunks=chunks, taken=dict(self.taken), awaited=awaited)

    def rewind(self) -> None:
        """Send again all that the relay has not confirmed, after a request that may not have arrived."""
        self._unsent = deque(self._unstored)

    def take(self, request: RelayRequest, reply: RelayReply) -> list[tuple[str, bytes]]:
        """Return the next bytes of each edge, by sender. Raises NetworkError if a seal is broken."""
        self._unstored = [chunk for chunk in self._unstored if chunk.number >= reply.stored.get(chunk.peer, 0)]
        if any(chunk.number >= reply.stored.get(chunk.peer, 0) for chunk in request.chunks):
            self.rewind()
        arrived = []
        for chunk in reply.chunks:
            if chunk.peer in self._from and chunk.number == self.taken.get(chunk.peer, 0):
                arrived.append((chunk.peer, self._from[chunk.peer].open(chunk.number, chunk.sealed)))
                self.taken[chunk.peer] = chunk.number + 1
        return arrived
