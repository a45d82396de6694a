"""Each steering rule alone, on made-up residuals."""

import numpy as np
import pytest

from abnet.base import limits
from abnet.core.objectives.coordinates import Coordinates
from abnet.core.result import CHANGE, TRACKER
from abnet.core.solver.control import schedule
from abnet.core.solver.control.accuracy import Accuracy
from abnet.core.solver.control.curvature import TotalCurvature
from abnet.core.solver.control.stability import Stability
from abnet.core.solver.control.step import StepSize
from abnet.core.solver.control.tuning import Tuning

ZERO, ONES = np.zeros(2), np.ones(2)


def rounds(trackers, change=1.0):
    residuals = np.zeros((len(trackers), 4))
    residuals[:, TRACKER], residuals[:, CHANGE] = trackers, change
    return residuals


def stability():
    return Stability(first_level=1, best_level=1, good_point=ZERO)


@pytest.mark.parametrize(("last", "blew_up"), [(100, False), (1e6, True), (np.nan, True)])
def test_a_blow_up(last, blew_up):
    assert stability().blew_up(rounds([1, last])) == blew_up


def test_a_level_gradient_is_progress_only_on_a_straight_path():
    assert stability().improved(rounds([1.1] * 10), moved=10)
    assert not stability().improved(rounds([1.1] * 10), moved=1)


@pytest.mark.parametrize(
    ("change", "waited", "automatic", "unstable"),
    [(1, 5, True, True), (1, 3, True, False), (1, 5, False, False), (1e-12, 50, True, False)],
)
def test_circling_is_unstable_after_a_wait_and_above_rounding(change, waited, automatic, unstable):
    rule, residuals = stability(), rounds([2] * 10, change)
    rule.blew_up(residuals)
    assert rule.is_unstable(residuals, ZERO, 1.0, waited, automatic) == unstable


def test_the_step_recovers_and_each_relapse_doubles_the_wait():
    step, seen = StepSize(tuning=Tuning(step_size=8, rate=1), ranges=np.ones((1, 3))), []
    for change in [step.shorten, step.lengthen, step.lengthen, step.shorten, *[step.lengthen] * 4]:
        change()
        seen.append(step.value)
    assert seen == [4, 4, 8, 4, 4, 4, 4, 8]
    assert not all(step.shorten() for _ in range(50))


@pytest.mark.parametrize(
    ("hessian", "is_good_place", "preconditioner"), [(1e-9, True, 4), (1e-9, False, 1), (100, False, 0.01)]
)
def test_the_preconditioner_grows_slowly_and_shrinks_at_once(hessian, is_good_place, preconditioner):
    curvature = TotalCurvature(factor=np.eye(2), inverse_hessian_factor=np.eye(2))
    curvature.update(hessian * np.eye(2), is_good_place)
    assert curvature.factor @ curvature.factor.T == pytest.approx(preconditioner * np.eye(2))


def test_a_hessian_settles_once_it_is_steady_near_the_optimum():
    curvature, seen = TotalCurvature(factor=None, inverse_hessian_factor=ONES), []
    for error, change in [(1, 0), (1e-2, 1), (1e-2, 0.01)]:
        curvature.settle(error, change)
        seen.append(curvature.settled)
    assert seen == [False, False, True]


def test_a_diagonal_hessian_that_understates_the_error_is_corrected():
    accuracy, curvature = (
        Accuracy(point=ONES, gradient=ZERO, error=1),
        TotalCurvature(factor=None, inverse_hessian_factor=ONES),
    )
    assert accuracy.estimate(1e-3 * ONES, 0.0, curvature, ONES, Coordinates()) == pytest.approx(1e-3)
    accuracy.move_to(2 * ONES, 1e-3 * ONES, ONES, ONES)  # The true curvature is 1e-3, so the error is 1 in 2.
    assert 0.5 <= accuracy.estimate(1e-3 * ONES, 0.0, curvature, ONES, Coordinates()) <= 1.01


def test_the_next_look_is_when_the_tolerance_should_be_met():
    residuals = rounds(np.exp(-0.1 * np.arange(60)))
    assert schedule.once_settled(5, 60, np.exp(3.95), 0.2, residuals) == 41
    assert schedule.once_settled(5, 60, np.exp(3.95), 0.2, residuals[:10]) == 21
    assert schedule.once_settled(5, 10**6, None, 0.2, None) == limits.GRANT_ROUNDS
    assert schedule.while_unsettled(10, 0) < schedule.while_unsettled(10, 600)
