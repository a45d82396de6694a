"""Splines, polynomials and scaling: R's columns on the pooled rows, kept for `predict`, under a site's rules."""

import numpy as np
import pytest

import abnet
from tests.stats.models.test_studies import in_r
from tests.support.sites import guarded, thirds
from tests.support.studies import trial

TABLE = trial(300)
TAILS = "Boundary.knots = quantile(d$age, c(0.05, 0.95))"


@pytest.mark.parametrize(
    ("terms", "in_rs_words"),
    [
        ("scale(age) + scale(log(dose), scale = FALSE) + scale(w, center = FALSE)", None),
        ("poly(age, 4) * sex + poly(dose, degree = 2, raw = TRUE)", None),
        ("poly(age + 2000, 3) + I(dose / w^2)", None),
        (
            "ns(age, knots = c(45, 50, 61.5), Boundary.knots = c(35, 65)):sex + ns(dose, knots = 1, Boundary.knots = "
            "c(0, 2))",
            None,
        ),
        ("ns(age, df = 3, Boundary.knots = c(40, 70))", None),
        ("ns(age, df = 5) + sex", f"ns(age, df = 5, {TAILS}) + sex"),
        ("ns(age, knots = 50)", f"ns(age, knots = 50, {TAILS})"),
        ('factor(arm, levels = c("c", "a", "b")) + factor(stage, levels = 3:1) + as.factor(trials)', None),
    ],
)
def test_the_columns_are_rs_and_a_saved_model_makes_them_again(tmp_path, terms, in_rs_words):
    result = abnet.fit(thirds(TABLE), formula=f"cost ~ {terms}", family="linear", row_weights="years")
    (tmp_path / "m.json").write_text(result.model_dump_json())
    far = TABLE[:9].assign(age=np.linspace(0, 120, 9))
    model = f"library(splines); m <- lm(cost ~ {in_rs_words or terms}, d, weights = years)"
    expected = in_r(TABLE, f"{model}; out <- c(coef(m), predict(m, transform(d[1:9, ], age = seq(0, 120, 15))))")
    assert [*result.coefficients.values(), *abnet.predict(tmp_path / "m.json", far)] == pytest.approx(
        expected, rel=1e-6
    )


def test_knots_are_printed_and_a_saved_model_keeps_its_own():
    result = abnet.fit(thirds(TABLE), formula="died ~ ns(age, df = 2)")
    lower, upper = TABLE["age"].quantile([0.05, 0.95])
    middle = TABLE["age"][TABLE["age"].between(lower, upper)].median()
    assert f"has a knot at {middle:g}, and its boundary at {lower:g} and {upper:g}." in str(result)
    other = trial(90, seed=1)
    brier = np.mean((other["died"] - abnet.predict(result, other)) ** 2)
    assert abnet.validate(thirds(other), model=result).metrics["brier"] == pytest.approx(brier)


def test_a_row_that_lacks_any_column_of_a_term_is_not_scored():
    result = abnet.fit(TABLE, formula="died ~ I(age / dose)")
    with pytest.warns(UserWarning, match='"dose" is missing|columns "age" and "dose" leaves'):
        assert np.isnan(abnet.predict(result, TABLE[:3].assign(dose=[1, np.nan, 0]))).tolist() == [False, True, True]


def test_no_new_column_may_single_out_a_few_rows():
    sites = thirds(
        TABLE.assign(age=TABLE["age"] + np.linspace(0, 0.05, 300), again=lambda t: t["age"].mask(t.index == 5, 0))
    )
    second, eldest = np.sort(sites[0]["age"])[-2:]
    one = sites[0]["age"][0]
    narrow = ", ".join(str(one + 1e-5 * step) for step in range(-2, 3))
    for terms in (
        f"ns(age, knots = c({second}, {(second + eldest) / 2}), Boundary.knots = c(30, {eldest}))",
        f"ns(age, knots = c({narrow}))",
        "I(age - again)",
    ):
        assert "min_cell_rows" in guarded(sites, {"min_cell_rows": 3}, formula=f"died ~ {terms}").message
    assert guarded(sites, {"min_cell_rows": 3}, formula="died ~ ns(age, df = 4) + poly(w, 3)").status == "converged"
    assert "least or greatest" in guarded([TABLE[:10], TABLE[10:20]], formula="died ~ ns(age, df = 2)").message
