"""Verdicts where a flat, a tail or a slope lies askew to all the coefficients."""

import pytest

from tests.support.valleys import try_valley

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
