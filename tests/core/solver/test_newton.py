"""`newton`, chosen weights, and problems too wide for a cheap Hessian."""

import numpy as np
import pytest
import scipy.sparse
from scipy.fft import dct, idct
from sklearn.linear_model import LogisticRegression

import abnet
from abnet.core.graphs.graph import Graph, build_graph, numbered
from abnet.core.graphs.weights import adjacency, rooted_weights, stationary
from abnet.core.protocol.frames import HEADER
from abnet.core.protocol.masking import SEED_BYTES
from abnet.stats.local import local_sites
from abnet.stats.plugin import local_simulator
from abnet.stats.settings.fit import Settings
from tests.support.convex import try_seed
from tests.support.problems import pooled_fit, random_edges, random_problem
from tests.support.studies import RUNS, trial
from tests.support.tables import clinic

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def values(result):
    assert result.status == "converged", result.message
    return np.array(list(result.coefficients.values()))


@pytest.mark.parametrize("model", RUNS)
def test_newton_gives_every_models_table_and_edges_carry_only_seeds(model):
    settings = Settings.checked(RUNS[model] | {"algorithm": "newton"})
    sites = local_sites([trial(seed=seed) for seed in range(3)], settings)
    simulator = local_simulator(build_graph("ring", list(sites)), sites)
    found, expected = simulator.run(settings), abnet.fit([trial(seed=seed) for seed in range(3)], **RUNS[model])
    assert values(found) == pytest.approx(values(expected), rel=1e-9)
    assert found.standard_errors == pytest.approx(expected.standard_errors, rel=1e-6)
    assert found.cost.edge_bytes == 3 * (HEADER.size + SEED_BYTES) and len(simulator.residuals) == found.rounds + 1
    shown = found.design.model.natural(np.array(simulator.agents["agent1"].attempt.shown().x), found.design.layout)
    assert found.design.named(shown)["coefficients"] == pytest.approx(found.coefficients)


@pytest.mark.parametrize("seed", range(9))
def test_newton_takes_at_most_two_steps_more_than_statsmodels(seed):
    import pandas as pd

    sites, edges, family = random_problem(seed)
    found, (fit, scale) = (
        abnet.fit(sites, graph=edges, target="y", family=family, algorithm="newton"),
        pooled_fit(pd.concat(sites), family),
    )
    assert values(found) == pytest.approx(fit.params.to_numpy() / scale, rel=1e-6)
    assert found.rounds <= 2 + (1 if family == "linear" else fit.fit_history["iteration"])


@pytest.mark.parametrize("seed", [*range(40, 50), 350, 532, 1724])  # In the last three, a wall hides the other slopes.
def test_newton_on_a_random_convex_objective(seed):
    result, error = try_seed(seed, algorithm="newton")
    assert result.status == "converged" and error < 1e-6


def test_newton_says_why_it_has_no_answer():
    table = clinic().assign(tell=lambda t: (t["sick"] == "yes") & (t["age"] > 60))
    assert abnet.fit(table, agents=3, target="sick", algorithm="newton").status == "no_finite_optimum"
    assert abnet.fit(clinic(), agents=3, target="sick", algorithm="newton", max_rounds=1).status == "round_limit"
    assert abnet.fit([(1, np.exp)] * 2, algorithm="newton").status == "diverged"
    with pytest.raises(abnet.InputError, match="its own steps"):
        abnet.fit(clinic(), target="sick", algorithm="newton", step_size=1)


@pytest.mark.parametrize("seed", range(5))
def test_rooted_weights_are_stochastic_on_the_graph_and_share_their_root(seed):
    graph = Graph.of(numbered(12), random_edges(12, np.random.default_rng(seed)))
    a, b = rooted_weights(graph)
    assert (np.sign(a) == adjacency(graph)).all() and (np.sign(b) == adjacency(graph)).all()
    assert a.sum(axis=1) == pytest.approx(1) and b.sum(axis=0) == pytest.approx(1)
    assert stationary(a.T).argmax() == stationary(b).argmax()


def test_the_race_takes_rooted_weights_only_where_they_win(patient_ab):
    def rounds(graph, **settings):
        return abnet.fit(clinic(400), agents=8, graph=graph, target="sick", **settings).rounds

    assert 3 * rounds("ring") < rounds("ring", weights="uniform")
    assert rounds("complete") == rounds("complete", weights="uniform")
    assert rounds("ring", step_size=0.1, weights="auto") < rounds("ring", step_size=0.1) / 1.5
    assert rounds("ring", weights="rooted") == rounds("ring")
    with pytest.raises(abnet.InputError, match="not auto, uniform"):
        rounds("ring", weights="routed")


def valley(dimension, condition, calls):
    heights = [
        np.geomspace(1, condition, dimension) * np.random.default_rng(i).uniform(0.5, 1.5, dimension) for i in range(3)
    ]
    optimum = np.random.default_rng(9).normal(size=dimension)

    def gradient(x, i):
        calls[i] += 1
        return idct(heights[i] * dct(x - optimum, norm="ortho"), norm="ortho") + (i - 1)

    return [(dimension, lambda x, i=i: gradient(x, i)) for i in range(3)], optimum


@pytest.mark.takeover
@pytest.mark.parametrize("algorithm", ["ab", "tree", "newton"])
@pytest.mark.parametrize(("dimension", "condition", "most_gradients"), [(300, 1e4, 450), (1200, 2e3, 2000)])
def test_a_wide_objective_without_a_hessian_meets_no_cliff(algorithm, dimension, condition, most_gradients):
    sites, optimum = valley(dimension, condition, calls := [0] * 3)
    result = abnet.fit(sites, algorithm=algorithm)
    assert np.linalg.norm(values(result) - optimum) < 1e-7 * np.linalg.norm(optimum) and calls[0] < most_gradients


def test_newton_spends_no_second_hessian_by_differences_on_its_accuracy():
    calls = []

    def gradient(x):
        calls.append(x)
        return x - 2 + np.tanh(x)

    result = abnet.fit([(300, gradient)], algorithm="newton")
    assert result.status == "converged" and result.accuracy is None and 300 < len(calls) < 450


@pytest.mark.takeover
@pytest.mark.parametrize("algorithm", ["ab", "tree", "newton"])
def test_a_wide_sparse_fit_with_a_weak_penalty_matches_scikit_learn(algorithm):
    random = np.random.default_rng(0)
    x = scipy.sparse.random_array((400, 2500), density=0.01, rng=random, format="csr")
    y = 1 * (random.random(400) < 1 / (1 + np.exp(-x @ random.normal(size=2500))))
    fit = LogisticRegression(C=20, solver="newton-cg", tol=1e-13, max_iter=1000).fit(x, y)
    found = values(abnet.fit((x, y), agents=3, l2=0.05, algorithm=algorithm))
    assert abs(found - np.append(fit.intercept_, fit.coef_)).max() < 1e-6
