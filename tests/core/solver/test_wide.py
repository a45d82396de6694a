"""Steering a model that is too wide for a whole Hessian."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse

import abnet
from abnet.core.agent.machine import Agent
from abnet.core.graphs.graph import build_graph, numbered
from abnet.core.rules.policy import Policy
from abnet.core.solver.control.controller import Controller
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


def test_its_totals_go_along_the_trees_unless_a_site_follows_no_lead_and_the_bits_are_the_same(words, monkeypatch):
    distances = []
    error = Controller.error
    monkeypatch.setattr(Controller, "error", lambda *given: distances.append(given[-1]) or error(*given))
    settings = Settings(l2=30)
    graph = build_graph("g1", numbered(8))
    sites = local_sites([words], settings, 8)
    led = local_simulator(graph, sites).run(settings)
    sites["agent3"] = replace(sites["agent3"], policy=Policy(allow_lead=False))
    direct = local_simulator(graph, sites).run(settings)
    assert (led.finished_by, led.coefficients, led.accuracy) == ("ab", direct.coefficients, direct.accuracy)
    assert distances[: len(distances) // 2] == distances[len(distances) // 2 :], "the agents' disagreement is lost"
    assert led.lead and not direct.lead
    assert led.cost.hub_bytes < 0.7 * direct.cost.hub_bytes
