"""Steering a model that is too wide for a whole Hessian."""

import numpy as np
import pytest
import scipy.sparse

import abnet
from abnet.core.agent.machine import Agent
from abnet.core.graphs.graph import build_graph
from abnet.core.solver.control.accuracy import Accuracy
from abnet.core.solver.control.step import StepSize
from abnet.core.solver.control.tuning import Tuning
from abnet.stats.local import local_sites, numbered
from abnet.stats.plugin import local_simulator
from abnet.stats.settings.fit import Settings


@pytest.fixture(scope="module")
def words():
    """Rows like text, in which most columns are rare."""
    random = np.random.default_rng(0)
    frequency = 1 / (np.arange(5000) + 10.0)
    drawn = random.choice(5000, 160_000, p=frequency / frequency.sum())
    x = scipy.sparse.csr_array((np.ones(len(drawn)), (np.repeat(np.arange(8000), 20), drawn)))
    return x, 1 * (random.random(8000) < 1 / (1 + np.exp(-x @ random.normal(0, 0.3, x.shape[1]))))


def test_the_step_is_tuned_anew_only_for_a_flatter_direction():
    step = StepSize(tuning=Tuning(step_size=1, rate=1), ranges=np.ones((2, 3)), least=0.4)
    accuracy = Accuracy(point=np.ones(2), gradient=np.zeros(2))
    seen = []
    for curvatures in ([4.0, 2.0], [0.4, 0.2], [0.4, 0.2], [-1.0, -1.0]):
        along = accuracy.curvature_towards(2 * np.ones(2), np.array(curvatures), np.sqrt([0.25, 0.5]))
        seen.append((step.allow_for(along), round(step.least, 9)))
    assert seen == [(False, 0.4), (True, 0.05), (False, 0.05), (False, 0.05)]


def test_caution_in_rare_columns_saves_rounds_and_leaves_the_answer(words, monkeypatch):
    cautious = abnet.fit(words, agents=8, l2=0.1)
    monkeypatch.setattr("abnet.stats.models.matrix._EXTRA_ROWS", 0)
    plain = abnet.fit(words, agents=8, l2=0.1)
    assert cautious.finished_by == "ab" and cautious.rounds < 0.9 * plain.rounds
    assert cautious.coefficients == pytest.approx(plain.coefficients, abs=1e-5)


@pytest.mark.parametrize("crash_after", [1, 30, 70])
def test_a_crash_between_the_rarer_checkpoints_changes_no_bit(words, crash_after):
    settings = Settings(l2=1)
    graph = build_graph("exponential", numbered(4))
    calm, troubled = (local_simulator(graph, local_sites([words], settings, 4)) for _ in range(2))
    crashes = []

    def crash(result):
        if result.rounds >= crash_after and not (crashes or result.finished):
            crashes.append(result.rounds)
            troubled.agents["agent1"] = Agent(troubled.agents["agent1"].own)

    expected = calm.run(settings)
    found = troubled.run(settings, crash)
    assert crashes and (found.coefficients, found.warnings) == (expected.coefficients, expected.warnings)
    assert troubled.residuals.tobytes() == calm.residuals.tobytes()
    assert max(troubled.agents["agent0"].own.checkpoints.held) == found.rounds
