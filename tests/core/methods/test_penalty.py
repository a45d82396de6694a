"""Lasso, elastic net and bounds, against scikit-learn, SciPy and the optimality conditions."""

import math

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy.optimize import lsq_linear, minimize
from sklearn.linear_model import ElasticNet, LogisticRegression

import abnet
from abnet.core.objectives.penalty import Metric, Penalty
from tests.support.cases import ABSENT, CASES, DATA, case_arguments
from tests.support.problems import random_edges
from tests.support.studies import RUNS, trial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BOTH = pytest.mark.parametrize("algorithm", ["ab", "tree", "newton"])


def values(result):
    assert result.status == "converged" and "stalled" not in result.message, result.message
    return np.array(list(result.coefficients.values()))


def assert_same(found, expected):
    assert abs(found - expected).max() < 1e-6 * max(abs(expected).max(), 1)
    assert ((found == 0) == (expected == 0)).all()


def reference(x, y, family, l1, l2):
    """By the conversions in the manual."""
    if family == "linear":
        model = ElasticNet((l1 + l2) / len(y), l1_ratio=l1 / (l1 + l2), tol=1e-15, max_iter=10**6)
    else:
        model = LogisticRegression(C=1 / (l1 + l2), l1_ratio=l1 / (l1 + l2), solver="saga", tol=1e-11, max_iter=10**6)
    return np.append(model.fit(x, y).intercept_, model.coef_)


@pytest.mark.parametrize("seed", range(30))
def test_the_subproblem_is_solved_exactly(seed):
    random = np.random.default_rng(seed)
    rows = random.normal(size=(random.integers(5, 60), p := random.integers(2, 40))) + random.normal(size=p)
    hessian = rows.T @ rows + 1e-7 * np.diag((rows**2).sum(axis=0))
    lower, upper = np.where(
        random.random((2, p)) < 0.3, np.sort(random.normal(size=(2, p)), axis=0), [[-np.inf], [np.inf]]
    )
    penalty = Penalty(l1=random.uniform(0, 9, p) * (random.random(p) < 0.9), lower=lower, upper=upper)
    x, gradient = random.normal(size=p), rows.T @ random.normal(size=len(rows))
    z = Metric(np.linalg.inv(np.linalg.cholesky(hessian)).T).minimiser(penalty, x, gradient)
    assert penalty.shrink(z, gradient + hessian @ (z - x), np.diag(hessian)) == pytest.approx(z, abs=1e-7)


@pytest.mark.parametrize("seed", range(12))
def test_a_random_problem_matches_scikit_learn_in_about_the_rounds_of_ridge(seed):
    random, family = np.random.default_rng(seed), ["linear", "logistic"][seed % 2]
    rows, p, n = random.integers(100, 300), random.integers(5, 30), random.integers(2, 9)
    x = random.normal(size=(rows, p)) + 0.7 * random.normal(size=(rows, 1))
    y = x[:, :3] @ [1, -1, 0.5] + random.logistic(size=rows)
    y, l1, l2 = y if family == "linear" else 1 * (y > 0), random.uniform(1, 12), 3.0 * (seed % 4 > 1)
    given = {"agents": n, "graph": random_edges(n, random), "family": family}
    found, expected = abnet.fit((x, y), **given, l1=l1, l2=l2), reference(x, y, family, l1, l2)
    assert_same(values(found), expected)
    assert_same(values(abnet.fit((x, y), **given, l1=l1, l2=l2, algorithm="newton")), expected)
    assert found.rounds <= 1.5 * abnet.fit((x, y), **given, l2=l1 + l2).rounds


@BOTH
@pytest.mark.parametrize(("p", "is_sparse"), [(150, False), (1500, True)])
def test_more_columns_than_rows(algorithm, p, is_sparse, patient_ab):
    random = np.random.default_rng(1)
    x = random.normal(size=(60, p)) * (random.random((60, p)) < (0.2 if is_sparse else 1))
    y = x[:, :4] @ [3, -2, 2, 1] + random.normal(size=60)
    result = abnet.fit(
        (scipy.sparse.csr_array(x) if is_sparse else x, y), agents=3, family="linear", l1=12, algorithm=algorithm
    )
    assert result.status == "converged"
    assert_same(np.array(list(result.coefficients.values())), reference(x, y, "linear", 12, 0))
    assert f"of the {p + 1:,} coefficients are zero" in str(result) and len(str(result).splitlines()) < 70


