"""Rates, trials, weights, sandwiches, Cox and multinomial, against statsmodels and R."""

import io
import json
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.datasets import dump_svmlight_file

import abnet
from tests.support.studies import trial

TABLE = trial()


def values(mapping):
    return np.array(list(mapping.values()))


def in_r(table, code):
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    script = f"d <- read.csv(file('stdin')); {code}; cat(sprintf('%.15g', out))"
    done = subprocess.run(["Rscript", "-e", script], input=table.to_csv(), capture_output=True, text=True)
    if "no package called" in done.stderr:
        pytest.skip("an R package is not installed")
    return list(map(float, done.stdout.split()))


@pytest.mark.parametrize(
    ("formula", "family", "in_r_family"),
    [
        ("cbind(cases, trials - cases) ~ age + arm + offset(log(dose))", "logistic", "binomial"),
        ("visits ~ arm:age + offset(log(years))", "poisson", "poisson"),
        ("visits ~ 0 + arm * sex + offset(log(years))", "poisson", "poisson"),
        ("cost ~ sex + arm:sex + I((age - 50)/10) + offset(2 * dose)", "linear", "gaussian"),
        ("cost ~ age + sex:arm - 1", "linear", "gaussian"),
    ],
)
def test_weights_and_offsets_give_rs_whole_table(formula, family, in_r_family):
    result = abnet.fit(TABLE, formula=formula, family=family, row_weights="stage", agents=3)
    model = f"m <- glm({formula}, {in_r_family}, d, stage, control = list(epsilon = 1e-14))"
    expected = in_r(TABLE, f"{model}; out <- c(coef(m), vcov(m), m$deviance, m$null.deviance, m$aic, fitted(m))")
    figures = [result.deviance, result.null_deviance, result.aic + 2 * (family == "linear")]
    found = [*values(result.coefficients), *np.ravel(result.covariance), *figures, *abnet.predict(result, TABLE)]
    assert found == pytest.approx(expected, rel=1e-6, abs=1e-10)


@pytest.mark.parametrize("settings", [{"robust": True}, {"cluster": "family"}])
def test_sandwich_errors_and_clusters_that_blocks_would_split(settings):
    result = abnet.fit(TABLE, formula="visits ~ age + dose", family="poisson", agents=4, **settings)
    groups = TABLE[settings["cluster"]] if "cluster" in settings else np.arange(len(TABLE))
    model = sm.GLM(TABLE["visits"], sm.add_constant(TABLE[["age", "dose"]]), sm.families.Poisson())
    expected = model.fit(tol=1e-13, cov_type="cluster", cov_kwds={"groups": groups, "use_correction": False})
    assert np.array(result.covariance) == pytest.approx(expected.cov_params().to_numpy(), rel=1e-6)
    assert "robust (HC0)" in str(result)


