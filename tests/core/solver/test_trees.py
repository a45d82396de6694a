"""The trees: what they compute, where their messages go, and when they take over from AB."""

import re

import numpy as np
import pytest

import abnet
from abnet.base.arrays import pack, unpack
from abnet.base.errors import NetworkError
from abnet.core.agent.attempt import Attempt
from abnet.core.agent.machine import Agent
from abnet.core.graphs.graph import Graph, build_graph, numbered
from abnet.core.graphs.trees import Trees
from abnet.core.protocol import masking
from abnet.core.protocol.messages import Answer, Sweeps
from abnet.stats.local import local_sites
from abnet.stats.plugin import local_simulator
from abnet.stats.settings.fit import Settings
from tests.support.convex import try_seed
from tests.support.problems import random_edges, sorted_blocks, word_counts
from tests.support.sites import guarded
from tests.support.tables import clinic

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
STAR = [(0, 1), (1, 0), (0, 2), (2, 0), (0, 3), (3, 0)]


def fit(graph="ring", agents=4, **settings):
    return abnet.fit(clinic(), **{"target": "sick", "algorithm": "tree", **settings}, agents=agents, graph=graph)


def simulator(edges, **settings):
    settings = Settings.checked({"target": "sick", "algorithm": "tree", **settings})
    return local_simulator(build_graph(edges, numbered(4)), local_sites([clinic()], settings, 4)), settings


@pytest.mark.parametrize("seed", range(10))
def test_a_sweep_takes_the_least_longest_round_trip(seed):
    import networkx

    graph = Graph.of(numbered(9), random_edges(9, np.random.default_rng(seed)))
    hops = dict(networkx.all_pairs_shortest_path_length(networkx.DiGraph(graph.edges)))
    trees = Trees.of(graph)
    assert trees.end_of_sweep(0) == min(max(hops[i][j] + hops[j][i] for j in hops) for i in hops)
    assert {*trees.outward, *trees.inward} <= set(graph.edges) and len(trees.outward) == len(trees.inward) == 8


@pytest.mark.parametrize("settings", [{}, {"l1": 2}, {"robust": True}])
@pytest.mark.parametrize(("graph", "round_trip"), [("ring", 4), ("complete", 2), (STAR, 2)])
def test_the_iterates_are_newtons_on_any_graph(graph, round_trip, settings):
    by_newton = fit(algorithm="newton", **settings)
    found = fit(graph, **settings)
    assert (found.coefficients, found.standard_errors) == (by_newton.coefficients, by_newton.standard_errors)
    assert found.finished_by == "tree" and found.lead in numbered(4) and by_newton.lead is None
    assert found.rounds % round_trip == 0 and found.rounds >= round_trip * by_newton.rounds
    assert found.cost.gradients == by_newton.cost.gradients and found.cost.hub_bytes < by_newton.cost.hub_bytes


