"""An agent's part in one attempt at a run. After any crash a new attempt begins, with new mask seeds."""

from collections.abc import Callable, Generator, Mapping
from functools import partial

import numpy as np

from abnet.base import limits
from abnet.base.arrays import Array
from abnet.base.errors import InputError, ObjectiveError
from abnet.base.fixed import Fixed
from abnet.core.agent.curvature import LocalCurvature
from abnet.core.agent.opening import gate_for, open_site
from abnet.core.agent.preconditioner import Preconditioner
from abnet.core.agent.resources import Resources, check_opening
from abnet.core.agent.rounds import Outgoing, Rounds
from abnet.core.agent.shares import Shares
from abnet.core.methods import find_method
from abnet.core.objectives.coordinates import Coordinates
from abnet.core.objectives.penalty import Penalty
from abnet.core.protocol import frames, masking
from abnet.core.protocol.checkpoints import Checkpoint
from abnet.core.protocol.mailboxes import Inbox
from abnet.core.protocol.masking import Masks
from abnet.core.protocol.messages import (
    Adopt,
    Answer,
    Ask,
    Begin,
    Curvature,
    Failure,
    Grant,
    Open,
    Order,
    Prepare,
    Probe,
    Remainder,
    Slopes,
    Start,
    Task,
)
from abnet.core.protocol.site import Opened, Visit
from abnet.stats import find_analysis

Work = Generator[Outgoing, None, Answer]
"""Yields after each piece of work, with the frames to send. It sets `is_waiting` first if the next needs frames."""


