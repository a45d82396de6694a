"""Fits of imputed copies against mice::pool, and what a site refuses."""

import numpy as np
import pandas as pd
import pytest

import abnet
from abnet.core.graphs.graph import build_graph
from abnet.core.rules.policy import Policy
from abnet.stats.data.source import as_source
from abnet.stats.plugin import local_simulator
from abnet.stats.settings.fit import Settings
from abnet.stats.site.table import TableSite
from tests.stats.results.test_contrast import ANSWERS, TRIAL

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FILE = TRIAL.with_name("imputed.csv")
LONG = pd.read_csv(FILE)
MODEL = {"formula": "died ~ age + log(dose) + arm", "imputation": ".imp"}


def sites_of(table):
    return [table[(table[".id"] - 1) // 60 == site] for site in range(3)]


def under_rules(table, policy, **given):
    sites = {f"s{k}": TableSite(as_source(own), policy) for k, own in enumerate(sites_of(table))}
    settings = Settings.checked(MODEL | {"algorithm": "newton"} | given)
    return local_simulator(build_graph("ring", list(sites)), sites).run(settings)


def copies_of_one(changes):
    """Return three equal copies, but for some cells of the second."""
    first = LONG[LONG[".imp"] == 1].set_index(".id", drop=False)
    second = first.assign(**{".imp": 2})
    for column, people in changes.items():
        second.loc[people, column] += 1
    return pd.concat([first, second, first.assign(**{".imp": 3})], ignore_index=True)


@pytest.mark.parametrize("family", ANSWERS["imputation"])
def test_it_equals_mice(family):
    expected = ANSWERS["imputation"][family]
    result = abnet.fit(FILE, agents=3, imputation=".imp", algorithm="newton", **expected["settings"])
    assert (result.imputations, result.rows, result.deviance) == (4, 180, None)
    within = 2e-3 if family in ("ordinal", "multinomial", "mixed") else 1e-5  # R's own optimisers stop early.
    for field in ("coefficients", "standard_errors", "degrees_of_freedom", "missing_information"):
        assert list(getattr(result, field).values()) == pytest.approx(expected[field], rel=within, abs=within / 10)
    assert np.log(list(result.p_values.values())) == pytest.approx(np.log(expected["p_values"]), rel=within, abs=within)
    assert [ends[0] for ends in result.intervals.values()] == pytest.approx(expected["lower"], abs=within)


@pytest.mark.parametrize("algorithm", ["ab", "tree"])
def test_any_method_pools_the_sites_own_files_in_any_order(algorithm):
    sites = [own.sample(frac=1, random_state=1) for own in sites_of(LONG)]
    result = abnet.fit(sites, algorithm=algorithm, **MODEL)
    assert result.finished_by == algorithm and [agent.rows for agent in result.agents] == [60] * 3
    assert list(result.standard_errors.values()) == pytest.approx(ANSWERS["imputation"]["logistic"]["standard_errors"])
    assert "4 imputed copies" in str(result) and "missing_information" in result.to_frame()


def test_a_dot_skips_the_numbering_and_a_contrast_is_pooled_too():
    result = abnet.fit(LONG[[".imp", ".id", "age", "arm", "died"]], target="died", imputation=".imp")
    assert list(result.coefficients) == ["intercept", "age", "arm[b]", "arm[c]"] and not result.warnings
    other = abnet.fit(LONG, formula='died ~ age + relevel(arm, "b")', imputation=".imp")
    found = abnet.contrast(result, at={"arm": "c"}, versus={"arm": "b"})
    assert (found.lower, found.upper) == pytest.approx(list(other.intervals.values())[-1])
    assert len(abnet.predict(result, LONG[LONG[".imp"] == 1])) == 180
    with pytest.raises(abnet.InputError, match="no one likelihood"):
        abnet.anova(result, result)


IS_LAST = (LONG[".imp"] == 4) & (LONG[".id"] == 180)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (LONG[~IS_LAST], "differ in their rows: copy 1 has 60 and copy 4 has 59"),
        (LONG.assign(**{".id": LONG[".id"].mask(IS_LAST, 179)}), 'differ in their rows, as ".id" shows'),
        (LONG.assign(age=LONG["age"].mask(IS_LAST)), "differ in which rows are complete"),
        (LONG[(LONG[".imp"] < 4) | (LONG[".id"] > 60)], "same number of completed copies, but there are 3 at"),
        (LONG[LONG[".imp"] < 2], "from 2 to 200 completed copies"),
        (LONG.assign(**{".imp": LONG[".imp"].mask(IS_LAST)}), "has no number of a copy"),
        (LONG.assign(**{".imp": LONG[".imp"] / 2}), "is not the number of a copy"),
        (LONG.drop(columns=".imp"), 'has no column ".imp"'),
        (LONG.assign(arm=LONG["arm"].mask((LONG[".imp"] == 4) & (LONG[".id"] < 20), "d")), r'estimate "arm\[d\]"'),
    ],
)
def test_copies_that_cannot_be_pooled_are_refused(table, words):
    with pytest.raises(abnet.AbnetError, match=words):
        abnet.fit(sites_of(table), algorithm="newton", **MODEL)


