"""Gradients with noise, and a dual function that is flat wherever all its generators are at a limit."""

import numpy as np
import pytest
from scipy.optimize import minimize

import abnet
from abnet.core.objectives.noise import noise_variances, seems_noisy
from tests.support import dual_dispatch as dispatch
from tests.support.convex import random_objective

RANDOM = np.random.default_rng(0)
TABLES = [(RANDOM.normal(size=(150, 4)), RANDOM.integers(0, 2, 150)) for _ in range(5)]


def logistic(precision, shift=0.0, is_hidden=False):
    """With `is_hidden` a penalty is added in double precision, so that the type of the value shows nothing."""

    def gradient(x, rows, labels):
        rows, z = rows.astype(precision), (x - shift).astype(precision)
        return rows.T @ (1 / (1 + np.exp(-rows @ z)) - labels.astype(precision)) + (x - shift if is_hidden else z)

    return [(4, lambda x, table=table: gradient(x, *table)) for table in TABLES]


def error(result, exact):
    found, expected = (np.array(list(each.coefficients.values())) for each in (result, exact))
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("algorithm", ["ab", "tree", "newton"])
@pytest.mark.parametrize("is_hidden", [False, True])
def test_single_precision_converges_to_its_noise_at_about_the_same_cost_and_says_so(algorithm, is_hidden):
    double, single = (abnet.fit(logistic(kind, 0, is_hidden), algorithm=algorithm) for kind in (float, np.float32))
    assert single.status == "converged" and "have noise" in single.message and "noise" not in double.message
    assert error(single, double) < single.accuracy < 1e-5
    assert single.cost.gradients < 2 * double.cost.gradients


def test_a_chosen_step_that_stalls_on_noise_says_so_too():
    plain = {"precondition": "none", "step_size": 0.003}
    double, single = (abnet.fit(logistic(kind), **plain) for kind in (float, np.float32))
    assert single.status == "converged" and "have noise" in single.message and error(single, double) < 1e-5


@pytest.mark.takeover
def test_noise_and_a_set_go_together():
    def fit(precision):
        first, *others = logistic(precision)
        return abnet.fit([{"dimension": 4, "gradient": first[1], "project": lambda x: x.clip(0.1)}, *others])

    single = fit(np.float32)
    assert single.status == "converged" and error(single, fit(float)) < 1e-5


def test_noise_is_measured_and_curvature_is_not_taken_for_it():
    random = np.random.default_rng(1)
    variances = [noise_variances(lambda x: np.exp(x) + random.normal(0, 1e-6, 9), np.ones(9)) for _ in range(20)]
    assert np.mean(variances) == pytest.approx(1e-12, rel=0.2)
    for seed in range(300):
        first, *_ = random_objective(seed)[0]
        assert not seems_noisy(first["gradient"], np.zeros(first["dimension"])), seed


def test_an_accuracy_that_is_short_of_the_tolerance_is_explained():
    result = abnet.minimize([(1, lambda x: x - 1 + 1e9), (1, lambda x: x - 2 - 1e9)], algorithm="tree")
    assert result.success
    assert "cannot reach tol, as rounding" in result.message
    assert abs(result.x[0] / 1.5 - 1) <= result.accuracy < 1e-3


@pytest.mark.takeover
def test_a_dispatch_meets_demand_at_the_pooled_cost_of_few_plans(monkeypatch):
    grid, asked = dispatch.stations(), []
    best_plan = grid[0].best_plan
    monkeypatch.setattr(grid[0], "best_plan", lambda prices: asked.append(abs(prices).max()) or best_plan(prices))
    result = abnet.fit(grid, graph="ring")
    plans, largest_price = len(asked), max(asked)
    assert result.status == "converged" and largest_price < 1000
    assert sum(station.plan_mw for station in grid) == pytest.approx(dispatch.DEMAND_MW, abs=1e-4)
    assert abs(np.diff(grid[0].plan_mw)).max() == pytest.approx(10)

    def dual(prices):
        best = [station.best_plan(prices) for station in grid]
        profits = [p @ (prices - s.base - s.curve * p) for p, s in zip(best, grid, strict=True)]
        return sum(profits) - prices @ dispatch.DEMAND_MW, sum(best) - dispatch.DEMAND_MW

    pooled = minimize(dual, np.zeros(24), jac=True, method="L-BFGS-B", options={"ftol": 1e-15, "gtol": 1e-4})
    assert list(result.coefficients.values()) == pytest.approx(pooled.x, abs=1e-3) and plans <= 3 * pooled.nfev
