"""The agent: it reports, follows the coordinator from attempt to attempt, and takes frames."""

from abnet.core.agent.attempt import Attempt
from abnet.core.agent.opening import Resources
from abnet.core.protocol.frames import Frame, Verdict
from abnet.core.protocol.messages import Answer, Open, Reply, Report


class Agent:
    """Holds the present attempt, and turns replies into work and work into reports."""

    def __init__(self, own: Resources) -> None:
        self.own = own
        self.attempt: Attempt | None = None
        self._boot = own.entropy(8).hex()
        self._reports = 0
        self._reported: Answer | None = None
        self._delivered: Answer | None = None

    def report(self, trouble: str | None = None) -> Report:
        """Return the next report. An answer is repeated until a reply shows that it has arrived."""
        self._reports += 1
        attempt = self.attempt
        if attempt is None:
            return Report(boot=self._boot, number=self._reports, trouble=trouble)
        answer = attempt.answer
        failure = attempt.failure
        self._reported = self._delivered if trouble or failure else answer
        return Report(
            boot=self._boot,
            number=self._reports,
            trouble=trouble,
            attempt=attempt.id,
            serial=attempt.serial,
            failure=failure,
            answer=None if self._reported is self._delivered else self._reported,
            busy=not (answer or failure),
            round=attempt.round,
            spent=attempt.spent(),
            waiting_for={sender: attempt.inboxes[sender].position for sender in attempt.waiting_for()},
        )

    def instruct(self, reply: Reply) -> None:
        """Follow a reply.

        Only the reply to the latest report counts, so a late one cannot take the agent back in time.
        """
        if (reply.boot, reply.number) != (self._boot, self._reports):
            return
        self._delivered = self._reported
        if self.attempt and self.attempt.id != reply.attempt:
            self.attempt = None
        if reply.order is None or reply.attempt is None:
            return
        if self.attempt is None and isinstance(reply.order.task, Open):
            self.attempt = Attempt(self.own, reply.attempt, reply.order.task)
        if self.attempt:
            self.attempt.take(reply.order)

    def receive(self, sender: str, frame: Frame) -> Verdict:
        """Pass a frame to its inbox.

        No frame is sent until every agent has joined the attempt, so one from another attempt is never early.
        """
        attempt = self.attempt
        if attempt is None or frame[1] != attempt.tag or sender not in attempt.inboxes:
            return "foreign"
        return attempt.inboxes[sender].accept(frame)
