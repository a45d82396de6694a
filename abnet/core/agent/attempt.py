"""An agent's part in one attempt at a run. After any crash a new attempt begins, with new mask seeds.

An attempt goes through these states, and takes only the orders of the state that it is in or has passed:

    State      Reached by   It then has                                  Orders
    new                                                                  Open
    opened     Open         `opened`: its content                        Ask, Widen, Start, Sweeps, Finish
    started    Start        `problem`: an objective and a start          Probe, Slopes, Remainder, Begin, Mark, Adopt
    running    Begin        `rounds`: a method's state                   Grant

Another Start makes way for the next fit of the same analysis. In Sweeps, orders come from the lead along the trees.
"""

import math
from collections.abc import Callable, Mapping, Sequence, Sized
from functools import cached_property, partial
from typing import Literal, TypeVar

import numpy as np

from abnet.base import limits
from abnet.base.arrays import Array
from abnet.base.errors import InputError, ObjectiveError
from abnet.base.fixed import fits
from abnet.core.agent.history import RoundRecord
from abnet.core.agent.lead import Lead
from abnet.core.agent.local_problem import LocalProblem
from abnet.core.agent.opening import Resources, check_opening, gate_for, open_site
from abnet.core.agent.rounds import Rounds
from abnet.core.agent.sweeps import Outward, Sweeper
from abnet.core.objectives.objective import Evaluations
from abnet.core.protocol import frames, masking
from abnet.core.protocol.checkpoints import Checkpoint, RoundState
from abnet.core.protocol.frames import Inbox, Outgoing, Work, position_of
from abnet.core.protocol.masking import Masks
from abnet.core.protocol.messages import (
    Adopt,
    Answer,
    Ask,
    Begin,
    Curvature,
    Failure,
    Finish,
    Grant,
    Mark,
    Open,
    Order,
    Probe,
    Remainder,
    Slopes,
    Spent,
    Start,
    Sweeps,
    Task,
    Widen,
)
from abnet.core.settings import RunSettings
from abnet.core.site import Opened, RunContext
from abnet.core.solver.minimise import find_solver
from abnet.core.trace import last_traced_round

T = TypeVar("T")


def _reached(part: T | None, state: Literal["opened", "started", "running"]) -> T:
    if part is None:
        raise InputError(f"It was given an order for an attempt that is {state}, which this one is not yet.")
    return part


