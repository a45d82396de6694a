"""Objectives that move, act on the answer, or ask a device that sometimes fails."""

import numpy as np
import pytest

import abnet
from abnet.core.agent.machine import Agent
from abnet.core.graphs.graph import build_graph, numbered
from abnet.core.own_site import ObjectiveSite
from abnet.stats.plugin import local_simulator
from abnet.stats.settings.fit import Settings
from examples.track_target import lag
from tests.core.methods.test_methods import UNBALANCED, N, uniform

PLAIN = {"precondition": "none", "step_size": 0.05, "tol": 0, "trace": 1}


class Drifting:
    """It counts its own rounds, and rests after the last."""

    dimension = 2

    def __init__(self, i, last=10**9, told=None):
        self.height, self.centre, self.last, self.told = i + 1.0, np.array([i, -1.0]), last, told

    def advance(self, round):
        self.centre = self.centre + np.array([0.01, 0.02]) * (round <= self.last)

    def gradient(self, x):
        return self.height * np.tanh(x - self.centre)

    def finish(self, x):
        if self.told is not None:
            self.told.append(x.tolist())


def test_the_agents_equal_the_matrix_form():
    trace = abnet.fit([Drifting(i) for i in range(N)], graph=UNBALANCED, max_rounds=60, **PLAIN).trace
    a, b = uniform(UNBALANCED)

    def g(x, k):
        return np.arange(1, N + 1)[:, None] * np.tanh(x - [[i + 0.01 * k, 0.02 * k - 1] for i in range(N)])

    x = np.zeros((N, 2))
    y = g(x, 0)
    for k in range(1, 61):
        new = a @ x - 0.05 * y
        x, y = new, b @ (y + g(new, k) - g(x, k - 1))
        assert max(abs(x - trace.x[k]).max(), abs(y - trace.y[k]).max()) < 1e-12


@pytest.mark.parametrize("settings", [PLAIN, {"tol": 0}])
@pytest.mark.parametrize("crash_after", [20, 70, "finish"])
def test_a_crash_repeats_the_same_bits_and_finish_is_called_once(settings, crash_after):
    def run(crash_after):
        told, crashes = [], []
        sites = {name: ObjectiveSite(lambda i=i: Drifting(i, told=told)) for i, name in enumerate(numbered(N))}
        simulator = local_simulator(build_graph(UNBALANCED, list(sites)), sites)
        simulator.coordinator.batch_s = 1e-9

        def crash(result):
            if not crashes and (told if crash_after == "finish" else result.rounds >= crash_after):
                crashes.append(result.rounds)
                simulator.agents["agent1"] = Agent(simulator.agents["agent1"].own)

        result = simulator.run(Settings.checked(settings | {"max_rounds": 100}), crash)
        assert told == [list(result.coefficients.values())] * N and bool(crashes) == (crash_after != 10**6)
        return result.coefficients, result.trace, simulator.residuals.tobytes()

    assert run(crash_after) == run(10**6)


def test_an_automatic_run_follows_and_converges_once_the_optimum_rests():
    moving = abnet.fit([Drifting(i) for i in range(N)], graph=UNBALANCED, max_rounds=1500)
    assert moving.status == "round_limit" and "Followed the optimum for 1500 rounds" in moving.message
    assert moving.coefficients["x2"] == pytest.approx(29, abs=0.2)
    rested = abnet.fit([Drifting(i, last=400) for i in range(N)], graph=UNBALANCED)
    assert (rested.status, rested.finished_by) == ("converged", "ab")
    assert rested.coefficients["x2"] == pytest.approx(7, abs=1e-7)
    with pytest.raises(abnet.InputError, match="moves, and tree needs it to stand still"):
        abnet.fit([Drifting(i) for i in range(N)], algorithm="tree")


def test_the_lag_of_the_example_falls_with_the_step():
    assert lag(0.064) == pytest.approx(lag(0.128) * 2, rel=0.1)


@pytest.mark.parametrize(("failures", "error"), [(3, ConnectionResetError), (4, TimeoutError), (1, KeyError)])
def test_a_lost_connection_is_tried_a_few_more_times(failures, error, monkeypatch):
    monkeypatch.setattr("time.sleep", lambda _: None)
    calls = []

    def gradient(x):
        calls.append(x)
        x -= 2
        if 10 <= len(calls) < 10 + failures:
            raise error("the device is away")
        return x

    if error is ConnectionResetError:
        calm = abnet.fit([(1, lambda x: x - 2), (1, np.sinh)])
        assert abnet.fit([(1, gradient), (1, np.sinh)]).coefficients == calm.coefficients
    else:
        with pytest.raises(abnet.AbnetError, match="tried 4 times" if error is TimeoutError else "raised KeyError"):
            abnet.fit([(1, gradient), (1, np.sinh)])
