"""Public data against its pooled fits."""

import numpy as np
import pandas as pd
import pytest

import abnet
from tests.support.cases import ABSENT, CASES, DATA, case_arguments, worst_error
from tests.support.network import fitted

pytestmark = [pytest.mark.skipif(not CASES, reason=ABSENT), pytest.mark.filterwarnings("ignore:At agent")]


def check(result, name, most_rounds):
    case = CASES[name]
    assert (result["status"], result["rows"]) == ("converged", case["rows"])
    assert result["rounds"] <= most_rounds
    assert worst_error(result["coefficients"], case["coefficients"]) < 1e-6
    if case.get("standard_errors"):
        assert worst_error(result["standard_errors"], case["standard_errors"]) < 1e-5


@pytest.mark.parametrize("name", CASES)
def test_a_case_matches_its_pooled_fit_untuned(name):
    paths, options = case_arguments(name)
    check(abnet.fit(paths, **options).model_dump(), name, 50 if name == "heart" else 150)


@pytest.mark.parametrize("name", ["heart", "admissions"])
def test_a_case_matches_over_http(name):
    check(fitted("fit", *CASES[name]["fit_arguments"].split(), cwd=DATA), name, 150)


@pytest.mark.parametrize(
    ("graph", "agents", "most_rounds"), [("ring", 8, 600), (DATA / "graphs/grenoble.edges", 48, 600)]
)
def test_bank_on_slow_graphs(graph, agents, most_rounds):
    check(abnet.fit(DATA / "tables/bank.csv", target="y", agents=agents, graph=graph).model_dump(), "bank", most_rounds)


def test_bank_sorted_by_target_and_mostly_at_one_site():
    bank = pd.read_csv(DATA / "tables/bank.csv", sep=";")
    check(abnet.fit(bank.sort_values("y"), target="y", agents=8, graph="g1").model_dump(), "bank", 200)
    sites = [bank[:3617], *(bank.iloc[part] for part in np.array_split(np.arange(3617, len(bank)), 7))]
    check(abnet.fit(sites, target="y", graph="g1").model_dump(), "bank", 200)


def test_ids_dates_and_free_text_in_a_raw_file_are_named():
    with pytest.raises(abnet.InputError) as refusal:
        abnet.fit(DATA / "tables/penguins_raw.csv", target="Sex", agents=3)
    assert '"Date Egg" looks like dates' in str(refusal.value)
    assert '"Comments" looks like free text' in str(refusal.value)
    with pytest.raises(abnet.InputError, match=r'"Individual ID".*id'):
        abnet.fit(DATA / "tables/penguins_raw.csv", target="Sex", agents=3, features=["Individual ID"])
