"""A verdict is true, or says that it does not know. `python -m benchmarks verdicts` tries many more problems."""

import numpy as np
import pytest

import abnet
from abnet.core.protocol.outcome import Evidence
from tests.support import convex
from tests.support.verdicts import ALGORITHMS, KINDS, try_seed

pytestmark = [pytest.mark.takeover, pytest.mark.filterwarnings("ignore::UserWarning")]
BOWL = (2, lambda x: x - [1.0, 3.0])


def test_no_verdict_on_a_slice_of_the_benchmark_is_false():
    trials = [try_seed(seed) for seed in range(360, 360 + len(KINDS) * len(ALGORITHMS))]
    assert [trial for trial in trials if trial.is_false] == []
    assert sum(trial.status == "round_limit" for trial in trials) <= 6


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_no_solver_converges_without_the_evidence(algorithm, monkeypatch):
    monkeypatch.setattr(Evidence, "is_optimal", property(lambda _: False))
    assert abnet.minimize([BOWL, BOWL], algorithm=algorithm, max_rounds=400).status == "round_limit"


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_kink_is_named_early_or_passed(algorithm):
    valley = (2, lambda x: 5 * np.sign(3 * x[0] - x[1] + 1) * np.array([3, -1]))
    found = abnet.minimize([BOWL, valley], algorithm=algorithm)
    assert found.rounds < 5000
    if found.success:
        assert found.x == pytest.approx([0.7, 3.1], rel=1e-7)
    assert "not smooth" in found.message + "".join(found.warnings)


def test_a_saddle_is_left():
    found = abnet.minimize([(2, lambda x: [x[0], x[1] ** 3 - x[1]])] * 2)
    assert abs(found.x) == pytest.approx([0, 1])


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("gradient", [lambda x: 3 * x**2, lambda x: -4 * x**3, lambda x: -np.exp(x)])
def test_neither_an_inflection_nor_the_largest_float_is_a_minimum(gradient, algorithm):
    assert abnet.minimize([(1, gradient)] * 3, algorithm=algorithm).status == "diverged"


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("power", [1, 2])
def test_a_utility_that_grows_for_ever_has_no_answer_at_its_bound(power, algorithm):
    utility = abnet.Objective(1, lambda x: -(x**-power), lower=[0])
    found = abnet.minimize([utility] * 3, algorithm=algorithm)
    assert found.status == "diverged" and found.x[0] > 1e6


@pytest.mark.parametrize("last", [lambda _: -1e-9, lambda x: -np.exp(x)])
def test_a_wide_objective_that_overflows_is_no_success(last):
    wide = abnet.Objective(3000, lambda x: np.append(x[:-1] - 1, last(x[-1])))
    assert not abnet.minimize([wide] * 2, algorithm="newton").success


@pytest.mark.parametrize("hessian", [None, lambda x: [[1.0]]])
def test_a_gradient_that_gives_out_on_the_way_down_is_no_minimum(hessian):
    cut_off = abnet.Objective(1, lambda x: np.where(x < 3.3, x - 10, np.nan), hessian=hessian)
    found = abnet.minimize([cut_off] * 2, algorithm="newton")
    assert found.status == "round_limit" and "not a finite number" in found.message


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_root_may_end_at_zero():
    found = abnet.minimize([(1, lambda x: np.sqrt(x) + 1)] * 2, algorithm="newton", start=[1.0])
    assert found.success and found.x == pytest.approx([0])


@pytest.mark.parametrize("algorithm", ["ab", "tree"])
def test_a_point_far_up_a_narrow_valley_is_no_answer(algorithm):
    found, error = convex.try_seed(569, algorithm=algorithm)
    assert found.status == "round_limit" or error < 1e-6


def test_each_coefficient_is_judged_on_its_own_scale():
    planner = abnet.Objective(2, lambda x: x - [3e9, 0.5])
    cap = abnet.Objective(2, constraints=lambda x: [x[1] - 0.02], jacobian=lambda x: [[0, 1]])
    floor = abnet.Objective(2, project=lambda x: x.clip([-np.inf, 0.03]))
    assert abnet.minimize([planner, cap]).x == pytest.approx([3e9, 0.02], rel=1e-7)
    assert abnet.minimize([planner, cap, floor]).status == "infeasible"


def test_a_prox_that_falls_for_ever_has_no_answer():
    assert not abnet.minimize([abnet.Objective(1, prox=lambda x, step: x + 2 * step)] * 2).success


@pytest.mark.parametrize("tol", [1e-15, 1e-18])
def test_a_tolerance_that_cannot_be_met_still_gives_the_best_point(tol):
    assert abnet.minimize([BOWL, (2, lambda x: 2 * x)], tol=tol).x == pytest.approx([1 / 3, 1], rel=1e-12)


def test_a_run_without_a_tolerance_claims_no_accuracy_at_a_kink():
    found = abnet.minimize([BOWL, (2, lambda x: 9 * np.sign(x))], tol=0, max_rounds=40)
    assert (found.status, found.accuracy) == ("round_limit", None)


@pytest.mark.parametrize("step", [None, 0.9])
def test_a_moving_objective_that_stiffens_is_followed_or_diverges(step):
    height = [1.0]

    def advance(round):
        height[0] = 1.0 if round < 30 else 4.0

    objective = abnet.Objective(1, lambda x: height[0] * x - 1, advance=advance)
    settings = {"step_size": step, "precondition": "none"} if step else {}
    found = abnet.minimize([objective] * 2, tol=0, max_rounds=150, **settings)
    if step:
        assert found.status == "diverged"
    else:
        assert found.x == pytest.approx(0.25, rel=1e-3)


@pytest.mark.parametrize("seed", [107, 813, 1076, 1337, 1727, 1931, 2146, 2406])
def test_noise_kinks_and_blurred_sets_in_mixed_units_give_no_false_verdict(seed):
    assert not try_seed(seed).is_false


def test_many_constraints_that_meet_at_the_answer_are_not_taken_for_noise():
    rows = np.random.default_rng(0).normal(size=(8, 12))
    both_ways = np.vstack([rows, -rows])
    best = np.linspace(1, 2, 12)
    held = abnet.Objective(
        12, lambda x: x - best, constraints=lambda x: both_ways @ (x - best), jacobian=lambda x: both_ways
    )
    found = abnet.minimize([held, (12, lambda x: x - best - rows[0])], algorithm="newton")
    assert found.success and "noise" not in found.message
    assert found.x == pytest.approx(best, rel=1e-7)


def test_the_rounding_of_many_coefficients_does_not_hide_an_answer_that_is_there():
    random = np.random.default_rng(110)
    rotation = np.linalg.qr(random.normal(size=(100, 100)))[0]
    hessian = rotation.T * np.geomspace(1, 3e-10, 100) @ rotation
    best = random.normal(size=100)
    bowl = abnet.Objective(100, lambda x: hessian @ x - hessian @ best, hessian=lambda _: hessian)
    found = abnet.minimize([bowl] * 3)
    assert found.success and abs(found.x / best - 1).max() < found.accuracy
