"""Nested fits, against R's anova."""

import pandas as pd
import pytest
import statsmodels.formula.api as smf

import abnet
from tests.stats.results.test_contrast import ANSWERS, TRIAL, fit

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("name", ANSWERS["anova"])
def test_every_family_agrees_with_r(name):
    expected = ANSWERS["anova"][name]
    found = abnet.anova(fit(**expected["small"]), fit(**expected["large"]))
    assert (found.statistic, found.p_value) == pytest.approx((expected["statistic"], expected["p_value"]), rel=1e-5)
    assert (found.df, found.warnings) == (10 if name == "multinomial" else 5, [])
    assert (found.test == "F") == (name in ("linear", "quasipoisson"))


@pytest.mark.parametrize(
    ("small", "large", "df"),
    [
        ("1", "age", 1),
        ("copies", "factor(copies)", 1),
        ("poly(age, 2)", "age + I(age^2) + I(age^3)", 1),
        ("0 + arm", 'relevel(factor(arm), ref = "c") + scale(age)', 1),
        ("offset(log(years))", "log(years)", 1),
        ("log(dose)", "ns(log(dose), df = 3)", 2),
        ("I(age + dose)", "dose + age", 1),
        ("age", "age + I(2 * age) + .site", 2),
        ("age", "dose + arm", None),
        ("dose", "log(dose) + arm", None),
        ("ns(age, df = 3)", "ns(age, df = 4)", None),
        ("age:sex", "age + sex + arm", None),
        ("offset(log(years))", "age", None),
        ("age + (1 | ward)", "age + arm + sex", None),
    ],
)
def test_nesting_is_judged_by_what_the_models_can_predict(small, large, df):
    fits = [fit(f"visits ~ {right}", family="poisson") for right in (small, large)]
    if df:
        assert abnet.anova(*fits).df == abnet.anova(*fits[::-1]).df == df
    else:
        with pytest.raises(abnet.InputError, match="not nested"):
            abnet.anova(*fits)


def test_a_random_intercept_is_tested_with_a_warning():
    table = pd.read_csv(TRIAL)
    mixed = smf.mixedlm("cost ~ age", table, groups="ward").fit(reml=False)
    found = abnet.anova(*(fit(f"cost ~ age{more}", family="linear") for more in ("", " + (1 | ward)")))
    assert found.statistic == pytest.approx(2 * (mixed.llf - smf.ols("cost ~ age", table).fit().llf), rel=1e-5)
    assert found.df == 1 and "edge of its range" in found.warnings[0]


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ({"family": "probit"}, "different families"),
        ({"formula": "sex ~ age + arm"}, "different targets"),
        ({"positive": "0"}, "different targets"),
        ({"row_weights": "copies"}, "different weights"),
        ({"l2": 1}, "penalised"),
        ({"formula": "died ~ age"}, "same model"),
    ],
)
def test_fits_that_cannot_be_compared_are_refused(other, cause):
    with pytest.raises(abnet.InputError, match=cause):
        abnet.anova(fit("died ~ age"), fit(**{"formula": "died ~ age + arm"} | other))


def test_other_rows_are_noticed_even_if_they_are_as_many():
    table = pd.read_csv(TRIAL)
    one, other = table.index[table["died"] == 1][:2]
    whole, first, second = (
        abnet.fit(table.drop(index=row), formula=formula)
        for row, formula in (([], "died ~ age"), (one, "died ~ age"), (other, "died ~ age + arm"))
    )
    for small, cause in ((whole, "180 and 179"), (first, "though of as many")):
        with pytest.raises(abnet.InputError, match=cause):
            abnet.anova(small, second)


def test_with_robust_errors_the_command_points_to_the_wald_test(cli, tmp_path):
    for name, formula in (("small", "died ~ age"), ("large", "died ~ age + arm")):
        (tmp_path / name).write_text(fit(formula, cluster="ward").model_dump_json())
    done = cli("anova", tmp_path / "small", tmp_path / "large", "--json")
    assert done.json["p_value"] is None and "does not hold" in done.err and "Wald test" in done.err
