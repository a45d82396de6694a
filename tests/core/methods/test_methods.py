"""Each method against its equations, written here as dense matrices and sharing no code with the package."""

import numpy as np
import pytest

import abnet
from abnet.core.graphs.graph import build_graph, numbered
from abnet.core.graphs.weights import Weights, choose_weights
from abnet.core.methods import BUILT_IN
from abnet.core.methods.stacked import estimates, mixing_of
from abnet.core.protocol.frames import HEADER
from abnet.core.protocol.masking import SEED_BYTES
from abnet.research import paper
from abnet.stats.local import local_sites
from abnet.stats.plugin import local_simulator
from abnet.stats.settings.fit import Settings

N, P, ROUNDS = 5, 6, 25
UNBALANCED = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (0, 2), (0, 3), (3, 1)]
BOTH_WAYS = UNBALANCED + [(j, i) for i, j in UNBALANCED]
DATA = paper.paper_data(N, rows=20)
FLOATS = {
    "ab": 2 * P,
    "abm": 2 * P,
    "abn": 2 * P,
    "push-pull": 2 * P,
    "add-opt": 2 * P + 1,
    "push-diging": 2 * P + 1,
    "frost": 2 * P + N,
    "subgradient-push": P + 1,
    "gradient-tracking": 2 * P,
    "dgd": P,
    "extra": P,
    "dextra": P + 1,
    "d-dgd": 2 * P,
}
NEED_W = ("gradient-tracking", "dgd", "extra")
FALLING = ("subgradient-push", "dgd", "d-dgd")


def g(x):
    rows = []
    for point, columns in zip(x, DATA.values(), strict=True):
        *features, y = columns.values()
        c, sign = np.column_stack([np.ones(len(y)), *features]), 2 * y - 1
        rows.append(-c.T @ (sign / (1 + np.exp(sign * (c @ point)))) + np.r_[0, point[1:]] / N)
    return np.array(rows)


def uniform(edges):
    links = np.eye(N)
    for source, target in edges:
        links[target, source] = 1
    return links / links.sum(axis=1, keepdims=True), links / links.sum(axis=0)


def metropolis(edges):
    w = np.zeros((N, N))
    degree = np.bincount([source for source, _ in edges])
    for i, j in edges:
        w[i, j] = 1 / (1 + max(degree[i], degree[j]))
    return w + np.diag(1 - w.sum(axis=1))


def equations(name, a, b, eta, beta=0.0):
    """Yields the estimate and y after each round."""
    x, v, eye = np.zeros((N, P)), np.ones((N, 1)), np.eye(N)
    z, y, big_v, x_prev, z_prev = x, x if name == "d-dgd" else g(x), eye, None, None
    eta, before, u = np.reshape(eta, (-1, 1)), x, x
    for k in range(1, ROUNDS + 1):
        if name == "ab":
            new = a @ x - eta * y
            x, y = new, b @ (y + g(new) - g(x))
        elif name in ("abm", "abn", "push-pull"):
            plain = a @ (x - eta * y) if name == "push-pull" else a @ x - eta * y
            new = plain + beta * (plain - u if name == "abn" else x - before)
            x, y, before, u = new, b @ y + g(new) - g(x), x, plain
        elif name in ("add-opt", "push-diging"):
            x, v = b @ x - eta * y if name == "add-opt" else b @ (x - eta * y), b @ v
            z, y = x / v, b @ y + g(x / v) - g(z)
        elif name == "frost":
            new, new_v = a @ x - eta * y, a @ big_v
            x, y, big_v = new, a @ y + g(new) / np.diag(new_v)[:, None] - g(x) / np.diag(big_v)[:, None], new_v
        elif name == "subgradient-push":
            z, v = b @ x / (b @ v), b @ v
            x = b @ x - eta / np.sqrt(k) * g(z)
        elif name == "gradient-tracking":
            new = a @ x - eta * y
            x, y = new, a @ y + g(new) - g(x)
        elif name == "dgd":
            x = a @ x - eta / np.sqrt(k) * g(x)
        elif name in ("extra", "dextra"):
            new = b @ x - eta * g(z)
            if k > 1:
                new += x - (eye + b) @ x_prev / 2 + eta * g(z_prev)
            x, x_prev, v = new, x, b @ v
            z, z_prev = x / v, z
        else:
            eps = min(0.1, 10 / N**3)
            x, y = a @ x + eps * y - eta / np.sqrt(k) * g(x), x - a @ x + b @ y - eps * y
        yield (z if name in ("add-opt", "push-diging", "subgradient-push", "dextra") else x), y


def trajectory(edges, **settings):
    """The agents' x and y after each round, and the result."""
    plain = {"target": "y", "l2": 1, "precondition": "none", "tol": 0, "max_rounds": ROUNDS, "window": 1}
    settings, seen = Settings.checked(plain | settings), {}
    simulator = local_simulator(build_graph(edges, numbered(N)), local_sites(DATA, settings))

    def watch(_):
        if all(shown := [agent.attempt.shown() for agent in simulator.agents.values()]):
            seen[shown[0].round] = np.array([state.x for state in shown]), np.array([state.y for state in shown])

    result = simulator.run(settings, watch)
    assert result.rounds == ROUNDS
    return [seen[k] for k in range(1, ROUNDS + 1)], result