@pytest.mark.parametrize("settings", [{}, {"algorithm": "newton"}, {"precondition": "none"}, {"step_size": 0.5}])
def test_standardize_penalises_scaled_columns_and_reports_on_their_own_scale(settings):
    random = np.random.default_rng(2)
    x = random.normal(size=(200, 6)) * [1, 2, 0.5, 1, 3, 1] + 0.5
    y = x[:, :2] @ [1, 0.3] + random.normal(size=200)
    expected = reference(x / x.std(axis=0), y, "linear", 20, 5) / np.append(1, x.std(axis=0))
    assert_same(
        values(abnet.fit((x, y), agents=4, family="linear", l1=20, l2=5, standardize=True, **settings)), expected
    )


@pytest.mark.parametrize("model", RUNS)
def test_every_model_takes_an_l1_term(model):
    given = {k: v for k, v in RUNS[model].items() if k not in ("robust", "cluster")} | {
        "agents": 3,
        "standardize": True,
    }
    light, heavy = (values(abnet.fit(trial(), **given, l1=l1)) for l1 in (4, 1e7))
    assert_same(light, values(abnet.fit(trial(), **given, l1=4, algorithm="newton")))
    assert (
        np.count_nonzero(heavy)
        == {"cox": 0, "weighted": 0, "ordinal": 0, "clogit": 0, "multinomial": 2}.get(model, 1)
        < np.count_nonzero(light)
    )
    assert values(abnet.fit(trial(), **given, l1=1e-7)) == pytest.approx(values(abnet.fit(trial(), **given)), abs=1e-6)


@pytest.mark.skipif(not CASES, reason=ABSENT)
def test_bank_meets_the_optimality_conditions():
    paths, options = case_arguments("bank")
    result, table = abnet.fit(paths, **options, l1=5), pd.read_csv(DATA / "tables/bank.csv", sep=";")
    columns = pd.get_dummies(table.drop(columns="y"), prefix_sep="[").rename(columns=lambda c: c + "]" * ("[" in c))
    x, found = columns.assign(intercept=1)[list(result.coefficients)].to_numpy(float), values(result)
    gradient = x.T @ (1 / (1 + np.exp(-x @ found)) - (table["y"] == "yes"))
    is_free = found != 0
    assert (gradient + 5 * np.sign(found) * (np.arange(len(found)) > 0))[is_free] == pytest.approx(0, abs=1e-6)
    assert 5 < is_free.sum() < 35 and (abs(gradient[~is_free]) < 5).all() and result.rounds < 100


def test_a_lasso_with_twin_columns_says_that_its_answer_is_one_of_many():
    x = np.random.default_rng(0).normal(size=(50, 2))
    with pytest.warns(UserWarning, match="other answers are as good"):
        found = abnet.fit((x[:, [0, 0, 1]], 3 * x[:, 0]), agents=2, family="linear", l1=1)
    assert values(found)[1:3].sum() == pytest.approx(reference(x, 3 * x[:, 0], "linear", 1, 0)[1])


@BOTH
@pytest.mark.parametrize("seed", range(8))
def test_bounded_least_squares_match_scipy(algorithm, seed):
    random = np.random.default_rng(seed)
    n, p = random.integers(2, 7), random.integers(2, 12)
    a, b = random.normal(size=(n, 8, p)) * 10 ** random.uniform(-1, 1, p), random.normal(0, 5, (n, 8))
    lower, upper = (
        -random.exponential(size=(n, p)),
        np.where(random.random((n, p)) < 0.5, random.exponential(size=(n, p)), np.inf),
    )

    def gradient(x, i):
        assert (lower[i] <= x).all() and (x <= upper[i]).all()
        return (a[i] @ x - b[i]) @ a[i]

    sites = [
        {"dimension": p, "gradient": lambda x, i=i: gradient(x, i), "lower": lower[i], "upper": upper[i]}
        for i in range(n)
    ]
    bounds = lower.max(axis=0), upper.min(axis=0)
    expected = lsq_linear(a.reshape(-1, p), b.ravel(), bounds, method="bvls", tol=1e-14)
    found = values(abnet.fit(sites, graph=random_edges(n, random), algorithm=algorithm))
    assert found == pytest.approx(expected.x, rel=1e-7, abs=1e-9)
    assert (np.isin(found, bounds) == (expected.active_mask != 0)).all()


