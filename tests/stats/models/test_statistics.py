"""The whole table against statsmodels, SciPy and scikit-learn."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from sklearn.datasets import dump_svmlight_file
from sklearn.linear_model import LogisticRegression, Ridge

import abnet
from abnet.stats.results.distributions import critical_value, two_sided_p
from tests.support.problems import pooled_fit, random_problem


def values(mapping):
    return np.array(list(mapping.values()))


@pytest.mark.parametrize("seed", [*range(36), 326])
def test_random_graphs_splits_scales_and_families_agree_with_statsmodels(seed, patient_ab):
    sites, edges, family = random_problem(seed)
    result = abnet.fit(sites, graph=edges, family=family, target="y", max_rounds=1000)
    fit, scale = pooled_fit(pd.concat(sites), family)
    assert result.status == "converged"
    assert values(result.coefficients) * scale == pytest.approx(fit.params.to_numpy(), rel=1e-7)
    assert values(result.standard_errors) * scale == pytest.approx(fit.bse.to_numpy(), rel=1e-6)
    assert values(result.p_values) == pytest.approx(fit.pvalues.to_numpy(), rel=1e-3, abs=1e-290)
    assert values(result.intervals) * scale[:, None] == pytest.approx(fit.conf_int().to_numpy(), rel=1e-4)
    deviances = (fit.ssr, fit.centered_tss) if family == "linear" else (fit.deviance, fit.null_deviance)
    assert (result.deviance, result.null_deviance, result.aic) == pytest.approx((*deviances, fit.aic), rel=1e-8)
    assert result.statistic == ("t" if family == "linear" else "z")


@pytest.mark.parametrize("df", [1, 2, 9, 400, 10**6])
def test_the_t_distribution(df):
    assert critical_value(df) == pytest.approx(stats.t.ppf(0.975, df), rel=1e-8)
    for t in (0, 1e-3, 0.7, 1.8, 5, 30):
        assert two_sided_p(t, df) == pytest.approx(2 * stats.t.sf(t, df), rel=1e-7, abs=0)


def test_a_penalty_is_on_the_raw_scale_and_says_why_it_has_no_standard_errors():
    random = np.random.default_rng(0)
    x, y = random.normal(5, 1, (40, 3)) * [0.01, 1, 100], random.normal(50, 1, 40)
    result, ridge = abnet.fit((x, y), agents=3, family="linear", l2=2.5), Ridge(2.5).fit(x, y)
    assert values(result.coefficients) == pytest.approx([ridge.intercept_, *ridge.coef_], rel=1e-8)
    assert result.standard_errors is None
    assert "penalised fit has no standard errors" in result.message


def test_a_wide_sparse_file_matches_scikit_learn(tmp_path):
    random = np.random.default_rng(0)
    x = sparse.random(400, 3000, 0.005, "csr", random_state=0) + sparse.eye(400, 3000, 2600)
    y = random.integers(0, 2, 400)
    dump_svmlight_file(x, 2 * y - 1, str(tmp_path / "wide"), zero_based=False)
    result = abnet.fit(tmp_path / "wide", agents=3, l2=1)
    model = LogisticRegression(solver="newton-cg", tol=1e-13).fit(x, y)
    assert result.status == "converged"
    assert abs(values(result.coefficients) - [*model.intercept_, *model.coef_[0]]).max() < 1e-7
    assert abnet.predict(result, tmp_path / "wide") == pytest.approx(model.predict_proba(x)[:, 1], abs=1e-7)


def test_a_site_of_many_blocks():
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.normal(3, 2, (60_000, 9)), columns=list("abcdefghi")).assign(
        y=random.poisson(2, 60_000)
    )
    result, (fit, scale) = (
        abnet.fit([table[:59_000], table[59_000:]], target="y", family="poisson"),
        pooled_fit(table, "poisson"),
    )
    assert values(result.coefficients) * scale == pytest.approx(fit.params.to_numpy(), rel=1e-7)
    assert values(result.standard_errors) * scale == pytest.approx(fit.bse.to_numpy(), rel=1e-6)


def test_nearly_collinear_columns_keep_their_digits():
    random = np.random.default_rng(0)
    t = random.integers(-15, 15, 200).astype(float)
    y, year = random.normal(size=200), 2000 + t
    raw = abnet.fit((np.column_stack([year, year**2, year**3]), y), agents=4, family="linear")
    # The cubic term does not depend on where the years start.
    centred, scale = pooled_fit(pd.DataFrame({"a": t, "b": t**2, "c": t**3, "y": y}), "linear")
    assert raw.coefficients["x3"] == pytest.approx(centred.params["c"] / scale[3], rel=1e-7)
    assert raw.standard_errors["x3"] == pytest.approx(centred.bse["c"] / scale[3], rel=1e-7)