@pytest.mark.parametrize("name", FLOATS)
def test_a_method_equals_its_equations_and_sends_the_stated_floats(name):
    edges = BOTH_WAYS if name in NEED_W else UNBALANCED
    a, b = (metropolis(edges),) * 2 if name in NEED_W else uniform(edges)
    states, result = trajectory(edges, algorithm=name, step_size=0.004)
    assert bool(result.momentum) == (name in ("abm", "abn"))
    expected = equations(name, a, b, 0.004, result.momentum or 0)
    for (x, y), (expected_x, expected_y) in zip(states, expected, strict=True):
        assert abs(x - expected_x).max() < 1e-12
        if name in ("ab", "abm", "abn", "push-pull", "add-opt", "push-diging", "frost", "gradient-tracking"):
            assert abs(y - expected_y).max() < 1e-12
    per_edge = ROUNDS * (HEADER.size + 8 * FLOATS[name]) + HEADER.size + SEED_BYTES
    assert result.cost.edge_bytes == len(edges) * per_edge


@pytest.mark.parametrize("n", [5, 300])
def test_the_step_search_runs_the_same_equations_on_a_small_and_on_a_large_sparse_graph(n):
    edges = [(i, (i + 1) % n) for i in range(n)] + [(0, 2), (0, 3), (4, 2)]
    a, b = weights = choose_weights(build_graph(edges, numbered(n)))
    x = y = np.random.default_rng(0).normal(size=(n, 3))
    for found, _ in zip(estimates(BUILT_IN["ab"], mixing_of(weights), lambda x: x, x, 0.1), range(10), strict=False):
        new = a @ x - 0.1 * y
        x, y = new, b @ (y + new - x)
        assert abs(found - x).max() < 1e-12


@pytest.mark.parametrize("precondition", ["none", "auto"])
def test_lemma_2_holds_on_every_round_also_with_momentum_and_renewals(precondition):
    for x, y in trajectory(UNBALANCED, precondition=precondition)[0]:
        assert abs(y.sum(axis=0) - g(x).sum(axis=0)).max() < 1e-12


def test_frost_takes_a_step_for_each_agent():
    steps = [0.001, 0.004, 0.002, 0.003, 0.0005]
    *_, (expected, _) = equations("frost", *uniform(UNBALANCED), np.array(steps))
    assert abs(trajectory(UNBALANCED, algorithm="frost", step_size=steps)[0][-1][0] - expected).max() < 1e-12


def own_weights():
    a, b = (matrix * np.random.default_rng(0).uniform(0.5, 2, (N, N)) for matrix in uniform(UNBALANCED))
    return a / a.sum(axis=1, keepdims=True), b / b.sum(axis=0)


def test_own_weights_are_used():
    a, b = own_weights()
    states, _ = trajectory(UNBALANCED, step_size=0.004, weights={"A": a.tolist(), "B": b.tolist()})
    for (x, y), (expected_x, expected_y) in zip(states, equations("ab", a, b, 0.004), strict=True):
        assert max(abs(x - expected_x).max(), abs(y - expected_y).max()) < 1e-12


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        ({"A": own_weights()[1]}, "row-stochastic"),
        ({"B": own_weights()[0]}, "column-stochastic"),
        ({"A": np.full((N, N), 1 / N)}, "agent1 -> agent0 is not in the graph"),
        ({"B": np.eye(N)}, "no agent that every y reaches"),
        ({"A": 2 * uniform(UNBALANCED)[0] - np.eye(N)}, "negative"),
        ({"A": np.roll(np.eye(N), 1, axis=0)}, "round in a cycle"),
        ({"A": np.eye(N)[[0, 0, 0, 0, 3]], "B": np.eye(N)[:, [1, 1, 3, 1, 0]]}, "no common root"),
        ({"A": np.eye(2)}, "5 by 5"),
    ],
)
def test_unfit_weights_are_refused(weights, cause):
    with pytest.raises(abnet.InputError, match=cause):
        abnet.fit(DATA, target="y", graph=UNBALANCED, weights=weights)


@pytest.mark.parametrize("name", NEED_W)
def test_a_method_for_doubly_stochastic_weights_refuses_a_directed_graph(name):
    with pytest.raises(abnet.InputError, match=r'doubly stochastic.*no edge back.*graph="undirected"'):
        abnet.fit(DATA, target="y", graph=UNBALANCED, algorithm=name)


@pytest.mark.parametrize("name", FLOATS)
def test_with_its_default_step_a_geometric_method_reaches_1e_10_and_a_falling_step_does_not(name):
    data = paper.paper_data()
    settings = paper.demo_settings(data).model_dump() | {
        "algorithm": name,
        "max_rounds": 1000 if name in FALLING else 9000,
    }
    result = abnet.fit(data, graph="undirected" if name in NEED_W else "g1", **settings)
    if name in FALLING:
        assert result.status == "round_limit"
        assert 1e-6 < result.residual < 0.05
    else:
        assert result.status == "converged"
        assert result.residual < 1e-10


def test_the_momentum_of_automatic_ab_equals_its_equations():
    (a, b), (heavy, mixed, surplus) = uniform(UNBALANCED), (0.2, 0.1, 0.3)
    x = before = np.zeros((N, P))
    y, s = g(x), np.zeros((N, P))
    found = estimates(BUILT_IN["ab"], mixing_of(Weights(a, b)), g, x, 0.004, (heavy, mixed, surplus))
    for _ in range(ROUNDS):
        new = a @ x - 0.004 * y + heavy * (x - before) + mixed * a @ (x - before)
        x, before, y, s = new, x, b @ (y + g(new) - g(x) + surplus * (y - g(x) - s)), y - g(x)
        assert abs(next(found) - x).max() < 1e-12
