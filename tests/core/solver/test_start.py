"""Beginning at an earlier answer."""

import numpy as np
import pytest

import abnet
from examples.locate_source import Station
from tests.support.studies import RUNS, trial
from tests.support.tables import clinic

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TRIALS = [trial(seed=seed) for seed in range(3)]
HILLS = [(3, lambda x, i=i: np.sinh(x - i) + x * [1, 2, 3]) for i in range(5)]


def assert_saves_rounds(sites, **settings):
    first = abnet.fit(sites, **settings)
    again = abnet.fit(sites, **settings, start=first)
    assert again.status == "converged" and again.rounds <= first.rounds / 3
    assert again.coefficients == pytest.approx(first.coefficients, rel=1e-6, abs=1e-8)
    assert (again.standard_errors or {}) == pytest.approx(first.standard_errors or {}, rel=1e-5)
    assert (again.null_deviance, again.warnings) == (pytest.approx(first.null_deviance), first.warnings)


@pytest.mark.parametrize("model", RUNS)
@pytest.mark.parametrize("algorithm", ["ab", "tree"])
def test_every_model_needs_a_third_of_its_rounds_from_its_optimum(model, algorithm):
    assert_saves_rounds(TRIALS, **RUNS[model], algorithm=algorithm)


@pytest.mark.parametrize("settings", [{}, {"precondition": "none"}, {"algorithm": "add-opt"}, {"l1": 2}])
def test_so_does_an_objective(settings):
    assert_saves_rounds(HILLS, graph="ring", **settings)


@pytest.mark.takeover
def test_so_does_one_whose_answer_is_on_its_bounds():
    assert_saves_rounds([Station(number) for number in range(8)])


def test_a_start_is_matched_by_name_and_is_where_round_0_is(cli, tmp_path):
    clinic().to_csv(tmp_path / "a.csv", index=False)
    words = ["fit", tmp_path / "a.csv", "--agents", 3, "--simulate", "--json", "--trace"]
    small = cli(*words, "--formula", "sick ~ dose + age", "--out", tmp_path / "small.json").json
    usual, warm = (
        cli(*words, "--formula", "sick ~ age + city + dose", *start).json
        for start in ([], ["--start", tmp_path / "small.json"])
    )
    first = dict(zip(warm["trace"]["coordinates"], warm["trace"]["x"][0][0], strict=True))
    assert first == pytest.approx(dict.fromkeys(first, 0) | small["coefficients"], abs=1e-12)
    assert warm["coefficients"] == pytest.approx(usual["coefficients"], rel=1e-8) and "city[" in warm["warnings"][0]
    (tmp_path / "three").write_text("-1, 0.01\n0\n")
    assert cli(*words, "--formula", "sick ~ dose + age", "--start", tmp_path / "three").status == 0
    assert "3 values, but there are 2" in cli(*words, "--formula", "sick ~ age", "--start", tmp_path / "three").err


def test_a_start_far_out_does_not_hide_separation():
    table = clinic().assign(tell=lambda t: 1.0 * (t["sick"] == "yes"))
    result = abnet.fit(table, agents=3, formula="sick ~ tell", start=[-40, 80])
    assert result.status == "no_finite_optimum"
    with pytest.raises(abnet.InputError, match="names none"):
        abnet.fit(HILLS, start={"age": 1})


@pytest.mark.parametrize(
    "start", [[float("nan")], {"x1": float("inf")}, [[1]], {"format": 4, "coefficients": {"x1": 1}, "ancillary": [1]}]
)
def test_a_malformed_start_is_explained(start):
    with pytest.raises(abnet.InputError, match=r"finite number|not by name"):
        abnet.fit([(1, lambda x: x)], start=start)
