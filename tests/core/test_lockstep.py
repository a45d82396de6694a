"""The simulator runs all agents at once, and must give the bits that they give one by one, as on a network."""

import numpy as np
import pytest

import abnet
from abnet.core.agent import lockstep
from abnet.core.methods import BUILT_IN
from tests.support.network import Network

N, P = 7, 4
EDGES = [(i, (i + 1) % N) for i in range(N)] + [(0, j) for j in range(2, 6)] + [(3, 1), (5, 1), (4, 2)]
BOTH_WAYS = EDGES + [(j, i) for i, j in EDGES]
PLAIN = {"precondition": "none", "step_size": 0.02, "tol": 0, "max_rounds": 40}
STARTS = np.random.default_rng(1).normal(size=(N, P))


def curved(number, **more):
    rows = np.random.default_rng(number).normal(size=(6, P))
    return abnet.Objective(P, lambda x: np.tanh(rows @ x - number / 3) @ rows + x / 3, **more)


def outcome(objectives, **settings):
    with np.errstate(all="ignore"):
        found = abnet.minimize(objectives, **{"graph": EDGES, **settings})
    cost = found.cost
    traced = found.trace and (found.trace, found.residuals)
    return found.status, found.rounds, found.x.tobytes(), found.residual, cost.gradients, cost.edge_bytes, traced


@pytest.fixture
def both(monkeypatch):
    def compare(objectives, **settings):
        stacks = []
        run_to = lockstep._Stack.run_to
        monkeypatch.setattr(lockstep._Stack, "run_to", lambda *given: stacks.append(run_to(*given)))
        together = outcome(objectives, **settings)
        monkeypatch.setattr(lockstep, "_MOST_NUMBERS", 0)
        assert stacks and together == outcome(objectives, **settings)
        return together

    return compare


@pytest.mark.parametrize("name", BUILT_IN)
@pytest.mark.parametrize("settings", [PLAIN | {"starts": STARTS, "step_decay": 9}, {"max_rounds": 60}])
def test_every_method_gives_the_same_bits(both, name, settings):
    graph = EDGES if BUILT_IN[name].weights == "directed" else BOTH_WAYS
    both(list(map(curved, range(N))), algorithm=name, graph=graph, reference=[0.0] * P, **settings)


@pytest.mark.parametrize(
    "settings",
    [{"weights": "rooted"}, {"l1": 3.0}, {"window": 1}, {"trace": 7}, PLAIN | {"step_size": np.linspace(0, 0.05, N)}],
    ids=str,
)
def test_so_do_uneven_weights_a_penalty_a_trace_and_a_step_for_each(both, settings):
    both([curved(number, lower=-0.1 if "l1" in settings else None) for number in range(N)], **settings)


@pytest.mark.parametrize("name", ["ab", "push-pull"])
def test_agents_overflow_alike(both, name):
    walls = [abnet.Objective(1, lambda x, k=k: np.sinh(k * x) - 1) for k in range(1, N + 1)]
    assert both(walls, algorithm=name, **PLAIN | {"step_size": 3})[0] == "diverged"


def test_an_error_in_a_round_names_its_agent():
    def advance(round):
        assert round < 5, "too late"

    objectives = [curved(number, advance=advance if number == 3 else None) for number in range(N)]
    with pytest.raises(abnet.AbnetError, match=r"agent3.*too late") as raised:
        abnet.minimize(objectives, **PLAIN)
    assert isinstance(raised.value.__cause__, AssertionError)


def test_real_services_give_the_simulators_bits_for_every_method(tmp_path):
    agents = {f"agent{i}": {"objective": f"{__name__}:curved", "options": {"number": i}} for i in range(N)}
    with Network(tmp_path, agents, [(f"agent{i}", f"agent{j}") for i, j in BOTH_WAYS]).up() as network:
        for name in BUILT_IN:
            served = list(network.fit(algorithm=name, **PLAIN)["coefficients"].values())
            assert served == abnet.minimize(map(curved, range(N)), graph=BOTH_WAYS, algorithm=name, **PLAIN).x.tolist()
