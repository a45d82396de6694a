"""A value keeps its identity, whatever its length, its type or its label."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

import abnet
from abnet.stats.data.numbers import widened
from tests.support.studies import trial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TRIAL = trial(90)
LINEAR = {"family": "linear", "algorithm": "newton"}


def written(table, path):
    table.to_csv(path, index=False)
    return path


def as_parquet(table, folder):
    pq.write_table(pa.table(table), folder / "site.parquet")
    return folder / "site.parquet"


ID_FORMS = {
    "text": lambda t, folder: written(t, folder / "site.csv"),
    "frame": lambda t, _: t,
    "nullable": lambda t, _: t.astype({"id": "Int64"}),
    "objects": lambda t, _: t.astype({"id": object}),
    "strings": lambda t, _: t.astype({"id": str}),
    "category": lambda t, _: t.astype({"id": "category"}),
    "decimals": lambda t, _: t.assign(id=list(map(Decimal, t["id"].tolist()))),
    "forty digits": lambda t, folder: written(t.assign(id="7" * 21 + t["id"].astype(str)), folder / "site.csv"),
    "like an overflow": lambda t, _: t.assign(id="1e4" + t["id"].astype(str).str[-2:]),
    "polars": lambda t, _: pl.from_pandas(t),
    "parquet": as_parquet,
}


@pytest.mark.parametrize("form", ID_FORMS)
def test_long_ids_stay_apart(form, tmp_path):
    short = TRIAL.assign(id=TRIAL.index % 9)
    site = ID_FORMS[form](short.assign(id=short["id"] + 4 * 10**18), tmp_path)
    for settings in ({"formula": "Surv(days, died) ~ age + strata(id)"}, {"formula": "died ~ age", "cluster": "id"}):
        found, expected = (abnet.fit(data, algorithm="newton", **settings) for data in (site, short))
        assert found.standard_errors == pytest.approx(expected.standard_errors)
        assert found.warnings == expected.warnings
    found, expected = (abnet.fit(data, formula="cost ~ factor(id)", **LINEAR) for data in (site, short))
    assert abnet.predict(found, site) == pytest.approx(abnet.predict(expected, short))


def test_a_narrow_float_is_the_decimal_that_it_prints_as():
    random = np.random.default_rng(0)
    values = (random.normal(size=20_000) * 10.0 ** random.integers(-30, 30, 20_000)).astype(np.float32)
    values = np.append(values, np.float32([0, 99.9, 0.2, 1e-5, 1e7, 9999999, np.nan]))
    np.testing.assert_array_equal(widened(values), [float(str(value)) for value in values])


@pytest.mark.parametrize("form", ["frame", "parquet", "polars", "stata"])
def test_a_float32_matches_a_missing_code_and_another_sites_level(form, tmp_path):
    table = TRIAL[["cost", "age"]].assign(age=TRIAL["age"].mask(TRIAL.index < 5, 99.9), dose=TRIAL["stage"] / 10)
    site = table.astype({"age": np.float32, "dose": np.float32})
    if form == "stata":
        site.to_stata(tmp_path / "site.dta", write_index=False)
    site = tmp_path / "site.dta" if form == "stata" else ID_FORMS[form](site, tmp_path)
    settings = {"formula": "cost ~ age + factor(dose)", "missing": ["99.9"], **LINEAR}
    found = abnet.fit([site, table], **settings)
    assert (found.rows, found.coefficients) == (170, abnet.fit([table, table], **settings).coefficients)


def test_a_labelled_code_and_a_bare_code_are_one_level(tmp_path):
    table = TRIAL[["stage", "died", "age"]]
    labels = {"stage": {1: "early", 2: " ", 3: "late"}, "died": {0: "alive", 1: "dead"}}
    pyreadstat.write_sav(table[:50], tmp_path / "a.sav", variable_value_labels=labels)
    expected = abnet.fit(table, formula="died ~ factor(stage)")
    for positive in ([], ["dead"], ["1"]):
        found = abnet.fit([tmp_path / "a.sav", table[50:]], formula="died ~ factor(stage)", positive=positive)
        assert (list(found.coefficients), found.warnings) == (["intercept", "stage[2]", "stage[late]"], [])
        assert abnet.predict(found, table) == pytest.approx(abnet.predict(expected, table))


def test_times_that_differ_by_rounding_are_tied():
    noisy = TRIAL.assign(days=(TRIAL["age"] + TRIAL["days"] / 10) - TRIAL["age"])
    assert noisy["days"].nunique() > TRIAL["days"].nunique()
    found, expected = (abnet.fit(table, formula="Surv(days, died) ~ dose") for table in (noisy, TRIAL))
    assert found.coefficients == expected.coefficients


@pytest.mark.parametrize("formula", ["cost ~ n * N", "cost ~ N", "cost ~ .", "cost ~ . - n", "cost ~ log(N) + n"])
def test_names_that_differ_in_case_are_two_columns(formula, tmp_path):
    table = pd.DataFrame({"cost": TRIAL["cost"], "n": TRIAL["age"], "N": TRIAL["dose"]})
    renamed = table.rename(columns={"N": "big"})
    found = abnet.fit(written(table, tmp_path / "site.csv"), agents=2, formula=formula, **LINEAR)
    expected = abnet.fit(renamed, agents=2, formula=formula.replace("N", "big"), **LINEAR)
    assert list(found.coefficients.values()) == list(expected.coefficients.values())
    assert abnet.predict(found, table) == pytest.approx(abnet.predict(expected, renamed))


def test_a_twin_never_stands_in_for_the_other():
    table = pd.DataFrame({"cost": TRIAL["cost"], "n": TRIAL["age"], "N": TRIAL["dose"]})
    with pytest.raises(abnet.InputError, match="spelling must be exact"):
        abnet.fit([table, table.drop(columns="n")], formula="cost ~ n", **LINEAR)
    with pytest.raises(abnet.InputError, match='no column "n"'):
        abnet.predict(abnet.fit(table, formula="cost ~ n + N", **LINEAR), table.drop(columns="n"))


def test_python_takes_an_encoding(tmp_path):
    TRIAL.assign(sex=TRIAL["sex"].map({"f": "ж", "m": "м"})).to_csv(tmp_path / "site.csv", encoding="cp1251")
    result = abnet.fit(tmp_path / "site.csv", formula="died ~ sex", encoding="cp1251")
    assert list(result.coefficients)[1] == "sex[м]"
    assert np.isfinite(abnet.predict(result, tmp_path / "site.csv", encoding="cp1251")).all()