class Attempt:
    """An agent's work on one attempt. `step` does all the computing, and a driver may call it from one other thread."""

    def __init__(self, own: Resources, id: str, opening: Open) -> None:
        self.id = id
        self.tag = bytes.fromhex(id)
        self.opening = opening
        place = opening.place
        self.inboxes: Mapping[str, Inbox] = {j: Inbox(place.diameter) for j in place.senders if j != own.name}
        self.receivers = [j for j in place.receivers if j != own.name and j in own.receivers]
        self.most_bytes = masking.SEED_BYTES
        self.serial = 0
        self.answer: Answer | None = None
        self.failure: Failure | None = None
        self.error: Exception | None = None
        """What was raised, for a caller in the same process."""
        self.is_quick = False
        """Whether the next `step` is sure to take only a few milliseconds."""

        self.opened: Opened | None = None
        self.problem: LocalProblem | None = None
        self.rounds: Rounds | None = None

        self._own = own
        self._work: Work[Answer] | None = None
        self._awaited: Mapping[str, Sized] = {}
        self._masks: Masks | None = None
        self._nonce = 0
        self._narrows_shares = True
        self._whole_share: bytes | None = None
        """That of the last narrow one."""
        self._saved: dict[int, Checkpoint] = {}
        self._sent_bytes = 0
        self._lead: Lead | None = None
        try:
            self.settings = own.read_settings(opening.settings)
        except InputError as error:
            self.settings = RunSettings.checked({})
            self.failure = Failure(cause="input", message=f"It cannot read the run's settings. {error}")
        # An agent with no neighbour on either side has no masks, whatever the run says of its size.
        agents = place.agents if self.inboxes and self.receivers else 1
        self._gate = gate_for(own.site, opening, self.settings, agents)

    def take(self, order: Order) -> None:
        """Take the next order. Serials only rise and each is answered once, so that no mask ever hides two values."""
        if order.serial == self.serial + 1 and self._work is None:
            self.answer = None
            self.serial = order.serial
            self.is_quick = False
            self._work = None if self.failure else self._for_coordinator(order)

    def waiting_for(self) -> list[str]:
        """Return the senders whose next frame it needs, and lacks."""
        return [sender for sender, queue in self._awaited.items() if not queue and sender in self.inboxes]

    @property
    def round(self) -> int:
        latest = self.problem.history.latest if self.problem else None
        return latest.round if latest else 0

    @property
    def has_work(self) -> bool:
        return self._work is not None and all(self._awaited.values())

    def step(self) -> Outgoing:
        """Do the next piece of work, given that `has_work`. Floating-point warnings are the driver's to silence."""
        assert self._work is not None
        self._awaited = {}
        try:
            outgoing, self._awaited = next(self._work)
            for receivers, _, payload in outgoing:
                size = len(payload) if isinstance(payload, bytes) else payload.nbytes
                self._sent_bytes += len(receivers) * (frames.HEADER.size + size)
            return outgoing
        except StopIteration as done:
            self._work = None
            self.answer = done.value
        except Exception as error:
            cause, message = self._gate.release_failure(error)
            self._work = None
            self.error = error
            self.failure = Failure(cause=cause, message=message)
        return []

    def spent(self) -> Spent:
        counted = self.opened.evaluations if self.opened else Evaluations()
        return Spent(**vars(counted), edge_bytes=self._sent_bytes)

    def frame(self, position: int, payload: bytes | Array) -> bytes:
        if isinstance(payload, bytes):
            return frames.encode(frames.SWEEP if position else frames.SEED, self.tag, position, memoryview(payload))
        return frames.encode(frames.ROUND, self.tag, position, payload.astype("<f8", copy=False).data)

    def shown(self) -> RoundState | None:
        """Return its last complete round, or None before round 0."""
        history = self.problem.history if self.problem else None
        return history.shown(history.latest) if history and history.latest else None

    def _for_coordinator(self, order: Order) -> Work[Answer]:
        """Answer an order. Any rounds that were traced go with this answer, and never with one to a neighbour."""
        task = order.task
        answer = yield from self._through_gate(task, position_of(order.serial, 0))
        is_of_floats = task.is_of_floats if isinstance(task, Ask) else not isinstance(task, Sweeps)
        if answer.share and is_of_floats and self._narrows_shares:
            self._whole_share = answer.share
            answer.share = masking.narrowed(answer.share)
            answer.is_narrow = True
        traced = self.problem.history.take_traced() if self.problem else None
        if traced:
            answer.traced, states = traced
            self._own.checkpoints.add_to_trace(self.opening.run, states)
        return answer

    def _through_gate(self, task: Task, nonce: int) -> Work[Answer]:
        if isinstance(task, Open) != (self.serial == 1):
            raise InputError("An attempt is opened once, by its first order.")
        if self.opened:
            self._gate.check_approved()
            if self.opened.problems:
                raise InputError("It was asked to use data that it had refused.")
        self._nonce = nonce
        answer = yield from self._carry_out(task)
        if answer.share and not isinstance(task, Sweeps | Widen):  # Its own part of those has been counted already.
            self._gate.release_total()
        return answer

    def _carry_out(self, task: Task) -> Work[Answer]:
        match task:
            case Open():
                return self._open(task)
            case Ask():
                return (yield from self._answer(task, _reached(self.opened, "opened")))
            case Widen():
                self._narrows_shares = False
                return Answer(share=_reached(self._whole_share, "opened"))
            case Start():
                return (yield from self._start(task, _reached(self.opened, "opened")))
            case Probe() | Slopes() | Remainder():
                return self._share(task, _reached(self.problem, "started"))
            case Begin():
                return self._begin(task, _reached(self.problem, "started"))
            case Mark():
                return self._mark(task, _reached(self.problem, "started"))
            case Adopt():
                return self._adopt(task, _reached(self.problem, "started"))
            case Finish():
                return self._finish(task, _reached(self.opened, "opened"))
            case Sweeps():
                _reached(self.opened, "opened")
                return (yield from self._sweep(task))
            case Grant():
                return (yield from self._run(task, _reached(self.rounds, "running")))

    def _open(self, task: Open) -> Answer:
        own = self._own
        check_opening(own, task)
        find_solver(self.settings.algorithm, own.methods)
        context = RunContext(own.site, own.name, self._gate, task.place.agents, task.run)
        self.opened = open_site(context, self.settings)
        self._saved = {checkpoint.round: checkpoint for checkpoint in own.checkpoints.load(task.run)}
        return Answer(profile=self.opened.profile, checkpoints=sorted(self._saved))

    def _with_masks(self, compute: Callable[[], T]) -> Work[tuple[T, Masks]]:
        """Return what is computed, and the masks. The first time, their seeds travel meanwhile."""
        if self._masks is not None:
            return compute(), self._masks
        sent = [self._own.entropy(masking.SEED_BYTES) for _ in self.receivers]
        yield [([receiver], 0, seed) for receiver, seed in zip(self.receivers, sent, strict=True)], {}
        values = compute()
        yield [], {sender: inbox.seeds for sender, inbox in self.inboxes.items()}
        received = [inbox.seeds[0] for inbox in self.inboxes.values()]
        ring_seeds = self.opening.ring_seeds or ()
        self._masks = self._own.make_masks([*sent, *ring_seeds[:1]], [*received, *ring_seeds[1:]])
        return values, self._masks

    def _answer(self, task: Ask, opened: Opened) -> Work[Answer]:
        question = opened.question(task)
        opened.check_unchanged()
        values, masks = yield from self._with_masks(partial(question.answer, opened))
        if opened.iterates and self.problem:
            self.problem.last_probed = opened.iterates
        return Answer(share=masks.hide_any(values, question.is_count, self._nonce))

    def _start(self, task: Start, opened: Opened) -> Work[Answer]:
        self.rounds = None
        if task.coordinates:
            coordinates = task.coordinates
            objective, masks = yield from self._with_masks(partial(opened.objective, coordinates))
        else:
            last = _reached(self.problem, "started")
            coordinates = last.coordinates
            objective, masks = yield from self._with_masks(lambda: last.objective)
        opened.hold_variance(task.holds_variance)
        self.problem = LocalProblem(objective, coordinates, task.point, masks, opened.advance)
        answer = self.problem.share(Probe(point=task.point, curvature=task.curvature), self._nonce)
        if answer.overflowed:
            raise ObjectiveError("Its gradient or Hessian at the starting point is NaN, infinite or beyond 1e52.")
        return answer

    def _share(self, task: Probe | Slopes | Remainder, problem: LocalProblem) -> Answer:
        answer = problem.share(task, self._nonce)
        if self.rounds and isinstance(task, Probe):
            answer.distance = min(float(np.linalg.norm(self.rounds.estimate - task.point)), 1e300)
        return answer

    @cached_property
    def _sweeper(self) -> Sweeper:
        return Sweeper(self.opening.place.trees, self.inboxes, self._through_gate, self._end_sweep)

    def _sweep(self, order: Sweeps) -> Work[Answer]:
        sweeper = self._sweeper
        self._gate.check_may_use_trees(sweeper.is_lead)
        self._gate.release_to_lead(self.opening.place.trees.lead)
        yield from self._with_masks(lambda: None)
        sweeper.begin(self.serial)
        if order.until:
            self.rounds = None
        answer = yield from self._play_part(order, sweeper)
        if self.rounds:
            self.rounds.go_on_after_sweeps(self.serial)
        return answer

    def _play_part(self, order: Sweeps, sweeper: Sweeper) -> Work[Answer]:
        if not sweeper.is_lead:
            yield from sweeper.follow()
            return Answer()
        if order.task:
            return (yield from sweeper.sweep(Outward(task=order.task, is_last=True)))
        if order.assignment:
            coordinates = _reached(self.problem, "started").coordinates
            self._lead = Lead(order.assignment, coordinates, self.settings, sweeper)
        return (yield from _reached(self._lead, "running").run_to(order.until))

    def _end_sweep(self, round: int, outward: Outward) -> None:
        problem = _reached(self.problem, "started")
        if outward.task or not problem.history.latest:
            problem.end_round_at_probe(round)
        else:
            problem.history.wait_until(round)

    def _trace_from(self, round: int, problem: LocalProblem) -> None:
        """Trace as the settings say, which the site's rules have allowed. A round after 0 has been traced already."""
        first_round = round + 1 if round else 0
        every = self.settings.traced_every
        if every:
            last = last_traced_round(every, self.opening.place.agents, len(problem.origin))
            problem.history.trace(range(every * math.ceil(first_round / every), last + 1, every))

    def _mark(self, task: Mark, problem: LocalProblem) -> Answer:
        if task.is_traced and not problem.history.latest:
            self._trace_from(task.round, problem)
        problem.end_round_at_probe(task.round)
        return Answer()

    def _begin(self, task: Begin, problem: LocalProblem) -> Answer:
        if task.is_traced:
            self._trace_from(task.round, problem)
        place = self.opening.place
        if task.total_gradient is None:
            self._gate.check_may_share_gradient()
        first_tracker = None if task.total_gradient is None else task.total_gradient / place.agents
        method = find_solver(self.settings.algorithm, self._own.methods).method
        start = self._own_start(task, problem) if task.is_from_own_start else None
        rounds = Rounds(self._own.name, place, self.inboxes, method, problem, first_tracker, self.settings, start)
        if self.settings.reference is not None:
            optimum = np.array(self.settings.reference)
            optimum[0] -= problem.coordinates.offset
            rounds.residuals.error_of = lambda estimate: problem.coordinates.forward(estimate) - optimum
        if task.is_resumed:
            rounds.restore(self._saved[task.round])
        rounds.begin(task, self.serial)
        self.most_bytes = max(8 * rounds.floats, self.most_bytes)
        self.rounds = rounds
        return Answer(residuals=rounds.residuals.take(), curvature_range=self._spectrum(rounds, task.spectrum))

    def _own_start(self, task: Begin, problem: LocalProblem) -> tuple[Array, Array]:
        given = _reached(self.settings.starts, "started")[0], _reached(self.opening.place.mixed_start, "started")
        points = [problem.coordinates.working_point(np.array(point)) for point in given]
        x, mixed = map(task.penalty.clip, points) if task.penalty else points
        if not fits(problem.curvature.gradient_at(x)):
            raise ObjectiveError("Its gradient at its own start is NaN, infinite or beyond 1e52.")
        return x, mixed

    def _spectrum(self, rounds: Rounds, kind: Curvature) -> tuple[float, float, float] | None:
        curvature = _reached(self.problem, "started").curvature
        return curvature.spectrum(rounds.estimate, rounds.preconditioner, kind) if kind else None

    def _run(self, grant: Grant, rounds: Rounds) -> Work[Answer]:
        problem = _reached(self.problem, "started")
        if not 0 <= grant.until - rounds.round <= limits.GRANT_ROUNDS:
            raise InputError(f"A grant is for 0 to {limits.GRANT_ROUNDS} rounds.")
        rounds.apply(grant)
        spectrum = self._spectrum(rounds, grant.spectrum)
        self.is_quick = problem.objective.is_quick
        while self._own.run_together and rounds.round < grant.until:
            # A traced round shows its messages, so the agents run that one by themselves.
            traced = problem.history.next_to_trace or grant.until + 1
            self._sent_bytes += yield from self._own.run_together(rounds, min(traced - 1, grant.until))
            yield from rounds.run_to(min(traced, grant.until))
        yield from rounds.run_to(grant.until)
        self.is_quick = False
        yield [], {}
        answer = Answer()
        if grant.measure:
            answer = problem.share_at(
                Probe(point=rounds.estimate, curvature=grant.curvature), self._nonce, has_point=True
            )
        answer.residuals = rounds.residuals.take()
        answer.curvature_range = spectrum
        answer.overflowed |= rounds.overflowed
        if grant.save:
            self._save(problem, rounds.state, rounds.last_good)
        return answer

    def _save(self, problem: LocalProblem, state: Sequence[Array], last_good: Sequence[Array]) -> None:
        _reached(self.opened, "opened").check_unchanged()
        latest = _reached(problem.history.latest, "running")
        x, y = problem.history.raw_iterates(latest)
        now, good = ([np.asarray(part, np.float64) for part in parts] for parts in (state, last_good))
        self._own.checkpoints.save(Checkpoint(self.opening.run, latest.round, now, good, x, y))

    def _finish(self, task: Finish, opened: Opened) -> Answer:
        if opened.finish:
            self._own.checkpoints.finish_once(self.opening.run, task.point, opened.finish)
        return Answer()

    def _adopt(self, task: Adopt, problem: LocalProblem) -> Answer:
        _, gradient = problem.last_probed
        problem.history.add(RoundRecord(task.round, task.point, np.zeros_like(task.point), gradient))
        self._save(problem, [], [])
        return Answer()
