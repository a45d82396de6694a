"""Steering a model that is too wide for a whole Hessian."""

import numpy as np
import pytest
import scipy.sparse

import abnet
from abnet.core.agent.machine import Agent
from abnet.core.graphs.graph import build_graph, numbered
from abnet.stats.local import local_sites
from abnet.stats.plugin import local_simulator
from abnet.stats.settings.fit import Settings
from tests.support.problems import word_counts

pytestmark = pytest.mark.usefixtures("patient_ab")


@pytest.fixture(scope="module")
def words():
    return word_counts()


def test_caution_in_rare_columns_saves_rounds_and_leaves_the_answer(monkeypatch):
    random = np.random.default_rng(0)
    drawn = (50_000 * random.random(20_000 * 60) ** 3).astype(int)
    x = scipy.sparse.csr_array((np.full(len(drawn), 60**-0.5), (np.repeat(np.arange(20_000), 60), drawn)))
    words = x, 1 * (random.logistic(size=20_000) < x @ random.normal(0, 2, x.shape[1]))
    cautious = abnet.fit(words, agents=8, l2=1)
    monkeypatch.setattr("abnet.stats.models.matrix._EXTRA_ROWS", 0)
    plain = abnet.fit(words, agents=8, l2=1)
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
