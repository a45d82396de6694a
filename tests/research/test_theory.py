"""The paper's claims, on real trajectories of quadratics over seeded random graphs."""

from functools import cache
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.linalg import norm

from abnet.core.graphs.graph import build_graph, numbered
from abnet.core.graphs.weights import choose_weights
from abnet.research.analysis import linearised_rate
from abnet.research.theorem import Contraction, Theorem
from abnet.stats.local import local_sites
from abnet.stats.plugin import local_simulator
from abnet.stats.settings.fit import Settings
from tests.support.problems import random_edges

pytestmark = pytest.mark.parametrize("seed", range(6))
SLACK = 1 + 1e-9


@cache
def study(seed, certified=False):
    random = np.random.default_rng(seed)
    n = random.integers(3, 8)
    graph = build_graph(random_edges(n, random), numbered(n))
    roots, centres = random.normal(0, 0.4, (n, 3, 3)), random.normal(0, 3, (n, 3))
    hessians = np.eye(3) + roots @ roots.transpose(0, 2, 1)
    spectra, weights = np.linalg.eigvalsh(hessians), choose_weights(graph)
    c = Contraction(weights)
    theorem = Theorem(c, spectra.min(), spectra.max())
    eta = theorem.largest_step() / 2 if certified else 0.1 * theorem.step_bound
    optimum = np.linalg.solve(hessians.sum(axis=0), np.einsum("ijk,ik->j", hessians, centres))
    objectives = [(3, lambda x, h=h, m=m: h @ (x - m)) for h, m in zip(hessians, centres, strict=True)]
    plain = {"precondition": "none", "step_size": eta, "tol": 0, "reference": optimum.tolist()}
    settings, seen = (
        Settings.checked(plain | ({"max_rounds": 1500} if certified else {"max_rounds": 60, "window": 1})),
        {},
    )
    simulator = local_simulator(graph, local_sites(objectives, settings))

    def watch(_):
        if all(shown := [agent.attempt.shown() for agent in simulator.agents.values()]):
            x, y = np.array([state.x for state in shown]), np.array([state.y for state in shown])
            seen[shown[0].round] = SimpleNamespace(x=x, y=y, t=c.t(x, y, optimum))

    simulator.run(settings, watch)
    return SimpleNamespace(
        c=c, theorem=theorem, eta=eta, alpha=spectra.min(), beta=spectra.max(), weights=weights, hessians=hessians,
        centres=centres, states=list(seen.values()), distances=simulator.residuals[:, 3],
    )  # fmt: skip


def test_lemma_1_both_matrices_contract_in_their_norms(seed):
    s = study(seed)
    c, (a, b) = s.c, s.weights
    assert 0 < c.sigma_a < 1 and 0 < c.sigma_b < 1
    assert np.allclose(np.linalg.matrix_power(a, 4096), c.a_infinity)
    assert np.allclose(np.linalg.matrix_power(b, 4096), c.b_infinity)
    for now in s.states:
        assert c.norm_a(a @ now.x - c.a_infinity @ now.x) <= c.sigma_a * now.t[0] * SLACK
        assert c.norm_b(b @ now.y - c.b_infinity @ now.y) <= c.sigma_b * now.t[2] * SLACK


def test_lemma_2_the_trackers_sum_to_the_gradients(seed):
    s = study(seed)
    assert len(s.states) == 61
    for now in s.states:
        assert norm(now.y.sum(axis=0) - np.einsum("ijk,ik->j", s.hessians, now.x - s.centres)) < 1e-11


def test_lemma_4_bounds_the_disagreement(seed):
    s = study(seed)
    for now, then in pairwise(s.states):
        assert then.t[0] <= (s.c.sigma_a * now.t[0] + s.eta * s.c.m * s.c.norm_off_consensus * norm(now.y)) * SLACK


def test_lemma_5_bounds_the_distance_to_the_optimum(seed):
    s = study(seed)
    c, theta = s.c, s.c.n * s.eta * s.c.overlap
    lam = max(abs(1 - s.alpha * theta), abs(1 - s.beta * theta))
    for now, then in pairwise(s.states):
        assert then.t[1] <= np.dot([theta * s.beta * c.g, lam, s.eta * c.h * c.norm_a_infinity], now.t) * SLACK


def test_lemma_6_bounds_the_tracking_error(seed):
    s = study(seed)
    c = s.c
    for now, then in pairwise(s.states):
        moved = c.g * c.norm_a_less_identity * now.t[0] + s.eta * norm(now.y)
        assert then.t[2] <= c.sigma_b * (now.t[2] + s.beta * c.l * moved) * SLACK


def test_lemma_7_bounds_the_trackers(seed):
    s = study(seed)
    c = s.c
    for now in s.states:
        assert norm(now.y) <= (s.beta * c.norm_b_infinity * (c.g * now.t[0] + now.t[1]) + c.h * now.t[2]) * SLACK


def test_theorem_1_j_bounds_every_round(seed):
    s = study(seed)
    for now, then in pairwise(s.states):
        assert (then.t <= s.theorem.j(s.eta) @ now.t * SLACK).all()


def test_the_largest_certified_step_is_where_the_radius_of_j_reaches_1(seed):
    theorem = study(seed).theorem
    step = theorem.largest_step()
    below, above = (abs(np.linalg.eigvals(theorem.j(eta))).max() for eta in (step, 1.01 * step))
    assert below < 1 < above
    assert 1 - theorem.gap(step) == pytest.approx(below, abs=1e-13)


def test_the_observed_rate_is_no_worse_than_the_certified_one_or_the_prediction(seed):
    s = study(seed, certified=True)
    observed = (s.distances[1500] / s.distances[500]) ** (1 / 1000)
    predicted = linearised_rate(s.weights, s.c, list(s.hessians), s.eta)
    assert observed <= predicted <= 1 - s.theorem.gap(s.eta) < 1
    assert 1 - observed < 2 * (1 - predicted)