def test_while_the_lead_solves_the_coordinator_hears_and_says_only_scalars():
    network, settings = simulator("ring", window=3)
    reply, hear, orders, answers = network.coordinator.reply, network.coordinator.hear, {}, {}

    def replying(name, report):
        made = reply(name, report)
        orders[made.order.serial, name] = made.order.task
        return made

    def hearing(name, report, now_s):
        answers[report.serial, name] = report.answer
        hear(name, report, now_s)

    network.coordinator.reply, network.coordinator.hear = replying, hearing
    result = network.run(settings)
    between = [key for key, task in orders.items() if isinstance(task, Sweeps) and task.until and not task.assignment]
    assert len(between) > 4 * (result.rounds // 3 - 1)
    assert max(len(pack(orders[key])) for key in between) < 80
    assert not any(answers[key].share or answers[key].fractions for key in between)
    assert sum(answers[key].outcome is not None for key in between) == 1
    assert {name for (_, name), answer in answers.items() if answer and answer.share} == {result.lead}
    assert len(network.residuals) == result.rounds + 1


def test_the_hub_of_a_star_cannot_unmask_a_leaf_with_the_seeds_that_it_knows(monkeypatch):
    step, from_leaf = Attempt.step, []

    def tapped(attempt):
        outgoing = step(attempt)
        if attempt.opening.place.index == 1:
            from_leaf.extend((attempt, position, payload) for _, position, payload in outgoing)
        return outgoing

    monkeypatch.setattr(Attempt, "step", tapped)
    monkeypatch.setattr("abnet.core.simulator._no_masks", masking.Masks)
    network, settings = simulator(STAR)
    assert network.run(settings).lead == "agent0"
    (leaf, _, own_seed), (_, position, body), *_ = from_leaf
    share, nonce = unpack(Answer, body).share, position + 1
    zeros = np.zeros(len(share) // 48 - 2)
    to_next, from_hub = leaf.opening.ring_seeds

    def unmasked(sent):
        masks = masking.Masks([leaf.inboxes["agent0"].seeds[0], from_hub], sent)
        return masking.unmask([share, masks.hide(zeros, nonce)])

    assert unmasked([own_seed, to_next]).any()
    with pytest.raises(NetworkError, match="did not cancel"):
        unmasked([own_seed])


def test_a_site_that_keeps_its_gradient_refuses_trees_of_two():
    tables, rules = [clinic(seed=i) for i in range(3)], {"share_gradient": False}
    assert "share_gradient" in guarded(tables[:2], rules, target="sick", algorithm="tree").message
    assert guarded(tables, rules, target="sick", algorithm="tree").status == "converged"


def test_the_window_changes_no_bit_and_links_that_are_down_only_cost_rounds():
    steady, in_lock_step, patchy = fit(), fit(window=1), fit(link_uptime=0.4)
    assert steady.coefficients == in_lock_step.coefficients == patchy.coefficients
    assert steady.rounds == in_lock_step.rounds and 1.5 < patchy.rounds / steady.rounds < 4


@pytest.mark.parametrize("max_rounds", [1, 4, 10])
def test_the_rounds_end_at_their_limit_with_the_last_point(max_rounds):
    found = fit(max_rounds=max_rounds)
    assert (found.status, found.rounds) == ("round_limit", max_rounds) and "max_rounds" in found.message
    if max_rounds >= 4:
        assert found.coefficients == fit(algorithm="newton", max_rounds=max_rounds // 4).coefficients


def test_the_lead_proves_separation_and_the_coordinator_names_the_column():
    table = clinic().assign(sick=lambda rows: rows["age"] > 50)
    found = abnet.fit(table, formula="sick ~ age + dose", agents=3, algorithm="tree")
    assert found.status == "no_finite_optimum" and '"age"' in found.message


@pytest.mark.parametrize("seed", range(20))
def test_a_random_convex_objective(seed):
    result, error = try_seed(seed, algorithm="tree")
    assert result.status == "converged" and error < 1e-6


@pytest.mark.takeover
def test_a_wide_total_takes_one_sweep_and_the_trees_relieve_a_slow_ab():
    words = sorted_blocks(*word_counts(), 8)
    by_tree, by_default = (abnet.fit(words, graph="ring", l2=1, algorithm=name) for name in ("tree", "ab"))
    assert by_tree.rounds <= 8 * by_tree.cost.gradients <= 480
    assert by_default.finished_by == "tree" and by_default.rounds <= 700 and "took over" in by_default.message
    assert by_default.coefficients == pytest.approx(by_tree.coefficients, abs=1e-7)


@pytest.mark.takeover
def test_on_a_long_ring_the_trees_take_over_at_once_but_never_from_a_chosen_step():
    found = fit(agents=40, algorithm="ab")
    assert found.finished_by == "tree" and "at round 0" in found.message
    assert fit(agents=40, algorithm="ab", step_size=1e-3, max_rounds=400).finished_by == "ab"


@pytest.mark.takeover
def test_a_wide_fit_is_handed_over_as_soon_as_its_pace_shows_but_one_that_ab_does_well_is_not():
    slow, quick = (abnet.fit(word_counts(), agents=8, l2=l2) for l2 in (1, 30))
    assert 0 < int(re.search(r"took over at round (\d+)", slow.message)[1]) < 40
    assert quick.finished_by == "ab"


@pytest.mark.takeover
@pytest.mark.parametrize("victim", ["agent0", "agent1"])
def test_a_crash_after_the_trees_took_over_changes_no_bit(victim):
    sites = [(1, lambda x, c=c: np.tanh(x - 1e4 - c)) for c in range(3)]
    settings = Settings(window=7)
    calm, troubled = (local_simulator(build_graph("ring", numbered(3)), local_sites(sites, settings)) for _ in "ab")
    crashes = []

    def crash(result):
        if result.lead and not crashes and not troubled.agents[victim].attempt.rounds:
            crashes.append(result.rounds)
            troubled.agents[victim] = Agent(troubled.agents[victim].own)

    expected, found = calm.run(settings), troubled.run(settings, crash)
    assert crashes[0] > 0 and expected.finished_by == "tree" and found.coefficients == expected.coefficients
    assert troubled.residuals.tobytes() == calm.residuals.tobytes() and len(calm.residuals) == found.rounds + 1


@pytest.mark.takeover
def test_the_trees_go_on_from_the_point_that_ab_hands_over(monkeypatch):
    monkeypatch.setattr("abnet.core.solver.control.schedule.Allowance.is_overrun", lambda _, round, *rest: round > 8)
    sites = [(2, lambda x, c=c: np.arcsinh(x - c) * [1, 3]) for c in (4.0, 5.0, 7.0)]
    result = abnet.fit(sites, graph="ring", trace=1)
    handed_over_at = int(re.search(r"took over at round (\d+)", result.message)[1])
    assert np.min(result.trace.x[handed_over_at:]) > 3, "they went back to the start, which is 0"


@pytest.mark.parametrize("max_rounds", range(1, 14))
def test_the_lead_never_overruns_its_rounds(max_rounds):
    sites = [(2, lambda x, c=c: np.arcsinh(x - c)) for c in (4.0, 5.0, 70.0)]
    result = abnet.fit(sites, graph="ring", algorithm="tree", max_rounds=max_rounds, trace=1)
    whole = abnet.fit(sites, graph="ring", algorithm="tree", trace=1)
    assert result.rounds == max_rounds
    assert result.trace.x == whole.trace.x[: max_rounds + 1]