@pytest.mark.parametrize(
    ("given", "words"),
    [({"l2": 1}, "none to pool"), ({"trace": 1}, "no rounds of its own"), ({"formula": "died ~ .imp"}, "in the model")],
)
def test_settings_that_do_not_go_with_it_are_refused(given, words):
    with pytest.raises(abnet.InputError, match=words):
        abnet.fit(LONG, **MODEL | given)


def test_a_copy_without_an_optimum_ends_the_run_and_is_named():
    table = LONG.assign(age=LONG["age"].mask(LONG[".imp"] == 3, LONG["died"] * 100 + LONG["age"]))
    result = abnet.fit(table, algorithm="newton", **MODEL)
    assert (result.status, result.coefficients) == ("no_finite_optimum", None)
    assert result.message.startswith("In copy 3")


def test_the_rules_count_each_person_once():
    assert "min_rows = 61" in under_rules(LONG, Policy(min_rows=61)).message
    rare = LONG.assign(arm=LONG["arm"].mask(LONG[".id"] < 3, "secret"))
    refusal = under_rules(rare, Policy(min_level_count=3, share_values_in_errors=False))
    assert "min_level_count = 3" in refusal.message and "secret" not in refusal.model_dump_json()
    assert under_rules(LONG, Policy(min_rows=10, min_cell_rows=3)).status == "converged"


@pytest.mark.parametrize("has_ids", [True, False])
@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, "Converged"),
        ({"age": range(1, 11)}, "Converged"),
        ({"age": range(1, 10)}, "differ in fewer rows than its rule min_rows = 10"),
        ({"age": range(1, 11), "dose": [3]}, 'differ in "dose" in fewer rows than its rule min_cell_rows = 3'),
    ],
)
def test_the_rules_apply_to_the_rows_in_which_the_copies_differ(changes, words, has_ids):
    table = copies_of_one(changes).sample(frac=1, random_state=2)
    policy = Policy(min_rows=10, min_cell_rows=3, excluded_columns=[] if has_ids else [".id"])
    assert words in under_rules(table, policy, formula="died ~ age + log(dose) + cost").message


def test_two_copies_may_not_differ_in_few_rows_of_all_sites():
    table = copies_of_one({"age": range(1, 11)})
    table.loc[(table[".imp"] == 3) & (table[".id"] == 1), "age"] += 2
    assert 'Two copies differ in "age"' in under_rules(table, Policy(min_cell_rows=3)).message


def test_copies_are_not_taken_for_more_people_in_silence():
    assert 'say imputation=".imp"' in abnet.fit(FILE, formula="died ~ age").warnings[0]
    assert 'say imputation=".imp"' in abnet.describe(LONG, variables=["age"]).warnings[0]
    assert not abnet.fit(LONG[LONG[".imp"] == 1], formula="died ~ age").warnings
    assert "its rule min_rows = 100 does not" in under_rules(LONG, Policy(min_rows=100), imputation=None).message


def stacked(first_number=1):
    """Return 30 people, of whom each fifth has a gap, and three completed copies of them."""
    random = np.random.default_rng(5)
    people = pd.DataFrame({"_mi_id": range(30), "x": random.normal(size=30), "y": random.normal(size=30), "m": 0})
    has_gap = people.index % 5 == 0
    copies = [people.assign(x=people.x + has_gap * random.normal(size=30), m=first_number + m) for m in range(3)]
    return people.assign(x=people.x.mask(has_gap)), copies, has_gap


def test_copies_of_only_the_incomplete_people_are_completed_from_the_original():
    original, copies, has_gap = stacked()
    settings = {"formula": "y ~ x", "family": "linear", "imputation": "m"}
    short = pd.concat([original, *(copy[has_gap] for copy in copies)])
    with pytest.warns(UserWarning, match="added to every copy"):
        result = abnet.fit(short, **settings)
    assert result.rows == 30
    assert result.standard_errors == pytest.approx(abnet.fit(pd.concat(copies), **settings).standard_errors)
    with pytest.raises(abnet.InputError, match="Save whole copies"):
        abnet.fit(short.drop(columns="_mi_id"), **settings)


def test_a_completed_copy_0_is_not_left_out_in_silence():
    with pytest.warns(UserWarning, match="number the copies from 1"):
        abnet.fit(pd.concat(stacked(0)[1]), formula="y ~ x", family="linear", imputation="m")
