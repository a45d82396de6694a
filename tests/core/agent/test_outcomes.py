"""What a neighbour receives does not depend on which site has which outcomes."""

from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

import abnet
from abnet.core.graphs.graph import build_graph
from abnet.core.protocol.frames import Inbox
from abnet.stats.local import local_sites
from abnet.stats.plugin import local_simulator
from abnet.stats.settings.fit import Settings
from tests.support.studies import trial

MODELS = {
    "logistic": {"formula": "died ~ age + arm"},
    "ridge": {"formula": "died ~ age + arm", "l2": 2.0},
    "linear": {"formula": "cost ~ age * sex", "family": "linear", "row_weights": "w"},
    "poisson": {"formula": "visits ~ arm + offset(log(years))", "family": "poisson"},
    "multinomial": {"formula": "grade ~ age + sex", "family": "multinomial"},
    "another method": {"formula": "died ~ age", "algorithm": "add-opt"},
}


def twins(swapped):
    """The first rows of two sites differ only in their outcomes."""
    sites = [trial(80, seed) for seed in range(4)]
    row = sites[0].iloc[:1]
    pair = [row.assign(died=0, cost=90.0, visits=1, grade="low"), row.assign(died=1, cost=400.0, visits=9, grade="top")]
    return [
        *(pd.concat([own, site]) for own, site in zip(pair[:: -1 if swapped else 1], sites, strict=False)),
        *sites[2:],
    ]


def observed(swapped, **given):
    """Every frame, and every agent's own residual norms."""
    settings, norms = Settings.checked(given | {"trace": 1}), []  # In a traced run the agents send frames.
    sites = local_sites(twins(swapped), settings)
    simulator = local_simulator(build_graph("ring", list(sites)), sites)
    for agent in simulator.agents.values():

        def report(make=agent.report):
            made = make()
            norms.extend(made.answer.residuals[:, :3] if made.answer and made.answer.residuals is not None else [])
            return made

        agent.report = report
    with patch.object(Inbox, "put", autospec=True, side_effect=Inbox.put) as put:
        simulator.run(settings)
    frames = [payload for (_, position, payload), _ in put.call_args_list if position]
    return np.array(frames), np.array(norms)


@pytest.mark.parametrize("model", MODELS)
def test_swapping_outcomes_between_sites_changes_no_frame_and_no_residual(model):
    for one, other in zip(observed(False, **MODELS[model]), observed(True, **MODELS[model]), strict=True):
        assert len(one) > 50 and abs(one - other).max() <= 1e-12 * abs(one).max()


def test_the_papers_iteration_does_show_the_swap():
    one, other = (observed(s, **MODELS["logistic"], precondition="none", max_rounds=5)[0] for s in (False, True))
    assert abs(one - other).max() > 0.1


def test_a_start_that_is_the_optimum_converges():
    table = pd.DataFrame({"a": [1.1, 2.3, 3.7] * 30, "y": [1] * 30 + [0] * 60})
    result = abnet.fit(table, agents=6, graph="ring", target="y")
    assert result.status == "converged" and "Newton" not in result.message
    assert list(result.coefficients.values()) == pytest.approx([np.log(0.5), 0], abs=1e-9)
