"""One agent's part in the sweeps on the trees.

An order comes down the outward tree from the lead. Each agent passes it on, works out its masked share, adds those of
its children on the inward tree, and posts the sum to its parent there. The masks cancel only at the lead.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Annotated

from pydantic import Field

from abnet.base.arrays import pack, unpack
from abnet.base.records import Record
from abnet.core.protocol import masking
from abnet.core.protocol.frames import Inbox, Wait, Work, position_of
from abnet.core.protocol.messages import Answer, Carried, OwnTrees


class Outward(Record):
    """What goes out from the lead. The `Answer` comes back."""

    task: Annotated[Carried, Field(discriminator="kind")] | None = None
    round: int | None = None
    """The round that the agents are at once this sweep is over, if it counts."""
    is_last: bool = False
    """Whether the coordinator's order is then done."""


class Sweeper:
    """Passes orders out and sums back.

    `carry_out` gives this agent's answer to an order, masked by a nonce. `on_end` is told of each sweep that counts.
    """

    def __init__(
        self,
        trees: OwnTrees,
        inboxes: Mapping[str, Inbox],
        carry_out: Callable[[Carried, int], Work[Answer]],
        on_end: Callable[[int, Outward], None],
    ) -> None:
        self._on_end = on_end
        self.is_lead = trees.x_from is None
        self._trees = trees
        self._inboxes = inboxes
        self._carry_out = carry_out
        self.begin(0)

    def begin(self, serial: int) -> None:
        """Get ready for the sweeps of the coordinator's order with this serial."""
        self._first_position = position_of(serial, 0)
        self._nonce = self._first_position
        self._frames_sent: Counter[str] = Counter()

    def follow(self) -> Work[None]:
        """Take part in the lead's sweeps, until it says that one is the last."""
        x_from = self._trees.x_from
        y_to = self._trees.y_to
        assert x_from is not None and y_to is not None
        while True:
            (body,) = yield from self._receive([x_from])
            outward = unpack(Outward, body)
            answer = yield from self._take_part(outward, body)
            if outward.task:
                yield self._post([y_to], pack(answer))
            if outward.is_last:
                return

    def sweep(self, outward: Outward) -> Work[Answer]:
        """Start a sweep from the lead, and return the answer of all agents together."""
        return self._take_part(outward, pack(outward))

    def _take_part(self, outward: Outward, body: bytes) -> Work[Answer]:
        yield self._post(self._trees.x_to, body)
        answer = Answer()
        if outward.task:
            self._nonce += 2  # An answer may hold both steps of a long total.
            own = yield from self._carry_out(outward.task, self._nonce)
            bodies = yield from self._receive(self._trees.y_from)
            answer = _added([own, *(unpack(Answer, body) for body in bodies)])
        if outward.round is not None:
            self._on_end(outward.round, outward)
        return answer

    def _post(self, receivers: list[str], body: bytes) -> Wait:
        self._frames_sent.update(receivers)
        return [([name], self._first_position + self._frames_sent[name], body) for name in receivers], {}

    def _receive(self, senders: list[str]) -> Work[list[bytes]]:
        queues = {sender: self._inboxes[sender].of_sweeps for sender in senders}
        if not all(queues.values()):
            yield [], queues
        return [queue.popleft() for queue in queues.values()]


def _added(answers: list[Answer]) -> Answer:
    own = answers[0]
    if any(answer.overflowed for answer in answers):
        return Answer(overflowed=True)
    if len(answers) == 1:
        return own
    shares = [answer.share or b"" for answer in answers]
    fractions = [answer.fractions or b"" for answer in answers]
    return Answer(
        share=masking.add_shares(shares) if own.share else None,
        fractions=masking.add_fractions(fractions) if own.fractions else None,
        distance=max(answer.distance for answer in answers),
    )
