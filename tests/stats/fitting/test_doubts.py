"""Weights that mean one thing, and answers that come with a warning."""

import csv
from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import abnet
from tests.support.studies import trial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TRIAL = trial(120)


def fit(site, formula, **settings):
    return abnet.fit(site, formula=formula, **{"algorithm": "newton", **settings})


def warned(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize("penalty", [{}, {"l1": 3}, {"l2": 9}, {"l1": 2, "l2": 5}])
def test_a_grouped_file_and_its_expanded_form_give_one_fit(penalty):
    grouped = TRIAL[TRIAL["trials"] > 0].assign(share=lambda t: t["cases"] / t["trials"])
    both = [grouped.assign(y=1, n=grouped["cases"]), grouped.assign(y=0, n=grouped["trials"] - grouped["cases"])]
    weighted = pd.concat(both, ignore_index=True)
    settings = {"standardize": True, "agents": 2, **penalty}
    expected = fit(weighted.loc[weighted.index.repeat(weighted["n"])], "y ~ age + dose + arm", **settings).coefficients
    for site, response, weights in [
        (grouped, "cbind(cases, trials - cases)", None),
        (grouped, "share", "trials"),
        (weighted, "y", "n"),
    ]:
        found = fit(site, f"{response} ~ age + dose + arm", row_weights=weights, **settings)
        assert found.coefficients == pytest.approx(expected, rel=1e-6)


def test_two_proportions_without_weights_are_classes_with_a_warning():
    assert warned(fit(TRIAL.assign(p=0.25 + TRIAL["died"] / 2), "p ~ age"), "row_weights")


def test_cox_turns_to_robust_errors_under_fractional_weights():
    found, expected = (fit(TRIAL, "Surv(days, died) ~ age", row_weights="w", robust=asked) for asked in (False, True))
    assert found.standard_errors == expected.standard_errors
    assert "robust (HC0), since the weights are not whole" in str(found)
    assert not fit(TRIAL, "Surv(days, died) ~ age", row_weights="stage").robust


def test_clusters_are_counted_and_doubted():
    few = fit(TRIAL, "died ~ age", cluster="arm")
    assert few.clusters == 3 and "3 clusters of arm" in str(few) and warned(few, "only 3 clusters")
    assert not fit(TRIAL.assign(pair=TRIAL.index // 2), "died ~ age", cluster="pair", agents=3).warnings
    assert warned(fit([TRIAL[:60], TRIAL[60:]], "died ~ age", cluster="family"), "must not span sites")
    for formula, cluster in (("died ~ age", "sex"), ("died ~ arm", "arm")):
        with pytest.raises(abnet.InputError, match="cannot support"):
            fit(TRIAL, formula, cluster=cluster)


@pytest.mark.parametrize(
    ("event", "other"), [("DECEASED", "LIVING"), ("Case", "Control"), ("death", "no event"), ("dead", "surviving")]
)
def test_an_unlikely_event_keeps_its_number_and_gets_a_warning(event, other):
    table = TRIAL.assign(status=np.where(TRIAL["died"], event, other))
    for formula in ("status ~ age", "Surv(days, status) ~ age"):
        result = fit(table, formula)
        assert result.design.positive == [other] and warned(result, f'positive="{event}"')
        assert not fit(table, formula, positive=[event]).warnings


def test_a_status_of_2_in_every_row_means_that_all_died():
    found, expected = (fit(TRIAL.assign(died=code), "Surv(days, died) ~ age") for code in (2, 1))
    assert (found.events, found.coefficients) == (120, expected.coefficients)


@pytest.mark.parametrize("column", ["days", "age", "died", None])
def test_strata_from_a_sorted_file_get_a_warning(column):
    result = fit(TRIAL.sort_values(column) if column else TRIAL, "Surv(days, died) ~ age", agents=3)
    assert warned(result, f'sorted by "{column}"') if column else not result.warnings


@pytest.mark.parametrize("shift", [-1e6, 1e6])
def test_a_risk_out_of_range_points_to_the_centred_one(shift):
    table = TRIAL.assign(age=TRIAL["age"] + shift)
    result = fit(table, "Surv(days, died) ~ age")
    with pytest.warns(UserWarning, match='type="centred"'):
        abnet.predict(result, table)
    link = abnet.predict(result, table, type="link")
    assert link == pytest.approx(result.coefficients["age"] * table["age"])
    assert abnet.predict(result, table, type="centred") == pytest.approx(np.exp(link - link.mean()))


def test_a_quoted_factor_gets_a_warning(tmp_path):
    for quoting, table in ((csv.QUOTE_NONNUMERIC, TRIAL.astype({"stage": str})), (csv.QUOTE_ALL, TRIAL)):
        table.to_csv(tmp_path / "site.csv", quoting=quoting)
        assert warned(fit(tmp_path / "site.csv", "died ~ stage"), "factor(stage)") == (table is not TRIAL)


def test_centre_points_are_real_rows():
    corners = np.array(list(product((10.0, 15.0), (1.0, 2.0), (100.0, 175.0))))
    x = np.vstack([corners, [corners.mean(axis=0)] * 3])
    y = np.random.default_rng(0).normal(size=11).round(2)
    for site, settings in (((x, y), {}), (pd.DataFrame(x).add_prefix("x").assign(y=y), {"target": "y"})):
        result = abnet.fit(site, family="linear", **settings)
        assert (result.rows, result.warnings) == (11, [])
    assert abnet.fit((np.vstack([x, x.sum(axis=0)]), np.append(y, y.sum())), family="linear").rows == 12


@pytest.mark.parametrize("algorithm", ["ab", "newton"])
@pytest.mark.parametrize(
    ("formula", "aliased"),
    [
        ("cost ~ arm:sex", ["arm[b]:sex[m]", "arm[c]:sex[m]"]),
        ("cost ~ arm * sex", ["arm[b]:sex[m]"]),
        ("cost ~ age + I(2 * age + 1) + dose", ["I(2 * age + 1)"]),
        ("cost ~ stage + factor(stage) + one", ["stage[3]", "one"]),
    ],
)
def test_redundant_columns_are_left_out_as_in_r(formula, aliased, algorithm):
    table = TRIAL[(TRIAL["arm"] != "b") | (TRIAL["sex"] != "m")].assign(one=0.1)
    result = fit(table, formula, family="linear", agents=3, algorithm=algorithm)
    assert result.aliased == aliased and warned(result, "R prints NA") and " NA " in str(result)
    assert not set(aliased) & set(result.coefficients)
    assert abnet.predict(result, table) == pytest.approx(
        smf.ols(formula.replace("factor", "C"), table).fit().fittedvalues
    )


def test_accuracy_is_measured_and_the_last_method_is_named():
    for tol in (1e-3, 1e-8):
        result = fit(TRIAL, "cost ~ age + dose", family="linear", l1=1, tol=tol)
        assert result.accuracy < 1e-12 and result.finished_by == "newton"
    assert fit(TRIAL, "died ~ age", algorithm="ab", agents=2).finished_by == "ab"


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        (["--formula", "died ~ relevel(factor(stage), ref = 7)"], 'write ref = "7"'),
        (["--formula", "died ~ I(age > 50)"], "add a 0/1 column"),
        (["--formula", "died ~ age + seen"], ". - seen"),
        (["--formula", "died ~ age", "--weights", "w"], "--row-weights w"),
    ],
)
def test_a_refusal_names_the_remedy(words, advice, cli, tmp_path):
    TRIAL.assign(seen="2024-05-01").to_csv(tmp_path / "site.csv")
    done = cli("fit", tmp_path / "site.csv", "--simulate", *words)
    assert done.status == 2 and advice in done.err
