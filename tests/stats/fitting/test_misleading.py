"""Numbers that are right by the manual and may mislead come with a warning, and ordinary ones with none."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.anova import anova_lm

import abnet
from tests.stats.fitting.test_doubts import fit, warned
from tests.support.studies import trial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TRIAL = trial(120)


@pytest.mark.parametrize(("formula", "family"), [("died ~ age", "logistic"), ("cost ~ age", "linear")])
def test_fractional_weights_point_to_robust_errors(formula, family):
    assert warned(fit(TRIAL, formula, family=family, row_weights="w"), "robust=True")
    assert not fit(TRIAL, formula, family=family, row_weights="w", robust=True).warnings
    assert not fit(TRIAL, formula, family=family, row_weights="stage").warnings


@pytest.mark.parametrize("penalty", [{"l1": 1}, {"l2": 1}])
def test_a_penalty_on_unequal_units_points_to_standardize(penalty):
    table = TRIAL.assign(grams=TRIAL["dose"] / 1000)
    assert warned(fit(table, "died ~ age + grams", **penalty), 'harder on "grams". Add standardize=True')
    assert not fit(table, "died ~ age + grams", standardize=True, **penalty).warnings
    assert not fit(table, "died ~ age + dose + arm", **penalty).warnings


def test_the_test_of_hazards_is_given_for_weights_of_mean_one():
    table = TRIAL.assign(big=TRIAL["w"] * 50.5, unit=TRIAL["w"] / TRIAL["w"].mean())
    big, unit = (fit(table, "Surv(days, died) ~ age", row_weights=name) for name in ("big", "unit"))
    assert warned(big, f"chi-squared {unit.proportional_hazards['GLOBAL']['statistic']:.3g},") and not unit.warnings


def test_an_event_at_time_0_says_how_to_get_the_test_of_hazards():
    table = TRIAL.assign(days=TRIAL["days"] - 1)
    result = fit(table, "Surv(days, died) ~ age")
    shifted = fit(table, "Surv(I(days + 0.5), died) ~ age")
    assert result.proportional_hazards is None and warned(result, "I(days + 0.5)")
    assert shifted.proportional_hazards and shifted.coefficients == result.coefficients


def test_few_groups_get_the_p_value_of_a_t_test_of_their_means():
    wards = np.arange(120) % 8
    table = TRIAL.assign(ward=wards, treated=wards % 2, y=np.log(TRIAL["cost"]) + np.sin(wards))
    means = table.groupby("ward")["y"].mean()
    expected = stats.ttest_ind(means[::2], means[1::2]).pvalue
    assert warned(
        fit(table, "y ~ treated + (1 | ward)", family="linear"), f"6 degrees of freedom, t gives p = {expected:.2g}"
    )
    assert warned(fit(table, "y ~ treated", family="linear", cluster="ward"), "6 degrees of freedom")
    assert not fit(
        table.assign(ward=wards * 10 + np.arange(120) % 5), "y ~ treated + (1 | ward)", family="linear"
    ).warnings


def test_a_joint_test_is_f_where_coefficients_use_t_and_says_where_it_holds():
    small = TRIAL[:14]
    expected = anova_lm(smf.ols("cost ~ arm", small).fit()).loc["arm"]
    result = fit(small, "cost ~ arm", family="linear")
    test = result.term_tests["arm"]
    assert (test["f"], test["df_residual"], test["f_p_value"]) == pytest.approx((expected["F"], 11, expected["PR(>F)"]))
    assert f"{expected['F']:.2f}  2, 11" in str(result)
    assert "arm, at sex = f, age = 0 only" in str(fit(TRIAL, "cost ~ arm * sex + arm * age", family="linear"))


def test_quartiles_have_digits_of_their_own():
    table = pd.DataFrame({"x": [*np.linspace(0.01, 0.09, 99), 5000]})
    assert "0.0504 [0.0302, 0.0706]" in str(abnet.describe(table))


@pytest.mark.parametrize("zeros", [0.4, 0.75])
def test_a_knot_on_the_boundary_is_refused_with_a_spline_that_works(zeros):
    table = TRIAL.assign(x=TRIAL["dose"] * (TRIAL.index >= zeros * 120))
    with pytest.raises(abnet.InputError) as refusal:
        fit(table, "died ~ ns(x, 3)")
    assert fit(table, "died ~ " + re.search(r"Write (.*)\.", str(refusal.value))[1]).succeeded


def test_the_folds_of_a_cox_lasso_count_by_their_events():
    table = TRIAL.assign(fold=np.arange(120) % 3).assign(died=lambda t: t["died"] * ((t["fold"] > 0) | (t.index < 40)))
    settings = {"formula": "Surv(days, died) ~ age + dose", "folds": "fold"}
    deviances = np.array([record["deviance"] for record in abnet.validate(table, l1=2, **settings).table])
    events = table.groupby("fold")["died"].sum().to_numpy()
    variance = np.cov(deviances / events, aweights=events, ddof=0) / 2
    assert abnet.fit(table, l1=[2], **settings).path[0]["std_error"] == pytest.approx(
        events.sum() * variance**0.5, 1e-5
    )


def test_events_that_crowd_into_few_intervals_point_to_a_shorter_one():
    table = TRIAL.assign(days=[4000] * 3 + list(TRIAL["days"][3:]))
    assert warned(abnet.survival(table, formula="Surv(days, died) ~ sex"), "shorter `interval`")
    assert not abnet.survival(table, formula="Surv(days, died) ~ sex", interval=1).warnings


@pytest.mark.parametrize(("status", "positive"), [(0, []), (0, ["1"]), ("alive", []), (False, [])])
def test_curves_without_an_event_stay_at_one(status, positive):
    result = abnet.survival(TRIAL.assign(died=status), formula="Surv(days, died) ~ sex", positive=positive)
    assert {record["survival"] for record in result.table} == {1} and (result.events, result.log_rank) == (0, None)
    assert "not reached" in str(result)


def test_a_pooled_auc_outside_the_folds_own_is_doubted():
    random = np.random.default_rng(0)
    markers = random.normal(size=(3, 200))
    ill = markers + random.logistic(size=(3, 200)) > [[2.5], [0], [-2.5]]
    sites = [{"marker": marker, "ill": 1 * own} for marker, own in zip(markers, ill, strict=True)]
    result = abnet.validate(sites, formula="ill ~ marker", folds=".site")
    assert warned(result, f"mean is {np.mean([record['auc'] for record in result.table]):.3f}")
    assert not abnet.validate(sites, formula="ill ~ marker").warnings


def test_a_saved_models_weights_are_not_forgotten_in_silence():
    model = fit(TRIAL, "died ~ age", row_weights="w")
    unweighted = abnet.validate(TRIAL, model=model)
    assert warned(unweighted, 'row_weights="w"') and not abnet.validate(TRIAL, model=model, row_weights="w").warnings
    assert "row_weights" not in str(unweighted.settings.canonical())


@pytest.mark.parametrize("family", ["logistic", "probit"])
def test_risks_too_small_for_a_number_are_still_ranked(family):
    model = fit(TRIAL, "died ~ age", family=family)
    near, far = (abnet.validate(TRIAL.assign(age=TRIAL["age"] - shift), model=model).metrics for shift in (0, 4000))
    assert far["auc"] == pytest.approx(near["auc"], abs=1e-3) and far["calibration_intercept"] > 60


def test_a_table_names_a_word_for_missing_that_may_be_a_level_and_rows_without_a_group():
    table = TRIAL.assign(gene=np.where(TRIAL["died"], "null", "present"), sex=TRIAL["sex"].mask(TRIAL.index < 7))
    result = abnet.describe(table, variables=["gene"], by="sex")
    assert warned(result, '"gene", "null" counts as missing') and warned(result, "7 rows in no group")
    assert not abnet.describe(table, variables=["gene"], missing=[]).warnings
