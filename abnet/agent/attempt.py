"""An agent's part in one attempt at a run. After any crash a new attempt begins, with new mask seeds."""

from collections.abc import Callable, Generator, Mapping

import numpy as np

from abnet.agent.curvature import LocalCurvature
from abnet.agent.resources import Resources, check_opening
from abnet.agent.rounds import Outgoing, Rounds
from abnet.base import limits
from abnet.base.errors import AbnetError, InputError, ObjectiveError
from abnet.base.fixed import Fixed, fits, to_fixed
from abnet.base.records import Array
from abnet.methods import find_method
from abnet.models.coordinates import Coordinates
from abnet.protocol import frames, masking
from abnet.protocol.checkpoints import Checkpoint
from abnet.protocol.mailboxes import Inbox
from abnet.protocol.messages import (
    Answer,
    Begin,
    Curvature,
    Failure,
    Grant,
    Open,
    Order,
    Prepare,
    Probe,
    Slopes,
    Start,
    Task,
)
from abnet.protocol.totals import Totals

Work = Generator[Outgoing, None, Answer]
"""Yields after each piece of work, with the frames to send. It sets `is_waiting` first if the next needs frames."""


class Attempt:
    """`step` does all the computing. A driver may call it from one other thread."""

    def __init__(self, own: Resources, id: str, opening: Open) -> None:
        self.id, self.tag, self.opening = id, bytes.fromhex(id), opening
        self.inboxes: Mapping[str, Inbox] = {j: Inbox(opening.place.lead) for j in opening.place.a if j != own.name}
        self.receivers = [j for j in opening.place.b if j != own.name and j in own.receivers]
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
        self._seeds: list[bytes] = []
        self.coordinates = Coordinates()
        self._factor: Array | None = None
        self._preconditioner: Array | None = None

    def take(self, order: Order) -> None:
        """Serials only rise and each is answered once, so that no mask ever hides two values."""
        if order.serial == self.serial + 1 and self._work is None and self.failure is None:
            self.answer, self.serial = None, order.serial
            self.is_quick = False
            self._work = self._carry_out(order.task)

    @property
    def has_work(self) -> bool:
        if self._work is None or not self.is_waiting:
            return self._work is not None
        return all(self.rounds.queues) if self.rounds else not self.waiting_for()

    def waiting_for(self) -> list[str]:
        return self.lacking() if self._work is not None and self.is_waiting else []

    def lacking(self) -> list[str]:
        """The senders whose next frame has not come."""
        return [j for j, inbox in self.inboxes.items() if not (inbox.waiting if self.rounds else inbox.seed)]

    def step(self) -> Outgoing:
        """Do the next piece of work, given that `has_work`. Floating-point warnings are the driver's to silence."""
        assert self._work is not None
        self.is_waiting = False
        try:
            return next(self._work)
        except StopIteration as done:
            self._work, self.answer = None, done.value
        except Exception as error:
            cause = error.cause if isinstance(error, AbnetError) else "objective"
            self._work, self.failure = None, Failure(cause=cause, message=self._own.site.public(error))
        return []

    def shown(self) -> tuple[int, Array, Array] | None:
        """The round, and x and y on the columns' own scale."""
        if (rounds := self.rounds) is None:
            return None
        round, view = rounds.round, self._method.view(rounds.state)
        x, y = self.coordinates.raw_point(view.estimate), self.coordinates.raw_gradient(view.tracker)
        return round, np.nan_to_num(x), np.nan_to_num(y)

    def _carry_out(self, task: Task) -> Work:
        if isinstance(task, Open) != (self.serial == 1):
            raise InputError("An attempt is opened once, by its first order.")
        match task:
            case Open():
                return self._open(task)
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
                return Answer(share=self._masked(to_fixed(self._curvature.slopes(task).ravel())))

    def _open(self, task: Open) -> Answer:
        own = self._own
        check_opening(own, task)
        self._method = find_method(task.settings.algorithm, own.methods)
        self._problem = own.site.open(task.settings, own.name, f"Run {task.run}", task.operator)
        self._saved = {checkpoint.round: checkpoint for checkpoint in own.checkpoints.load(task.run)}
        return Answer(profile=self._problem.profile, checkpoints=sorted(self._saved))

    def _prepare(self, task: Prepare) -> Work:
        self._seeds = [self._own.entropy(masking.SEED_BYTES) for _ in self.receivers]
        yield [
            ([j], 0, frames.encode(frames.SEED, self.tag, 0, memoryview(s)))
            for j, s in zip(self.receivers, self._seeds, strict=True)
        ]
        sums = self._problem.prepare(task.design, self.opening.place.agents, task.rows)
        self.is_waiting = True
        yield []
        return Answer(share=self._masked(sums))

    def _start(self, task: Start) -> Answer:
        self.coordinates, self.origin = task.coordinates, task.point
        self.objective = self._problem.objective(task.coordinates)
        self._curvature = LocalCurvature(self.objective)
        if task.point.shape != (self.objective.dimension,):
            raise InputError("The starting point does not fit the design.")
        answer = self._measure(task.point, task.curvature)
        if answer.overflowed:
            raise ObjectiveError("Its gradient or Hessian at the starting point is NaN, infinite or beyond 1e52.")
        return answer

    def _begin(self, task: Begin) -> Answer:
        opening, coordinates, gradient = self.opening, self.coordinates, self._gradient(task.total_gradient)
        rounds = Rounds(
            self._own.name, self.tag, opening.place, dict(self.inboxes), self._method, gradient, self.origin
        )
        if opening.settings.reference is not None:
            optimum = np.array(opening.settings.reference)
            optimum[0] -= coordinates.offset
            rounds.residuals.error_of = lambda estimate: coordinates.forward(estimate) - optimum
        if task.round:
            rounds.restore(self._saved[task.round])
        for inbox in self.inboxes.values():
            inbox.floats, inbox.position = rounds.floats, task.round
        self.most_bytes = max(8 * rounds.floats, masking.SEED_BYTES)
        rounds.residuals.add(self._method.view(rounds.state))
        self.rounds, self._saved = rounds, {}
        self._take_factor(task.factor)
        return Answer(residuals=rounds.residuals.take(), curvature_range=self._spectrum(task.spectrum))

    def _gradient(self, total: Array | None) -> Callable[[Array], Array]:
        if total is None:
            self._own.site.policy.check_may_share_gradient()
            return self.objective.gradient
        change, share = self.objective.gradient_since(self.origin), total / self.opening.place.agents
        return lambda x: change(x) + share

    def _take_factor(self, factor: Array | None) -> None:
        if factor is not None:
            self._factor, self._preconditioner = factor, factor @ factor.T if factor.ndim == 2 else factor**2

    def _spectrum(self, kind: Curvature) -> tuple[float, float, float] | None:
        return self._curvature.spectrum(self._estimate(), self._factor, kind) if kind else None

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
        answer = self._measure(self._estimate(), grant.curvature) if grant.measure else Answer()
        answer.residuals, answer.curvature_range = rounds.residuals.take(), spectrum
        answer.overflowed |= rounds.overflowed
        if grant.save:
            self._problem.check_unchanged()
            self._save(rounds)
        return answer

    def _apply(self, grant: Grant, rounds: Rounds) -> None:
        if grant.last_good == "save":
            rounds.last_good = rounds.state
        elif grant.last_good == "restore":
            rounds.go_to(rounds.last_good)
        if grant.point is not None:
            rounds.go_to(self._method.start(grant.point, rounds.node))
        self._take_factor(grant.factor)
        if (step := grant.step_size) is not None:
            own_step = step[self.opening.place.index] if isinstance(step, list) else step
            rounds.set_step(own_step, self._preconditioner, grant.momentum)

    def _save(self, rounds: Rounds) -> None:
        shown = self.shown()
        assert shown is not None
        state, last_good = (
            [np.asarray(part, np.float64) for part in parts] for parts in (rounds.state, rounds.last_good)
        )
        self._own.checkpoints.save(Checkpoint(self.opening.run, rounds.round, state, last_good, *shown[1:]))

    def _probe(self, task: Probe) -> Answer:
        against = 0 if task.direction is None else self.objective.rows_against(task.direction)
        answer = self._measure(task.point, task.curvature, against, task.basis)
        answer.distance = min(float(np.linalg.norm(self._estimate() - task.point)), 1e300)
        return answer

    def _estimate(self) -> Array:
        assert self.rounds is not None
        return self._method.view(self.rounds.state).estimate

    def _measure(self, x: Array, kind: Curvature, against: int = 0, basis: Array | None = None) -> Answer:
        if kind in ("full", "scores") and len(x) > limits.DENSE_DIMENSION:
            raise InputError(f"A whole Hessian is over the limit of {limits.DENSE_DIMENSION} coefficients.")
        objective = self.objective
        values = Totals(
            x, objective.gradient(x), self._curvature.curvature(x, kind, basis), objective.deviance(x), against
        ).flat()
        if not fits(values):
            return Answer(overflowed=True)
        return Answer(share=self._masked(to_fixed(values)))

    def _masked(self, values: Fixed) -> bytes:
        received = [inbox.seed for inbox in self.inboxes.values() if inbox.seed]
        if len(self._seeds) < len(self.receivers) or len(received) < len(self.inboxes):
            raise InputError("It was asked for a total before the mask seeds were shared.")
        return masking.mask(values, self._seeds, received, self.serial)
