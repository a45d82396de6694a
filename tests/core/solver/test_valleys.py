"""Verdicts where a flat, a tail or a slope lies askew to all the coefficients."""

import numpy as np
import pytest

import abnet
from abnet.core.solver import around
from abnet.core.solver.newton import valley
from tests.support.valleys import NO_MINIMUM, Valley, try_valley

pytestmark = pytest.mark.takeover
HESSIAN = ("hessian",)
BOUND = ("lower",)


@pytest.mark.parametrize(
    ("kind", "seed", "dimension", "given"),
    [
        ("logistic", 4, 30, ()),
        ("slope", 2, 30, HESSIAN),
        ("slope", 3, 30, HESSIAN),
        ("inverse", 12, 5, ()),
        ("inverse", 20, 5, HESSIAN),
        ("inverse", 0, 5, BOUND),
    ],
)
def test_a_slope_that_sinks_into_the_rounding_is_no_flat(kind, seed, dimension, given):
    assert try_valley(kind, seed, dimension, given).status in ("diverged", "round_limit")


@pytest.mark.parametrize("kind", ["flat", "hinge"])
@pytest.mark.parametrize("seed", [0, 3, 4])
def test_a_true_flat_is_still_an_answer(kind, seed):
    trial = try_valley(kind, seed, 30)
    assert trial.status == "converged" and trial.error < 1e-7
    if kind == "flat":  # Newton's step may end on the very edge of a hinge's flat, which then goes unnoticed.
        assert "flat around the answer" in " ".join(trial.result.warnings)


def test_a_metric_that_has_all_but_vanished_under_a_bound_ends_in_a_verdict():
    assert try_valley("slope", 1, 5, BOUND).status in ("diverged", "round_limit")


@pytest.mark.parametrize("kind", NO_MINIMUM)
@pytest.mark.parametrize(
    ("seed", "dimension", "given"), [(0, 210, ()), (4, 210, ()), (4, 1200, ()), (2, 1200, BOUND), (3, 210, HESSIAN)]
)
def test_a_wide_valley_without_a_minimum_is_no_success(kind, seed, dimension, given):
    assert try_valley(kind, seed, dimension, given).status in ("diverged", "round_limit")


@pytest.mark.parametrize("seed", [0, 3, 4])
def test_a_floor_that_only_the_hessian_shows_is_followed_to_its_end(seed):
    trial = try_valley("weak", seed, 210, weight=1e-10)
    assert not trial.is_false and trial.error < 1e-2


@pytest.mark.parametrize(("seed", "dimension"), [(0, 210), (3, 210), (3, 1200)])
def test_a_soft_floor_with_a_strict_minimum_converges(seed, dimension):
    trial = try_valley("weak", seed, dimension, weight=1e-7)
    assert trial.status == "converged" and trial.error < 1e-7


@pytest.mark.parametrize("seed", [1, 2, 4])
def test_a_wide_flat_is_named(seed):
    trial = try_valley("flat", seed, 210)
    assert trial.status == "converged" and trial.error < 1e-7
    assert "flat around the answer" in " ".join(trial.result.warnings)


@pytest.mark.parametrize("dimension", [210, 1200])
def test_a_bowl_pays_nothing_for_the_test_of_a_valley(dimension, monkeypatch):
    monkeypatch.delattr(around, "Probes")
    monkeypatch.delattr(valley, "gradients_at")
    assert try_valley("plain", 4, dimension).status == "converged"


@pytest.mark.parametrize(("dimension", "is_partial"), [(30, False), (1200, True)])
def test_a_partial_check_says_that_it_is(dimension, is_partial):
    result = try_valley("plain", 4, dimension).result
    assert result.status == "converged"
    assert ("the check is partial" in result.message) == (result.accuracy is None) == is_partial


def test_the_advice_of_a_partial_check_finds_the_floor_that_it_missed():
    hidden = Valley("weak", 2, 1200)
    start = np.random.default_rng(0).normal(size=1200)
    result = abnet.minimize(hidden.objectives(), algorithm="tree", tol=1e-13, start=start)
    assert hidden.error(result.x) < 1e-4
