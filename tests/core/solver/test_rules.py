"""Each steering rule alone, on made-up residuals or on the state that a run has left."""

import numpy as np
import pytest

import abnet
from abnet.base import limits
from abnet.core.objectives.coordinates import Coordinates
from abnet.core.protocol.messages import Widen
from abnet.core.result import CHANGE, TRACKER
from abnet.core.solver import stopping
from abnet.core.solver.control import schedule
from abnet.core.solver.control.controller import Controller
from abnet.core.solver.control.stability import Stability
from abnet.core.solver.control.stagnation import Stagnation
from abnet.core.solver.control.state import Accuracy, TotalCurvature
from abnet.core.solver.control.step import StepSize
from abnet.core.solver.control.tuning import Tuning
from abnet.core.solver.evidence import is_trusted
from abnet.research import paper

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


def test_a_hessian_is_worth_a_new_tuning_only_while_it_moves_a_little():
    curvature = TotalCurvature(factor=ONES, inverse_hessian_factor=ONES)
    assert [curvature.is_worth_retuning(change) for change in (0.001, 0.1, 5)] == [False, True, False]
    step = StepSize(tuning=Tuning(step_size=8, rate=1), ranges=np.ones((1, 3)))
    assert [step.is_stale(factor * step.ranges, has_momentum=False) for factor in (1.05, 1.5)] == [False, True]


def test_a_measured_error_corrects_the_later_estimates():
    accuracy, curvature = Accuracy(point=ONES, gradient=ZERO), TotalCurvature(factor=None, inverse_hessian_factor=ONES)
    accuracy.correct(50 * accuracy.estimate(1e-3 * ONES, 0.0, curvature, ONES, Coordinates()))
    assert accuracy.estimate(1e-4 * ONES, 0.0, curvature, ONES, Coordinates()) == pytest.approx(5e-3)


def test_a_wide_run_saves_now_and_then():
    assert [schedule.is_checkpoint_due(*ends) for ends in [(10, 40), (40, 60), (60, 90)]] == [False, True, False]


def test_a_fit_far_worse_than_the_null_model_is_unstable():
    assert [Stability.fits_far_worse(deviance, 100) for deviance in (150, 300)] == [False, True]


def test_progress_is_judged_from_the_last_good_state():
    rule = stability()
    rule.blew_up(rounds([0.5] * 4))
    rule.accept(4, rounds([0.5] * 4), ONES)
    assert not rule.improved(rounds([0.8] * 4), moved=0) and (rule.best_round, rule.travelled) == (4, 0)
    rule.blew_up(rounds([2] * 4))
    rule.step_back(8)
    assert (rule.best_round, rule.travelled, rule.best_level) == (8, 0, 0.5)


def test_a_run_has_stalled_once_its_rounds_double_without_a_gain():
    rule = Stagnation()
    looks = [(900, 1.0), (1500, 0.5), (2900, 0.499), (3100, 0.499), (3200, 0.4)]
    assert [rule.has_stalled(round, error, ONES) for round, error in looks] == [False, False, False, True, False]


@pytest.mark.parametrize(("rounds_left", "may_arrive"), [(100, False), (9000, True)])
def test_a_slow_run_goes_on_if_it_may_yet_arrive(monkeypatch, rounds_left, may_arrive):
    def slopes(problem, point, axes, lengths, _):  # The optimum is 10 further on.
        return lengths - 10
        yield

    monkeypatch.setattr("abnet.core.solver.control.stagnation.slopes", slopes)
    with pytest.raises(StopIteration) as end:
        next(Stagnation(point=np.zeros(1)).may_arrive(None, 1000, np.ones(1), rounds_left))
    assert end.value.value == may_arrive


@pytest.fixture
def steered(monkeypatch):
    """The controller of a logistic fit, and its state, as the run has left them."""
    seen = []
    decide = Controller.decide
    monkeypatch.setattr(Controller, "decide", lambda *given: seen.append(given) or decide(*given))
    assert abnet.fit(paper.paper_data(4, rows=40), target="y", graph="ring").succeeded
    return seen[-1]


def test_the_trees_take_over_from_a_run_that_would_outlast_its_allowance(steered):
    allowance = steered[0].allowance
    assert [allowance.is_too_short_for(rate, 1e-8) for rate in (0.2, 0.01)] == [False, True]
    assert [allowance.is_overrun(*look, 1e-8) for look in [(10, 1.0), (150, 1e-6), (150, 1e-2)]] == [False, False, True]


def test_a_short_step_proves_nothing_once_the_hessian_has_faded(steered):
    controller, state, _ = steered
    factor = state.curvature.inverse_hessian_factor
    hessian = np.linalg.inv(factor @ factor.T)
    assert is_trusted(controller._problem, hessian)
    assert not is_trusted(controller._problem, 1e-14 * hessian)


def test_the_step_follows_the_curvature_and_the_graph(steered):
    controller, state, progress = steered
    tuned, even = state.step.value, state.step.ranges
    assert state.stability.best_round == state.round  # Its last interval was a good one.
    state.stability.best_level *= 10
    controller.decide(state, progress._replace(curvature_ranges=np.outer([1, 0, 0, 0], np.ones(3))))
    assert state.step.value != pytest.approx(tuned, rel=0.3)
    state.step.ranges = even
    controller.adapt(state)
    assert state.step.value == pytest.approx(tuned, rel=0.1)


def test_a_models_dear_hessian_is_not_measured_again_once_the_agents_are_near():
    random = np.random.default_rng(0)
    x = random.normal(size=(6000, 210))
    y = 1 * (random.logistic(size=6000) < x @ random.normal(size=210) / 20)
    found, exact = (abnet.fit((x, y), agents=8, algorithm=name) for name in ("ab", "newton"))
    assert found.cost.hessians == 3, "one at the start, one on the way and one at the answer"
    assert found.x == pytest.approx(exact.x, rel=1e-9)


@pytest.mark.parametrize("unit, widenings", [(1.0, 0), (2.0**-90, 1), (2.0**70, 1)])
def test_whole_shares_are_asked_for_once_and_only_in_unusual_units(monkeypatch, unit, widenings):
    asked = []
    monkeypatch.setattr("abnet.core.solver.queries.Widen", lambda: asked.append(1) or Widen())
    found = abnet.minimize([(2, lambda x, c=c: unit * (x - c)) for c in ([1.0, 2.0], [3.0, 7.0], [2.0, 0.5])])
    assert found.x == pytest.approx([2, 9.5 / 3], rel=1e-9) and len(asked) == widenings


def test_a_test_that_comes_too_early_costs_a_quadratic_no_hessian(monkeypatch):
    kinds = []
    probe = stopping.probe

    def with_one_agent_astray(problem, point, kind):
        totals, distance = yield from probe(problem, point, kind)
        kinds.append(kind)
        return totals, distance + (len(kinds) == 1)

    monkeypatch.setattr(stopping, "probe", with_one_agent_astray)
    rows = np.random.default_rng(0).normal(size=(4, 30, 5))
    assert abnet.minimize([(5, lambda x, own=own: (own @ x - 1) @ own) for own in rows]).success
    assert kinds == [None, None]
