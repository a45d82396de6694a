"""Sites that differ, their owners' rules, and problems with no answer."""

import logging

import numpy as np
import pandas as pd
import pytest

import abnet
from abnet.core.graphs.graph import build_graph
from abnet.core.rules.policy import CautiousPolicy
from abnet.stats.data.source import as_source
from abnet.stats.plugin import local_simulator
from abnet.stats.settings.fit import Settings
from abnet.stats.site.table import TableSite
from tests.support.tables import clinic

NORTH, SOUTH = clinic(), clinic(seed=1)
SICK = (SOUTH["sick"] == "yes").astype(int)


def fit(south=SOUTH, north=NORTH, **settings):
    return abnet.fit({"north": north, "south": south}, **{"target": "sick", **settings})


def fit_pooled(table, **settings):
    return abnet.fit(table, **{"target": "sick", "agents": 4, **settings})


@pytest.mark.parametrize(
    "south",
    [SOUTH[SOUTH.columns[::-1]], SOUTH[SICK == 1], SOUTH[SOUTH["city"] != "Bern"], SOUTH[:2]],
    ids=["other order", "one class", "missing level", "fewer rows than columns"],
)
def test_a_site_that_differs_gives_the_pooled_fit(south):
    assert fit(south).coefficients == pytest.approx(fit_pooled(pd.concat([NORTH, south])).coefficients, rel=1e-8)


def test_a_site_that_loses_its_rows_is_warned_of_and_still_relays():
    with pytest.warns(UserWarning, match=r'south.*loses 90 of its 90 rows.*"dose"'):
        result = fit(SOUTH.assign(dose=np.nan))
    assert result.coefficients == pytest.approx(fit_pooled(NORTH).coefficients, rel=1e-8)


def test_the_positive_class_and_the_reference_level():
    slope = fit_pooled(SOUTH).coefficients["dose"]
    for no, yes, sign in (("1", "2", 1), ("9", "10", 1), ("zero", "Yes", 1), ("false", "TRUE", 1), ("well", "ill", -1)):
        assert fit_pooled(SOUTH.assign(sick=np.where(SICK, yes, no))).coefficients["dose"] == pytest.approx(
            sign * slope
        )
    graded = SOUTH.assign(sick=SICK * (1 + SOUTH.index % 3), ward=np.array([2, 10, 9.0])[SOUTH.index // 30])
    names = fit_pooled(graded, positive=[1, "2.0", "3"], categorical=["ward"]).coefficients
    assert list(names)[-2:] == ["ward[9]", "ward[10]"]


ZERO_ONE = NORTH.assign(sick=(NORTH["sick"] == "yes").astype(int))


@pytest.mark.parametrize(
    ("south", "settings", "cause"),
    [
        (SOUTH.drop(columns="dose"), {}, '"dose" is missing at agent south'),
        (SOUTH.drop(columns="dose"), {"features": ["dose"]}, 'At agent south: .* no column "dose"'),
        (SOUTH.assign(city=SOUTH.index % 3), {}, '"city" is text at agent north but numeric at agent south'),
        (SOUTH.assign(sick=SICK + 1), {"north": ZERO_ONE}, "0/1 at agent north and 1/2 at agent south"),
        (SOUTH.assign(sick=SICK + 1), {"north": ZERO_ONE, "positive": [1]}, "1/2 at agent south"),
        (SOUTH.assign(sick=SICK), {"positive": ["yes"]}, "0/1 at agent south"),
        (SOUTH, {"positive": ["yse"]}, "No row .* `positive`"),
        (SOUTH, {"features": ["agee"]}, 'Did you mean "age"'),
        (SOUTH, {"features": ["age", "Sick"]}, "named twice"),
        (SOUTH, {"target": None}, "`target`"),
        (SOUTH, {"target": "city"}, '"city" has 3 values'),
        (SOUTH, {"target": "dose", "family": "poisson"}, 'column "dose": "-.*" is negative'),
    ],
)
def test_a_conflict_is_refused_with_the_site_named(south, settings, cause):
    with pytest.raises(abnet.InputError, match=cause):
        fit(south, **settings)


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        ("same", '"extra" is constant'),
        ([f"P{i}" for i in range(90)], '"extra" .* an id'),
        (pd.date_range("2024-01-01", periods=3).repeat(30), '"extra" looks like dates'),
        (["Slept badly all week.", "Feels much better now."] * 45, '"extra" looks like free text'),
        (["5%", "10%"] * 45, '"extra" looks like numbers with a unit'),
    ],
)
def test_a_column_with_no_answer_is_named(extra, cause):
    with pytest.raises(abnet.InputError, match=cause):
        fit_pooled(NORTH.assign(extra=extra))


