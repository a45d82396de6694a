"""Momentum, a step for each agent, and weights with zeros, against the equations and in a comparison."""

import numpy as np
import pytest

import abnet
from abnet.core.graphs.graph import build_graph, numbered
from abnet.core.graphs.weights import rooted_weights, roots
from tests.core.methods.test_methods import DATA, UNBALANCED, N, equations, trajectory, uniform

MODEL = {"target": "y", "l2": 1}
TREES = {"A": np.eye(N)[[0, 0, 0, 0, 3]], "B": np.eye(N)[:, [0, 2, 3, 4, 0]]}
STEPS = [0.004, 0, 0.002, 0, 0.006]
VARIANTS = {
    "steps": ({"step_size": STEPS}, uniform(UNBALANCED)),
    "rooted": ({"step_size": 0.004, "weights": "rooted"}, rooted_weights(build_graph(UNBALANCED, numbered(N)))),
    "trees": ({"step_size": [0.003, 0, 0, 0, 0], "weights": TREES}, TREES.values()),
}
METHODS = {"ab": {}, "abm": {"momentum": 0.2}, "abn": {"momentum": 0.1}, "push-pull": {}}


@pytest.fixture(scope="module")
def optimum():
    return abnet.fit(DATA, **MODEL, algorithm="newton").coefficients


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("name", METHODS)
def test_it_equals_its_matrix_form_and_reaches_the_optimum(name, variant, optimum):
    settings, (a, b) = VARIANTS[variant]
    settings = settings | METHODS[name] | {"algorithm": name}
    expected = equations(name, a, b, settings["step_size"], settings.get("momentum", 0))
    for found, wanted in zip(trajectory(UNBALANCED, **settings)[0], expected, strict=True):
        assert abs(np.array(found) - wanted).max() < 1e-12
    result = abnet.fit(DATA, graph=UNBALANCED, **MODEL, precondition="none", **settings)
    assert result.status == "converged" and result.coefficients == pytest.approx(optimum, abs=1e-7)


@pytest.mark.parametrize("name", METHODS)
def test_the_step_is_chosen_for_trees_too(name, optimum):
    result = abnet.fit(DATA, graph=UNBALANCED, **MODEL, weights=TREES, algorithm=name, **METHODS[name])
    assert result.coefficients == pytest.approx(optimum, abs=1e-7) and result.momentum == METHODS[name].get("momentum")


@pytest.mark.parametrize(("name", "step"), [("abm", {}), ("abm", {"step_size": 0.002}), ("abn", {"step_size": 0.002})])
def test_the_momentum_that_is_chosen_saves_rounds(name, step):
    sites = [(2, lambda x, i=i: [1, 30] * (x - i)) for i in range(N)]
    settings = {"graph": "complete", "algorithm": name, "precondition": "none", **step}
    chosen, plain = (abnet.fit(sites, **settings, momentum=momentum) for momentum in (None, 0))
    assert chosen.status == "converged" and chosen.rounds < 0.8 * plain.rounds


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"momentum": 0.5}, "ab takes no `momentum`"),
        ({"step_size": [0] * N}, "Some step must be above 0"),
        ({"step_size": [0, 1, 1, 1, 1], "weights": TREES}, "at a root, such as agent0"),
        ({"weights": TREES, "algorithm": "add-opt"}, "needs the graph of A to be strongly connected"),
        ({"weights": TREES, "link_uptime": 0.5}, "a weight of its own"),
        ({"weights": TREES, "l1": 1}, "every agent to take steps"),
        ({"step_size": STEPS, "algorithm": "add-opt"}, "one step for all"),
    ],
)
def test_what_cannot_converge_is_refused(settings, cause):
    with pytest.raises(abnet.InputError, match=cause):
        abnet.fit(DATA, graph=UNBALANCED, **MODEL, **settings)


@pytest.mark.parametrize("seed", range(20))
def test_roots_are_those_that_powers_of_the_matrix_show(seed):
    matrix = np.eye(7) + (np.random.default_rng(seed).random((7, 7)) < 0.2)
    assert roots(matrix) == set(np.flatnonzero(np.linalg.matrix_power(matrix, 7).all(axis=0)))


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_comparison_runs_the_same_rounds(variant, optimum):
    settings = MODEL | VARIANTS[variant][0] | {"precondition": "none", "max_rounds": 30}
    for curve in abnet.compare(DATA, methods=list(METHODS), graphs=[UNBALANCED], **settings).curves:
        same = {"algorithm": curve.method, "momentum": curve.momentum, "reference": list(optimum.values())}
        result = abnet.fit(DATA, graph=UNBALANCED, **settings, **same, tol=0)
        assert result.residual == pytest.approx(curve.residuals[-1], abs=1e-9)
