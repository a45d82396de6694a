"""What an agent shows of a round must be enough to check that round by hand."""

import numpy as np
import pytest

from abnet.core.graphs.graph import build_graph, numbered
from abnet.stats.local import local_sites
from abnet.stats.plugin import local_simulator
from abnet.stats.settings.fit import Settings
from tests.core.methods.test_methods import DATA, UNBALANCED, N, g, uniform


def states_after(rounds, **given):
    settings = Settings.checked({"target": "y", "l2": 1, "tol": 0, "max_rounds": rounds, "weights": "uniform"} | given)
    settings.trace = 1  # Otherwise the simulator runs all agents at once, with no messages.
    simulator = local_simulator(build_graph(UNBALANCED, numbered(N)), local_sites(DATA, settings))
    simulator.run(settings)
    return {name: agent.attempt.shown() for name, agent in simulator.agents.items()}


@pytest.mark.parametrize("precondition", ["none", "auto"])
def test_the_messages_and_the_gradient_are_those_of_the_equations_on_the_columns_own_scale(precondition):
    before, after = (states_after(k, step_size=0.004, precondition=precondition) for k in (6, 7))
    _, b = uniform(UNBALANCED)
    assert np.array([s.gradient for s in after.values()]) == pytest.approx(g([np.array(s.x) for s in after.values()]))
    for i, j in UNBALANCED:
        sender, was = after[f"agent{i}"], before[f"agent{i}"]
        message = sender.sent[f"agent{j}"]
        assert message == after[f"agent{j}"].received[f"agent{i}"] and message.x == sender.x
        assert message.y == pytest.approx(b[j, i] * (np.array(was.y) + sender.gradient - was.gradient))
    assert sum(len(state.sent) for state in after.values()) == len(UNBALANCED)