def test_too_many_levels_are_refused_even_if_declared():
    with pytest.raises(abnet.InputError, match="over 500 levels"):
        abnet.fit(clinic(600), target="sick", categorical=["income"])


RARE = np.where((ZERO_ONE["sick"] == 0) & (NORTH.index < 8), "rare", "common")


@pytest.mark.parametrize(
    ("table", "settings", "column"),
    [
        (NORTH.assign(sick=NORTH["dose"] > 0), {}, '"dose"'),
        (NORTH.assign(sick=NORTH["dose"] > 0), {"graph": "ring", "agents": 8}, '"dose"'),
        (ZERO_ONE.assign(kind=RARE), {}, '"kind[rare]"'),
        (ZERO_ONE.assign(kind=RARE), {"family": "poisson"}, '"kind[rare]"'),
    ],
)
def test_separation_is_found_quickly_and_a_penalty_cures_it(table, settings, column):
    result = fit_pooled(table, **settings)
    assert (result.status, result.coefficients) == ("no_finite_optimum", None)
    assert result.rounds < 400
    assert column in result.message and "l2=1" in result.message
    assert fit_pooled(table, l2=1, **settings).status == "converged"


@pytest.mark.takeover
def test_a_far_outlier_is_not_taken_for_separation():
    outlier = pd.concat([NORTH, NORTH[:1].assign(dose=1e6, sick="yes")])
    assert fit_pooled(outlier).coefficients == pytest.approx(fit_pooled(NORTH).coefficients, rel=1e-6)


@pytest.mark.parametrize("precondition", ["auto", "none"])
def test_a_tiny_step_never_converges_and_a_large_one_diverges(precondition):
    assert fit_pooled(NORTH, precondition=precondition, step_size=1e-12, max_rounds=1500).status == "round_limit"
    for family, target in (("logistic", "sick"), ("linear", "dose"), ("poisson", "age")):
        result = fit_pooled(NORTH, precondition=precondition, step_size=50, family=family, target=target)
        assert (result.status, result.coefficients) == ("diverged", None)
        assert result.rounds < 2000
        assert "NaN" not in result.model_dump_json()


def guarded(south=SOUTH, rules=None, **settings):
    policy = CautiousPolicy.checked(rules or {})
    sites = {"north": TableSite(as_source(NORTH)), "south": TableSite(as_source(south), policy)}
    return local_simulator(build_graph("ring", list(sites)), sites).run(
        Settings.checked({"target": "sick", **settings})
    )


@pytest.mark.parametrize(
    ("south", "rules", "settings", "rule"),
    [
        (SOUTH[:9], {}, {}, "min_rows = 10"),
        (SOUTH.assign(city=["Secretville", *SOUTH["city"][1:]]), {}, {}, "min_level_count = 3"),
        (SOUTH, {}, {"categorical": ["income"]}, "min_level_count = 3"),
        (SOUTH, {}, {"target": None, "formula": "Surv(age, sick) ~ dose + strata(income)"}, "min_level_count = 3"),
        (SOUTH, {"allowed_columns": ["sick", "age"]}, {"features": ["dose"]}, "allowed_columns"),
        (SOUTH, {"excluded_columns": ["Dose"]}, {"target": "dose", "family": "linear"}, "excluded_columns"),
        (SOUTH, {"excluded_columns": ["dose"]}, {"columns": list("abcde")}, "cannot rename"),
        (SOUTH, {}, {"exclude": ["north"]}, "min_agents = 2"),
    ],
)
def test_a_refusal_names_the_rule(south, rules, settings, rule):
    result = guarded(south, rules, **settings)
    assert (result.status, result.cause) == ("failed", "input")
    assert "At agent south" in result.message and rule in result.message
    assert "Secretville" not in result.model_dump_json()


def test_a_run_cannot_make_a_row_the_header(tmp_path):
    (tmp_path / "words.csv").write_text("name,ward\n" + "Secret,east\n" * 20)
    sites = {"south": TableSite(as_source(tmp_path / "words.csv"), CautiousPolicy.checked({"min_agents": 1}))}
    settings = Settings.checked({"target": "east", "features": ["?"]})
    message = local_simulator(build_graph("ring", list(sites)), sites).run(settings).message
    assert 'no column "east"' in message and "Secret" not in message


def test_a_cell_value_stays_in_the_sites_log(caplog):
    with caplog.at_level(logging.INFO, "abnet.site"):
        result = guarded(SOUTH.assign(age=["Mrs Secret", *SOUTH["age"][1:]]))
    assert 'row 1, column "age": a value is not a number' in result.message
    assert "Secret" not in result.model_dump_json()
    assert '"Mrs Secret" is not a number' in caplog.text
    assert f'Run {result.id} uses 90 rows of the columns "sick", "age", "income", "dose" and "city"' in caplog.text