class Attempt:
    """An agent's work on one attempt. `step` does all the computing, and a driver may call it from one other thread."""

    def __init__(self, own: Resources, id: str, opening: Open) -> None:
        self.id = id
        self.tag = bytes.fromhex(id)
        self.opening = opening
        self.inboxes: Mapping[str, Inbox] = {
            j: Inbox(opening.place.lead) for j in opening.place.senders if j != own.name
        }
        self.receivers = [j for j in opening.place.receivers if j != own.name and j in own.receivers]
        self.most_bytes = masking.SEED_BYTES
        self.rounds: Rounds | None = None
        self.serial = 0
        self.answer: Answer | None = None
        self.failure: Failure | None = None
        self.is_quick = False
        """Whether the next `step` is sure to take only a few milliseconds."""
        self.is_waiting = False
        self._own = own
        self._work: Work | None = None
        self._masks: Masks | None = None
        self.coordinates = Coordinates()
        self._preconditioner = Preconditioner()
        self._penalty: Penalty | None = None
        self._earlier_rounds = 0
        # An agent with no neighbour on either side has no masks, whatever the run says of its size.
        agents = opening.place.agents if self.inboxes and self.receivers else 1
        self._gate = gate_for(own.site, opening, agents)

    def take(self, order: Order) -> None:
        """Take the next order. Serials only rise and each is answered once, so that no mask ever hides two values."""
        if order.serial == self.serial + 1 and self._work is None and self.failure is None:
            self.answer = None
            self.serial = order.serial
            self.is_quick = False
            self._work = self._through_gate(order.task)

    @property
    def has_work(self) -> bool:
        if self._work is None or not self.is_waiting:
            return self._work is not None
        return all(self.rounds.mixing.awaited) if self.rounds else not self.waiting_for()

    def waiting_for(self) -> list[str]:
        return self.lacking() if self._work is not None and self.is_waiting else []

    def lacking(self) -> list[str]:
        """Return the senders whose next frame has not come."""
        if self.rounds is None:
            return [j for j, inbox in self.inboxes.items() if not inbox.seed]
        return [j for j in self.rounds.mixing_in(self.rounds.round + 1).senders if not self.inboxes[j].waiting]

    def step(self) -> Outgoing:
        """Do the next piece of work, given that `has_work`. Floating-point warnings are the driver's to silence."""
        assert self._work is not None
        self.is_waiting = False
        try:
            return next(self._work)
        except StopIteration as done:
            self._work = None
            self.answer = done.value
        except Exception as error:
            cause, message = self._gate.release_failure(error)
            self._work = None
            self.failure = Failure(cause=cause, message=message)
        return []

    def frame(self, position: int, payload: bytes | Array) -> bytes:
        if isinstance(payload, bytes):
            return frames.encode(frames.SEED, self.tag, position, memoryview(payload))
        return frames.encode(frames.ROUND, self.tag, position, payload.astype("<f8", copy=False).data)

    def shown(self) -> tuple[int, Array, Array] | None:
        """Return the round, and x and y on the columns' own scale."""
        rounds = self.rounds
        if rounds is None:
            return None
        round = rounds.round
        view = self._method.view(rounds.state)
        x = self.coordinates.raw_point(view.estimate)
        y = self.coordinates.raw_gradient(view.tracker)
        return round, np.nan_to_num(x), np.nan_to_num(y)

    def _through_gate(self, task: Task) -> Work:
        if self.serial > 1:
            self._gate.check_approved()
        answer = yield from self._carry_out(task)
        if answer.share and not isinstance(task, Remainder):  # That is the rest of the total before it.
            self._gate.release_total()
        return answer

    def _carry_out(self, task: Task) -> Work:
        if isinstance(task, Open) != (self.serial == 1):
            raise InputError("An attempt is opened once, by its first order.")
        if self.serial > 1 and self._opened.problems:
            raise InputError("It was asked to use data that it had refused.")
        match task:
            case Open():
                return self._open(task)
            case Ask():
                return (yield from self._answer(task))
            case Prepare():
                return (yield from self._prepare(task))
            case Start():
                return self._start(task)
            case Begin():
                return self._begin(task)
            case Grant():
                return (yield from self._run(task))
            case Probe():
                return self._probe(task)
            case Slopes():
                return self._totals.slopes(task, self.serial)
            case Adopt():
                return self._adopt(task)
            case Remainder():
                return self._totals.remainder(task.bounds, self.serial)

    def _open(self, task: Open) -> Answer:
        own = self._own
        check_opening(own, task)
        self._method = find_method(task.settings.algorithm, own.methods)
        self._opened: Opened = open_site(Visit(own.site, own.name, self._gate), task.settings)
        self._saved = {checkpoint.round: checkpoint for checkpoint in own.checkpoints.load(task.run)}
        return Answer(profile=self._opened.profile, checkpoints=sorted(self._saved))

    def _masked(self, compute: Callable[[], Fixed | Array], is_count: bool = False) -> Work:
        """Return a share of a total. For the first, the mask seeds travel while it is being computed."""
        if self._masks is None:
            sent = [self._own.entropy(masking.SEED_BYTES) for _ in self.receivers]
            yield [([receiver], 0, seed) for receiver, seed in zip(self.receivers, sent, strict=True)]
            values = compute()
            self.is_waiting = True
            yield []
            self._masks = Masks(sent, [inbox.seed for inbox in self.inboxes.values() if inbox.seed])
        else:
            values = compute()
        return Answer(share=self._masks.hide_any(values, is_count, self.serial))

    def _answer(self, task: Ask) -> Work:
        question = find_analysis(self.opening.settings.analysis).question(task)
        self._opened.check_unchanged()
        return self._masked(partial(question.answer, self._opened), question.is_count)

    def _prepare(self, task: Prepare) -> Work:
        self._end_fit()
        return self._masked(partial(self._opened.prepare, task, self.opening.place.agents))

    def _end_fit(self) -> None:
        """Make way for another fit of the same analysis."""
        self._earlier_rounds += self.rounds.round if self.rounds else 0
        self.rounds = None
        self._preconditioner = Preconditioner()

    def _start(self, task: Start) -> Answer:
        if self._masks is None:
            raise InputError("It was asked for a total before the mask seeds were shared.")
        self._end_fit()
        self.origin = task.point
        if task.coordinates:
            self.coordinates = task.coordinates
            self.objective = self._opened.objective(task.coordinates)
        self._opened.hold_spread(task.holds_spread)
        self._totals = Shares(LocalCurvature(self.objective), self._masks, self.coordinates.is_standard)
        if task.point.shape != (self.objective.dimension,):
            raise InputError("The starting point does not fit the design.")
        answer = self._totals.at(task.point, task.curvature, self.serial)
        if answer.overflowed:
            raise ObjectiveError("Its gradient or Hessian at the starting point is NaN, infinite or beyond 1e52.")
        return answer

    def _begin(self, task: Begin) -> Answer:
        opening = self.opening
        coordinates = self.coordinates
        schedule = self.opening.settings.schedule
        gradient = self._gradient(task.total_gradient)
        rounds = Rounds(
            self._own.name, opening.place, dict(self.inboxes), self._method, gradient, self.origin, schedule
        )
        if opening.settings.reference is not None:
            optimum = np.array(opening.settings.reference)
            optimum[0] -= coordinates.offset
            rounds.residuals.error_of = lambda estimate: coordinates.forward(estimate) - optimum
        if task.round:
            rounds.restore(self._saved[task.round])
        self._listen_for(rounds)
        self.rounds = rounds
        self._penalty = task.penalty
        self._preconditioner.renew(task.factor)
        rounds.set_step(1.0, self._preconditioner, task.penalty)
        rounds.residuals.add(rounds.view())
        return Answer(residuals=rounds.residuals.take(), curvature_range=self._spectrum(task.spectrum))

    def _listen_for(self, rounds: Rounds) -> None:
        place = self.opening.place
        schedule = self.opening.settings.schedule
        first = self._earlier_rounds
        rounds.first_position = first
        for sender, inbox in self.inboxes.items():
            inbox.expect(rounds.floats, first + rounds.round)
            if schedule:
                next_use = partial(schedule.next_use, place.positions[sender], place.index)
                inbox.next_after = partial(_shifted, next_use, first)
        self.most_bytes = max(8 * rounds.floats, self.most_bytes)

    def _gradient(self, total: Array | None) -> Callable[[Array], Array]:
        if total is None:
            self._gate.check_may_share_gradient()
            return self.objective.gradient
        return self.objective.shifted_gradient(self.origin, total / self.opening.place.agents)

    def _spectrum(self, kind: Curvature) -> tuple[float, float, float] | None:
        return self._totals.curvature.spectrum(self._estimate(), self._preconditioner, kind) if kind else None

    def _run(self, grant: Grant) -> Work:
        assert self.rounds is not None
        rounds = self.rounds
        if not 0 <= grant.until - rounds.round <= limits.GRANT_ROUNDS:
            raise InputError(f"A grant is for 0 to {limits.GRANT_ROUNDS} rounds.")
        self._apply(grant, rounds)
        spectrum = self._spectrum(grant.spectrum)
        self.is_quick = self.objective.is_quick
        while rounds.round < grant.until:
            outgoing = rounds.send()
            self.is_waiting = True
            yield outgoing
            rounds.receive()
        self.is_quick = False
        yield []
        answer = self._totals.at(self._estimate(), grant.curvature, self.serial) if grant.measure else Answer()
        answer.residuals = rounds.residuals.take()
        answer.curvature_range = spectrum
        answer.overflowed |= rounds.overflowed
        if grant.save:
            self._save(rounds)
        return answer

    def _apply(self, grant: Grant, rounds: Rounds) -> None:
        if grant.last_good == "save":
            rounds.last_good = rounds.state
        elif grant.last_good == "restore":
            rounds.go_to(rounds.last_good)
        self._preconditioner.renew(grant.factor, grant.directions)
        if grant.weights is not None:
            rounds.set_weights(self.opening.place.weights[grant.weights])
        step = grant.step_size
        if step is not None:
            own_step = step[self.opening.place.index] if isinstance(step, list) else step
            rounds.set_step(own_step, self._preconditioner, self._penalty)
            rounds.node.momentum = grant.momentum

    def _save(self, rounds: Rounds) -> None:
        self._opened.check_unchanged()
        shown = self.shown()
        assert shown is not None
        state, last_good = (
            [np.asarray(part, np.float64) for part in parts] for parts in (rounds.state, rounds.last_good)
        )
        self._own.checkpoints.save(Checkpoint(self.opening.run, rounds.round, state, last_good, *shown[1:]))

    def _adopt(self, task: Adopt) -> Answer:
        place = self.opening.place
        inboxes = dict(self.inboxes)
        rounds = self.rounds or Rounds(self._own.name, place, inboxes, self._method, np.zeros_like, task.point)
        rounds.go_to(self._method.start(task.point, rounds.node))
        rounds.round = task.round
        self.rounds = rounds
        self._save(rounds)
        return Answer()

    def _probe(self, task: Probe) -> Answer:
        answer = self._totals.at(task.point, task.curvature, self.serial, task.direction, task.basis)
        if self.rounds:
            answer.distance = min(float(np.linalg.norm(self._estimate() - task.point)), 1e300)
        return answer

    def _estimate(self) -> Array:
        assert self.rounds is not None
        return self._method.view(self.rounds.state).estimate


def _shifted(next_use: Callable[[int], int], first: int, position: int) -> int:
    return first + next_use(position - first)
