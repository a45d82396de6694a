"""Every event in every state of a run, on the real coordinator."""

from functools import partial
from typing import get_args

import numpy as np
import pytest

from abnet.base.errors import ConflictError, StorageError
from abnet.core.coordinator.life import TRANSITIONS, Event, Life, State
from abnet.core.result import HANDING_OUT
from tests.support.by_hand import ByHand

CENTRES = np.array([[0.0, 2.0], [3.0, 1.0], [9.0, 0.0]])
ACTIONS = {
    "pause": lambda network, run: network.coordinator.pause(run, 1.0, "ann"),
    "step": lambda network, run: network.coordinator.step(run, 4, 1.0, "ann"),
    "resume": lambda network, run: network.coordinator.resume(run, 1.0, "ann"),
    "cancel": lambda network, run: network.coordinator.cancel(run, 1.0, "ann"),
}
ALLOWED = {"stopped": {"resume"}, "finished": set()}


def quadratic(centre, **members):
    return {"dimension": 2, "gradient": lambda x: (x - centre) * [1, 5], **members}


def in_state(state):
    """Return a network, and a run that was submitted paused and is now in this state."""
    network = ByHand([partial(quadratic, centre) for centre in CENTRES])
    if state == "queued":
        network.submit()
    run = network.submit(paused=state != "finished")
    if state == "running":
        network.until(lambda: run.status == "running")
    if state in ("paused", "replaying", "stopped", "finished"):
        network.at_rest(run)
    if state == "replaying":
        network.restart("s1")
        network.turn()
    if state == "stopped":
        network.coordinator.cancel(run, 0.0, "ann")
    assert network.coordinator._life(run).state == state
    return network, run


def converges(network, run):
    """Resume a run whenever it rests, and say whether it gets the answer."""
    for _ in range(3):
        run = network.at_rest(network.coordinator.runs.get(run.id) or network.store.result(run.id))
        if run.status == "converged":
            return np.allclose(list(run.coefficients.values()), CENTRES.mean(axis=0))
        run = network.coordinator.resume(run, 2.0, "ann")
    return False


@pytest.mark.parametrize("action", ACTIONS)
@pytest.mark.parametrize("state", get_args(State))
def test_an_action_is_recorded_or_refused_and_the_run_can_always_end(state, action):
    network, run = in_state(state)
    if action in ALLOWED.get(state, ACTIONS):
        run = ACTIONS[action](network, run)
        assert network.store.result(run.id).history[-1]["action"] == action
    else:
        with pytest.raises(ConflictError, match=run.status):
            ACTIONS[action](network, run)
    assert converges(network, run)


@pytest.mark.parametrize("action", ["pause", "step", "resume"])
@pytest.mark.parametrize("state", ["queued", "opening", "running", "paused", "replaying"])
def test_an_action_that_cannot_be_saved_changes_nothing(state, action):
    network, run = in_state(state)
    before = run.model_dump()
    network.store.fails = lambda: True
    with pytest.raises(StorageError):
        ACTIONS[action](network, run)
    assert run.model_dump() == before
    network.store.fails = lambda: False
    assert converges(network, run)


@pytest.mark.parametrize("victim", ["s0", "coordinator"])
@pytest.mark.parametrize("state", get_args(State))
def test_a_run_outlives_a_crash_in_any_state(state, victim):
    network, run = in_state(state)
    network.start_coordinator() if victim == "coordinator" else network.restart(victim)
    assert converges(network, run)


@pytest.mark.parametrize("event", get_args(Event))
@pytest.mark.parametrize("state", get_args(State))
def test_only_resuming_leads_on_from_an_end_and_only_holding_leads_to_a_pause(state, event):
    life = Life("run", state)
    if event not in TRANSITIONS[state]:
        with pytest.raises(ConflictError):
            life.after(event)
        return
    assert state not in ("stopped", "finished") or (state, event) == ("stopped", "resume")
    assert (life.after(event).state == "paused") == (event == "hold" or (state, event) == ("paused", "pause"))


def test_what_happens_while_a_step_is_computed_is_not_lost():
    network, run = in_state("running")
    waiting = []
    network.coordinator.compute = lambda job, then: waiting.append(partial(then, job()))
    network.until(lambda: waiting)
    network.coordinator.resume(run, 1.0, "ann")
    run.warn("An edge was relayed.")
    network.coordinator.compute = lambda job, then: then(job())
    waiting.pop()()
    stored = network.store.result(network.at_rest(run).id)
    assert stored.status == "converged"
    assert [action["action"] for action in stored.history] == ["submit", "resume"]
    assert stored.warnings == ["An edge was relayed."]


def test_the_sites_judge_a_step_as_that_of_its_own_operator():
    network, run = in_state("paused")
    for until in (2, 3):
        network.at_rest(network.coordinator.step(run, until, 1.0, "bob"))
    assert (run.status, run.rounds) == ("paused", 3)
    assert [action["operator"] for action in run.history] == ["ann", "bob"]
    assert {agent.attempt.opening.operator for agent in network.agents.values()} == {"bob"}


@pytest.mark.parametrize("coordinator_crashes", [False, True])
def test_an_answer_that_is_being_handed_out_stands_though_a_member_is_lost(coordinator_crashes):
    handed = []
    network = ByHand([partial(quadratic, centre, finish=handed.append) for centre in CENTRES])
    run = network.submit(on_loss="continue", deadline_s=5)
    network.until(lambda: run.stage == HANDING_OUT)
    network.away.add("s2")
    if coordinator_crashes:
        network.start_coordinator()
    run = network.at_rest(network.coordinator.runs[run.id])
    assert (run.status, run.lost_agents) == ("converged", [])
    assert "may not have reached agent s2" in run.warnings[0]
    assert np.allclose(handed, CENTRES.mean(axis=0))


def test_nothing_is_kept_from_before_a_member_was_lost():
    network = ByHand([partial(quadratic, centre) for centre in CENTRES])
    settings = {"step_size": 0.05, "tol": 0, "max_rounds": 400}
    run = network.submit(on_loss="continue", deadline_s=5, **settings)
    network.until(lambda: run.rounds > 20)
    network.away.add("s2")
    network.until(lambda: run.lost_agents)
    assert not network.store.snapshots(run.id)
    network.at_rest(run)
    assert run.coefficients == network.at_rest(network.submit(exclude=["s2"], **settings)).coefficients
    assert "constraints of theirs are left out" in run.warnings[-1]