SLOPES = {
    "entropy": (lambda x: [math.log(v) for v in x], [-12.0, -1.0, 3.0], lambda c: np.exp(c)),
    "barrier": (lambda x: [-1 / v for v in x.tolist()], [-1e3, -1.0, -0.01], lambda c: -1 / c),
    "root": (lambda x: [math.sqrt(v) for v in x], [-1.0, 0.1, 3.0], lambda c: c.clip(0) ** 2),
    "linear": (np.zeros_like, [-1.0, 1e-3, 3.0], lambda c: np.where(c > 0, np.inf, 0)),
}


@BOTH
@pytest.mark.parametrize("shape", SLOPES)
@pytest.mark.takeover
def test_an_objective_that_is_undefined_outside_its_bounds(algorithm, shape):
    slope, centre, inverse = SLOPES[shape]
    sites = [
        {"dimension": 3, "gradient": lambda x, i=i: np.array(slope(x)) - centre + i, "lower": 0, "upper": [None, 50, 7]}
        for i in (-1, 0, 1)
    ]
    result = abnet.fit(sites, graph="ring", algorithm=algorithm)
    assert result.status == "converged"
    assert list(result.coefficients.values()) == pytest.approx(
        inverse(np.array(centre)).clip(0, [np.inf, 50, 7]), rel=1e-6
    )


def test_a_start_chooses_where_the_run_begins():
    seen = []
    sites = [
        {"dimension": 2, "gradient": lambda x: seen.append(x) or np.log(x) - 1, "start": s} for s in ([2, 3], [4, 3])
    ]
    assert values(abnet.fit(sites)) == pytest.approx([math.e] * 2) and seen[0].tolist() == [3, 3]


@BOTH
def test_a_wide_bounded_objective_matches_scipy(algorithm):
    centre = np.random.default_rng(0).normal(size=1200)

    def gradient(x):
        return x - centre + 0.5 * (2 * x - np.roll(x, 1) - np.roll(x, -1))

    expected = minimize(
        lambda x: (x @ (gradient(x) - centre) / 2, gradient(x)), 0 * centre, jac=True, bounds=[(0, 1)] * 1200, tol=1e-16
    )
    found = abnet.fit([{"dimension": 1200, "gradient": gradient, "lower": 0, "upper": 1}] * 3, algorithm=algorithm)
    assert values(found) == pytest.approx(expected.x, abs=1e-6)


@pytest.mark.parametrize(
    ("more", "settings", "cause"),
    [
        ({"upper": [9, 1]}, {}, 'No value of "x2" is feasible: agent a needs at least 2, and agent b at most 1'),
        ({"upper": [1, 2, 3]}, {}, "`upper` must be 2 numbers"),
        ({"start": [np.nan, 1]}, {}, "`start` must be 2 numbers"),
        ({}, {"algorithm": "frost"}, "frost takes no l1 and no bounds"),
        ({}, {"link_uptime": 0.5}, 'need algorithm="tree", or links that stay up'),
    ],
)
def test_what_cannot_be_done_is_named(more, settings, cause):
    bowl = {"dimension": 2, "gradient": lambda x: x}
    with pytest.raises(abnet.AbnetError, match=cause):
        abnet.fit({"a": bowl | {"lower": [0, 2]}, "b": bowl | more}, **settings)


def test_a_metric_that_rounds_to_a_singular_matrix_still_gives_a_step_down():
    metric = Metric(np.linalg.inv(np.array([[1.0, 1.0], [0.0, 1e-10]])))
    assert np.linalg.matrix_rank(metric.hessian) == 1
    box = Penalty(l1=np.zeros(2), lower=np.full(2, -10.0), upper=np.full(2, 10.0))
    assert metric.minimiser(box, np.zeros(2), np.ones(2)).sum() == pytest.approx(-1)
