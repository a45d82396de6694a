"""One attempt at a run: the sites open their data, and the run's analysis does the rest."""

from collections.abc import Callable, Mapping

import numpy as np

from abnet.base.errors import InputError, NetworkError, listed
from abnet.core.protocol.masking import SEED_BYTES
from abnet.core.protocol.messages import Open, Task
from abnet.core.result import FORMAT, RunResult
from abnet.core.rules.profile import Profile
from abnet.core.solver.pace import Pace
from abnet.core.solver.plan import Plan
from abnet.core.solver.progress_log import ProgressLog
from abnet.core.solver.queries import Exchange
from abnet.core.solver.run import Run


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
    for_all = Open(
        run=result.id,
        operator=result.owner,
        operator_key=operator_key,
        agents=list(plan.positions),
        settings=plan.settings.model_dump(mode="json", exclude={"weights"}),
        mixing=plan.settings.canonical().get("weights"),
        place=plan.place(0),
        lost=result.lost_agents,
    )
    seeds = [entropy(SEED_BYTES) for _ in plan.positions] if plan.solver.may_use_trees else []
    openings: dict[str, Task] = {}
    for name, position in plan.positions.items():
        place = plan.place(position)
        known = {j: identities[j] for j in (*place.senders, *place.receivers) if j in identities}
        ring_seeds = (seeds[position], seeds[position - 1]) if seeds else None
        openings[name] = for_all.model_copy(update={"place": place, "identities": known, "ring_seeds": ring_seeds})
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
