"""Public data against its pooled fits."""

import pytest

import abnet
from tests.support.cases import ABSENT, CASES, DATA, case_arguments, hard_banks, worst_error
from tests.support.network import fitted

pytestmark = [pytest.mark.skipif(not CASES, reason=ABSENT), pytest.mark.filterwarnings("ignore:At agent")]


MOST_ROUNDS = {"heart": 35, "admissions": 70, "bank": 70, "titanic": 37, "titanic-poisson": 40, "penguins": 26}
MOST_ROUNDS |= {"longley": 58, "a9a": 100}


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
    check(abnet.fit(paths, **options).model_dump(), name, MOST_ROUNDS[name])


@pytest.mark.parametrize("name", CASES)
def test_a_case_matches_by_newton(name):
    paths, options = case_arguments(name)
    check(
        abnet.fit(paths, **options, algorithm="newton").model_dump(),
        name,
        1 if options.get("family") == "linear" else 7,
    )


@pytest.mark.parametrize("name", ["heart", "admissions"])
def test_a_case_matches_over_http(name):
    check(fitted("fit", *CASES[name]["fit_arguments"].split(), cwd=DATA), name, 150)


@pytest.mark.parametrize(
    ("how", "most_rounds"),
    [("on a ring", 115), ("on 48 radios", 110), ("sorted by target", 100), ("with 80% at one site", 100)],
)
def test_bank_on_slow_graphs_and_uneven_sites(how, most_rounds):
    check(abnet.fit(**hard_banks()[how], target="y").model_dump(), "bank", most_rounds)


def test_ids_dates_and_free_text_in_a_raw_file_are_named():
    with pytest.raises(abnet.InputError) as refusal:
        abnet.fit(DATA / "tables/penguins_raw.csv", target="Sex", agents=3)
    assert '"Date Egg" looks like dates' in str(refusal.value)
    assert '"Comments" looks like free text' in str(refusal.value)
    with pytest.raises(abnet.InputError, match=r'"Individual ID".*id'):
        abnet.fit(DATA / "tables/penguins_raw.csv", target="Sex", agents=3, features=["Individual ID"])
