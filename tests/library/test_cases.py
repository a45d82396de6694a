"""Public data against its pooled fits."""

import pytest

import abnet
from tests.support.cases import ABSENT, CASES, DATA, case_arguments, hard_banks, worst_error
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
    ("how", "most_rounds"),
    [("on a ring", 600), ("on 48 radios", 600), ("sorted by target", 200), ("with 80% at one site", 200)],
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