@pytest.mark.parametrize("strata", ["sex", "family"])
def test_cox_is_stratified_by_site_with_efrons_ties(strata):
    result = abnet.fit(TABLE, formula=f"Surv(days, died) ~ age + dose + strata({strata})", agents=3)
    groups = TABLE[strata].astype(str) + "/" + (TABLE.index // 80).astype(str)
    expected = sm.PHReg(TABLE["days"], TABLE[["age", "dose"]], TABLE["died"], strata=groups, ties="efron").fit()
    assert values(result.coefficients) == pytest.approx(expected.params, rel=1e-7)
    assert values(result.standard_errors) == pytest.approx(expected.bse, rel=1e-6)
    assert (result.events, result.log_likelihood) == (TABLE["died"].sum(), pytest.approx(expected.llf))
    assert abnet.predict(result, TABLE) == pytest.approx(np.exp(TABLE[["age", "dose"]] @ expected.params))
    assert "Each site has its own baseline" in str(result)


@pytest.mark.parametrize("settings", [{}, {"robust": True}, {"cluster": "family"}])
def test_cox_with_weights_an_offset_and_sandwiches_matches_r(settings):
    table, terms = TABLE.assign(site=TABLE["family"] % 2), "Surv(days, died + 1) ~ arm * age + offset(log(dose))"
    sites = [part.assign(died=part["died"] + 1) for _, part in table.groupby("site")]
    result = abnet.fit(sites, formula=terms.replace(" + 1", ""), row_weights="w", **settings)
    more = "cluster = family" if "cluster" in settings else "robust = TRUE"
    model = f"library(survival); m <- coxph({terms} + strata(site), d, w, {more}, eps = 1e-11)"
    expected = in_r(table, f"{model}; out <- c(coef(m), vcov(m), m$loglik[2])")
    assert [*values(result.coefficients), *np.ravel(result.covariance), result.log_likelihood] == pytest.approx(
        expected, rel=1e-6
    )


def test_cox_names_what_grows_without_end_or_cannot_be_estimated():
    table = TABLE.assign(spared=(TABLE["died"] == 0) & (TABLE.index % 4 == 0), ward=TABLE.index // 120)
    result = abnet.fit(table, formula="Surv(days, died) ~ age + spared", agents=2)
    assert result.status == "no_finite_optimum" and '"spared[True]"' in result.message and "age" not in result.message
    for term, column in (("ward", "ward"), (".site", ".site[agent1]")):
        with pytest.warns(UserWarning, match="absorbed by a baseline"):
            assert abnet.fit(table, formula=f"Surv(days, died) ~ age + {term}", agents=2).aliased == [column]


def test_a_site_without_events_or_rows_takes_part():
    sites = [TABLE, TABLE[TABLE["died"] == 0], TABLE.assign(age=np.nan)]
    with pytest.warns(UserWarning, match="loses 240"):
        result = abnet.fit(sites, formula="Surv(days, died) ~ age + strata(sex)", robust=True)
    assert result.coefficients == pytest.approx(
        abnet.fit(TABLE, formula="Surv(days, died) ~ age + strata(sex)").coefficients
    )


@pytest.mark.parametrize("robust", [False, True])
def test_multinomial_from_a_table_and_from_libsvm(tmp_path, cli, robust):
    x, y = TABLE[["age", "dose"]], pd.factorize(TABLE["grade"], sort=True)[0]
    expected = sm.MNLogit(y, sm.add_constant(x)).fit(disp=0, cov_type="HC0" if robust else "nonrobust")
    dump_svmlight_file(x.to_numpy(), y, str(tmp_path / "rows"), zero_based=False)
    table = abnet.fit(TABLE, formula="grade ~ age + dose", family="multinomial", agents=3, robust=robust)
    assert list(table.coefficients)[2:4] == ["mid/dose", "top/intercept"]
    for result in (table, abnet.fit(tmp_path / "rows", family="multinomial", agents=3, robust=robust)):
        assert values(result.coefficients) == pytest.approx(expected.params.to_numpy().T.ravel(), rel=1e-7)
        assert values(result.standard_errors) == pytest.approx(expected.bse.to_numpy().T.ravel(), rel=1e-6)
        assert (result.aic, result.null_deviance) == pytest.approx((expected.aic, -2 * expected.llnull))
    (tmp_path / "m.json").write_text(table.model_dump_json())
    TABLE.assign(age=TABLE["age"].mask(TABLE.index == 0)).to_csv(tmp_path / "new.csv")
    scores = pd.read_csv(io.StringIO(cli("predict", tmp_path / "m.json", tmp_path / "new.csv").out))
    assert list(scores) == ["low", "mid", "top"] and scores.iloc[0].isna().all()
    assert scores.to_numpy()[1:] == pytest.approx(expected.predict()[1:])


def test_a_class_that_a_column_rules_out_has_no_finite_optimum():
    table = TABLE.assign(flag=(TABLE["grade"] != "top") & (TABLE.index % 3 == 0))
    result = abnet.fit(table, formula="grade ~ age + flag", family="multinomial", agents=2)
    assert result.status == "no_finite_optimum" and '"top/flag[True]"' in result.message


def test_ratios_a_frame_and_a_notebook_table():
    table = TABLE.rename(columns={"age": "<b>"})
    result = abnet.fit(table, formula="died ~ `<b>`", agents=2, exponentiate=True)
    assert "odds ratio" in str(result) and f"{np.exp(result.coefficients['<b>']):.6g}" in str(result)
    assert (
        json.loads(result.model_dump_json())["coefficients"]
        == abnet.fit(table, formula="died ~ `<b>`", agents=2).coefficients
    )
    assert result.to_frame().loc["<b>", "upper"] == result.intervals["<b>"][1]
    assert "<td>&lt;b&gt;</td>" in result._repr_html_() and "<b>" not in result._repr_html_()
