"""One attempt at a run, and taking it from one order to the next. That may be slow, so a service uses a thread."""

import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import InputError, NetworkError, listed
from abnet.core.protocol.masking import SEED_BYTES
from abnet.core.protocol.messages import Open, Task
from abnet.core.result import FORMAT, RunResult, Status
from abnet.core.rules.profile import Profile
from abnet.core.solver.plan import Plan
from abnet.core.solver.progress_log import ProgressLog, Snapshot, TracedRound
from abnet.core.solver.queries import Answers, Exchange, Hold, next_order
from abnet.core.solver.run import Pace, Run

NextOrder = Task | Mapping[str, Task] | Hold | Exception
"""The next order, or what ended the attempt: StopIteration, or an error."""
Compute = Callable[[Callable[[], NextOrder], Callable[[NextOrder], None]], None]
"""Runs a job, now or elsewhere, and then hands its value to a function in the caller's own thread."""


def run_attempt(
    result: RunResult,
    plan: Plan,
    progress_log: ProgressLog,
    pace: Pace,
    identities: Mapping[str, str],
    operator_key: str | None,
    conduct: Callable[[Run], Exchange[None]],
    entropy: Callable[[int], bytes],
) -> Exchange[None]:
    """Fill in `result`. All before a fit's rounds is repeated on every attempt, and gives the same bits each time."""
    opened = yield _openings(result, plan, identities, operator_key, entropy)
    profiles = {name: answer.profile for name, answer in opened.items() if answer.profile}
    if len(profiles) < len(opened):
        raise NetworkError(f"Agent {listed(opened.keys() - profiles.keys())} did not describe its data.")
    _check_same_data(result, profiles, progress_log)
    checkpoints = {name: answer.checkpoints for name, answer in opened.items()}
    run = Run(result, plan, progress_log, pace, profiles, checkpoints, plan.solver)
    yield from plan.solver.carry(run, conduct(run))


def _openings(
    result: RunResult,
    plan: Plan,
    identities: Mapping[str, str],
    operator_key: str | None,
    entropy: Callable[[int], bytes],
) -> dict[str, Task]:
    in_parts = {"weights", "starts"}
    for_all = Open(
        run=result.id,
        operator=result.owner,
        operator_key=operator_key,
        agents=list(plan.positions),
        settings=plan.settings.model_dump(mode="json", exclude=in_parts),
        digests={name: value for name, value in plan.settings.canonical().items() if name in in_parts},
        place=plan.place(0),
        lost=result.lost_agents,
    )
    seeds = [entropy(SEED_BYTES) for _ in plan.positions] if plan.solver.may_use_trees else []
    openings: dict[str, Task] = {}
    for name, position in plan.positions.items():
        place = plan.place(position)
        known = {j: identities[j] for j in (*place.senders, *place.receivers) if j in identities}
        ring_seeds = (seeds[position], seeds[position - 1]) if seeds else None
        settings = for_all.settings | {"starts": [plan.starts[position]]} if plan.starts else for_all.settings
        own = {"place": place, "identities": known, "ring_seeds": ring_seeds, "settings": settings}
        openings[name] = for_all.model_copy(update=own)
    return openings


def _check_same_data(result: RunResult, profiles: Mapping[str, Profile], progress_log: ProgressLog) -> None:
    """Refuse to go on from a snapshot of other data. A site that refuses the run has its own reason to give."""
    snapshots = progress_log.snapshots(result.id)
    known = snapshots[0].fingerprints if snapshots else {}
    changed = [name for name, now in profiles.items() if known.get(name, now.fingerprint) != now.fingerprint]
    changed = [name for name in changed if not profiles[name].problems]
    if changed and result.format == FORMAT:
        raise InputError(f"The data file of agent {listed(changed)} changed during the run. Start a new run.")
    if changed:
        result.warn("An older abnet began this run, and the data does not read the same now, so the run started again.")
        result.rounds = 0
        progress_log.record(result, None, np.empty(0))


def compute_at_once(job: Callable[[], NextOrder], then: Callable[[NextOrder], None]) -> None:
    then(job())


class DraftedAttempt:
    """One attempt's exchange, which works on a draft of the result and guards the progress log.

    Readers thus never see half a step, and a step that outlives its attempt changes nothing. Only what a step has
    changed is published, so that nothing is lost that happened to the run meanwhile.
    """

    def __init__(
        self, result: RunResult, progress_log: ProgressLog, start: Callable[[RunResult, ProgressLog], Exchange[None]]
    ) -> None:
        self._result = result
        self._draft = result.model_copy()
        self._before = dict(vars(result))
        self._progress_log = progress_log
        self._exchange = start(self._draft, self)
        self._writing = threading.Lock()
        self._is_abandoned = False
        self.is_computing = False

    def take(self, answers: Answers | None, compute: Compute, then: Callable[[NextOrder], None]) -> None:
        """Work out the next step from the answers, publish the draft, and pass the step on."""

        def job() -> NextOrder:
            try:
                with np.errstate(all="ignore"):
                    return next_order(self._exchange, answers)
            except Exception as end:
                return end

        def publish(step: NextOrder) -> None:
            self.is_computing = False
            if not self._is_abandoned:
                vars(self._result).update(self._changes())
                then(step)

        self._before = dict(vars(self._result))
        vars(self._draft).update(self._before)
        self.is_computing = True
        compute(job, publish)

    @property
    def status(self) -> Status:
        """Return the status that the exchange has reached. The run's life decides what the result shows."""
        return self._draft.status

    def _changes(self) -> dict[str, Any]:
        drafted = vars(self._draft)
        changes = {name: value for name, value in drafted.items() if value is not self._before[name]}
        changes.pop("status", None)
        if "warnings" in changes:
            meanwhile = [text for text in self._result.warnings if text not in self._before["warnings"]]
            changes["warnings"] = list(dict.fromkeys([*changes["warnings"], *meanwhile]))
        return changes

    def abandon(self) -> None:
        with self._writing:
            self._is_abandoned = True

    def save(self, result: RunResult) -> None:
        with self._writing:
            if not self._is_abandoned:
                self._progress_log.save(self._result.model_copy(update=self._changes()))

    def record(self, result: RunResult, snapshot: Snapshot | None, residuals: Array) -> None:
        with self._writing:
            if not self._is_abandoned:
                self._progress_log.record(self._result.model_copy(update=self._changes()), snapshot, residuals)

    def add_to_trace(self, run: str, rounds: Sequence[TracedRound]) -> None:
        with self._writing:
            if not self._is_abandoned:
                self._progress_log.add_to_trace(run, rounds)

    def snapshots(self, run: str) -> list[Snapshot]:
        return self._progress_log.snapshots(run)
