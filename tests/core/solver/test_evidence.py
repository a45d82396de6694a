"""`converged` and `no_finite_optimum` where a Hessian misleads."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import expit

import abnet
from tests.support.convex import try_seed
from tests.support.tables import clinic

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.takeover]


def answer(result):
    assert result.status == "converged", result.message
    return np.array(list(result.coefficients.values()))


@pytest.mark.parametrize("seed", [*range(40), 1161])  # In the last, the agents run off along a flat tail.
def test_a_random_convex_objective(seed):
    result, error = try_seed(seed)
    assert result.status == "converged" and error < 1e-6


@pytest.mark.parametrize("with_hessian", [False, True])
@pytest.mark.parametrize("centre", [1e4, 1e6, -1e9])
def test_flat_tails_far_from_zero(centre, with_hessian):
    sites = [
        (1, lambda x, c=c: (x - c) / np.sqrt(1 + (x - c) ** 2), lambda x, c=c: (1 + (x - c) ** 2) ** -1.5)
        for c in centre + np.arange(-1, 2)
    ]
    assert answer(abnet.fit([site[: 2 + with_hessian] for site in sites], graph="ring")) == pytest.approx(
        centre, rel=1e-8
    )


def test_an_exponential_wall():
    sites = [(1, lambda x, c=c: np.exp(x) - 1e9 * c) for c in (1, 2, 6)]
    assert answer(abnet.fit(sites, graph="ring")) == pytest.approx(np.log(3e9), rel=1e-8)


def test_one_flat_tail_among_many_coefficients():
    def gradient(x, c):
        return np.append(x[:-1] - c, 1e-12 * np.tanh(x[-1] - 1e5 - c))

    found = answer(abnet.fit([(1200, lambda x, c=c: gradient(x, c)) for c in (0, 1, 2)]))
    assert found == pytest.approx([1] * 1199 + [1e5 + 1], rel=1e-3)


def among_many(last_slope, dimension):
    """Return three coupled quadratics whose sum is least at 1, but for the last coefficient, which has this slope."""

    def gradient(x, c):
        offset = x[:-1] - c
        return np.append(offset + 0.4 * (np.roll(offset, 1) + np.roll(offset, -1)), last_slope(x[-1]))

    return [(dimension, lambda x, c=c: gradient(x, c)) for c in (0, 1, 2)]


WIDE = pytest.mark.parametrize(("algorithm", "dimension"), [("ab", 1100), ("tree", 210), ("newton", 1100)])


@WIDE
def test_one_coefficient_on_a_ridge_among_many_goes_down_its_side(algorithm, dimension):
    found = answer(abnet.fit(among_many(lambda x: x**3 - x, dimension), algorithm=algorithm))
    assert abs(found) == pytest.approx(1, rel=1e-6)


@WIDE
def test_one_coefficient_on_a_ridge_with_no_foot_is_no_answer(algorithm, dimension):
    assert abnet.fit(among_many(lambda x: -0.01 * x, dimension), algorithm=algorithm).status == "diverged"


@WIDE
def test_one_unused_coefficient_among_many_is_named_as_a_flat(algorithm, dimension):
    result = abnet.fit(among_many(lambda x: 0.0, dimension), algorithm=algorithm)
    assert answer(result)[:-1] == pytest.approx(1, rel=1e-6)
    assert "flat around the answer" in " ".join(result.warnings)


def test_the_accuracy_of_a_wide_noisy_answer_holds_for_its_smallest_coefficient():
    best = np.geomspace(0.1, 10, 1100)

    def gradient(x):
        return x - best + 1e-6 * np.random.default_rng(x.view(np.uint32)).normal(size=len(x))

    result = abnet.fit([(len(best), gradient)] * 2, algorithm="newton")
    assert abs(answer(result) / best - 1).max() < 10 * result.accuracy


@pytest.mark.parametrize(
    "gradient", [lambda x: np.exp(x), lambda x: expit(x) - 1, lambda x: np.array([x[0] - 1, -np.exp(-x[1])])]
)
def test_an_objective_that_levels_off_for_ever_does_not_converge(gradient):
    result = abnet.fit([(2, gradient)] * 2)
    assert result.status == "diverged" and "no minimum" in result.message and result.rounds < 3000


def test_a_minimum_that_is_not_unique_is_reached_with_a_warning():
    for gradient in (lambda x: np.full(2, x.sum() - 3), lambda x: np.minimum(x - 3, 0)):
        result = abnet.fit([(2, gradient)] * 2)
        assert abs(gradient(answer(result))).max() < 1e-7 and "flat" in result.warnings[0]


@pytest.mark.parametrize("huge", [1e5, 1e11, 1e18])
@pytest.mark.parametrize("outcome", [0, 1])
@pytest.mark.parametrize("agents", [2, 13])
def test_one_huge_value_is_no_separation(huge, outcome, agents):
    x, y = np.append(np.arange(1.0, 13), huge), np.array([0, 0, 1, 0, 0, 1, 0, 1, 1, 0, 1, 1, outcome])

    def intercept(slope):
        return brentq(lambda a: (expit(a + slope * x) - y).sum(), -50, 50, xtol=1e-15)

    ends = (0.01, 1) if outcome else (-100 / huge, 0)
    slope = brentq(lambda b: (expit(intercept(b) + b * x) - y) @ x, *ends, xtol=1e-40)
    result = abnet.fit((x, y), agents=agents)
    found = answer(result)
    assert (found[0], found[1] / slope) == pytest.approx((intercept(slope), 1), rel=1e-6, abs=1e-14)
    assert any("is extreme" in warning for warning in result.warnings)


def test_a_polynomial_of_full_rank_is_fitted_and_a_true_dependence_is_not():
    t = np.linspace(-8.8, -3.1, 60)
    y, powers = np.sin(t) + np.random.default_rng(0).normal(0, 0.01, 60), t[:, None] ** np.arange(1, 9)
    expected = np.polynomial.Polynomial.fit(t, y, 8).convert().coef
    assert answer(abnet.fit((powers, y), family="linear", agents=2)) == pytest.approx(expected, rel=1e-5)
    dependent = abnet.fit((np.column_stack([powers, powers[:, 0] - powers[:, 3]]), y), family="linear", agents=2)
    assert dependent.aliased == ["x9"]


@pytest.mark.parametrize("settings", [{"step_size": 1e-12}, {"precondition": "none"}, {"tol": 1e-19}])
def test_a_run_without_progress_says_so_early(settings):
    result = abnet.fit(clinic(), target="sick", agents=3, **settings)
    assert result.status == "round_limit" and "no progress" in result.message and result.rounds < 20_000


def test_a_steep_wall_far_from_zero_is_not_taken_for_noise():
    result, error = try_seed(228, algorithm="tree")
    assert result.status == "converged" and error < 1e-7 and "noise" not in result.message


def test_a_quadratic_needs_two_hessians_and_one_that_only_begins_as_such_is_still_right():
    rows = np.random.default_rng(0).normal(size=(8, 30, 12))
    quadratics = [(12, lambda x, own=own: (own @ x - 1) @ own) for own in rows]
    found = abnet.minimize(quadratics, graph="g1")
    assert found.success and found.cost.gradients - found.rounds <= 60

    bend = 0.999 * found.x[0]
    bent = [*quadratics[1:], (12, lambda x: quadratics[0][1](x) + np.eye(12)[0] * 900 * bend * max(x[0] / bend - 1, 0))]
    found = abnet.minimize(bent, graph="g1")
    assert found.success and abs(sum(gradient(found.x) for _, gradient in bent)).max() < 1e-8
