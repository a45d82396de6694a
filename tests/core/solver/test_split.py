import re
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

import abnet
from abnet.core.objectives import conic
from abnet.core.objectives.terms import CvxpyTerm
from tests.support.subproblems import least, plant, plants, pooled, radios, shippers, surveyors


def solve(parts, **settings):
    return abnet.minimize(parts, **{"graph": "ring", "tol": 1e-6} | settings)


@pytest.mark.parametrize("money", [1e-6, 1, 1e6])
@pytest.mark.parametrize("family", [plants, shippers, surveyors, radios])
def test_the_cost_and_the_prices_are_the_pooled_ones_in_any_units(family, money):
    found = solve(family(money))
    value, prices = pooled(family())
    assert (found.status, found.finished_by) == ("converged", "split") and 0 < found.cost.solves < 200
    assert found.value / money == pytest.approx(value, rel=1e-5)
    assert found.prices.keys() == prices.keys()
    for name, price in prices.items():
        assert np.array(found.prices[name]) / money == pytest.approx(price, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("units", [(1, 1e6, 1), (1, 1e-6, 1), (1e-9, 1, 1), (1e-6, 1e6, 1e6), (1e6, 1e6, 1e6)])
@pytest.mark.parametrize("kind", ["equal", "balance", "limit"])
def test_the_units_of_money_ties_and_variables_change_neither_the_answer_nor_the_work(kind, units):
    def parts(money, of_tie, of_variable):
        for place in np.random.default_rng(0).normal(2, 1, (4, 3)):
            x = cp.Variable(3) / of_variable
            cost = cp.norm(x - place) + cp.sum_squares(x) / 10
            yield abnet.Subproblem(least(money * cost, x >= -1), **{kind: {"x": of_tie * (x - 1)}})

    found = solve(list(parts(*units)))
    assert found.success and found.value / units[0] == pytest.approx(pooled(list(parts(1, 1, 1)))[0], rel=1e-5)
    assert found.rounds < 2 * solve(list(parts(1, 1, 1))).rounds


@pytest.mark.parametrize("wrong_by", [1e-14, 1e14])
@pytest.mark.parametrize("family", [plants, shippers, surveyors, radios])
def test_a_first_step_that_is_far_off_costs_rounds_and_never_the_answer(family, wrong_by, monkeypatch):
    fixed = property(lambda _: wrong_by, lambda *_: None)
    monkeypatch.setattr(conic.ConicProblem, "natural_stiffness", fixed, False)
    found = solve(family())
    assert found.success and found.value == pytest.approx(pooled(family())[0], rel=1e-5)


@pytest.mark.parametrize("far", [1e6, 1e9])
def test_a_far_bound_changes_nothing(far):
    def part(number):
        x = cp.Variable(2)
        cost = cp.sum_squares(x) / 2 - number * cp.sum(x)
        return abnet.Subproblem(least(cost, cp.abs(x) <= far), equal={"x": x}, limit={"all": cp.sum(x) - far})

    found = solve([part(number) for number in (1, 2, 6)])
    assert found.success and found.shared["x"] == pytest.approx([3, 3], rel=1e-5)


@pytest.mark.parametrize("least_cost", [0, 1])
def test_a_limit_that_does_not_bind_has_no_price_and_takes_no_time(least_cost):
    def part(wanted):
        x = cp.Variable(3)
        return abnet.Subproblem(least(cp.sum_squares(x - wanted), x >= wanted + least_cost), limit={"x": x - 10})

    found = solve([part(wanted) for wanted in range(3)], tol=1e-8)
    assert found.success and found.rounds < 3 and found.prices["x"] == [0, 0, 0]
    assert found.value == pytest.approx(9 * least_cost, abs=1e-8)


def test_plans_that_cost_nothing_need_only_meet_the_ties():
    x = cp.Variable(3)
    rows = np.random.default_rng(0).normal(3, 1, (3, 4, 3))
    found = solve([abnet.Subproblem(least(cp.sum(cp.pos(1 - own @ x))), equal={"x": x}) for own in rows])
    assert found.success and (rows @ found.shared["x"]).min() > 1 - 1e-5


def test_a_constant_cost_excuses_no_error():
    x = cp.Variable()
    found = solve([abnet.Subproblem(least(cost), equal={"x": x}) for cost in (1e12 + cp.abs(x - 3), (x - 7) ** 2)])
    assert found.success and found.shared["x"] == pytest.approx(6.5, rel=1e-5) and found.value > 1e12


def test_each_agent_is_left_with_its_plan_and_is_told_once():
    told = []
    parts = [plant(number, finish=lambda: told.append(parts[0].problem.var_dict["made"].value)) for number in range(3)]
    found = solve(parts)
    made = sum(part.problem.var_dict["made"].value for part in parts)
    assert abs(made - [90, 135, 60]).max() == pytest.approx(found.violation, abs=1e-9) and found.violation < 1e-3
    assert len(told) == 3 and told[0] is not None


def test_agreed_values_keep_their_shapes():
    parts = surveyors()
    found = solve(parts)
    assert found.shared["angle"] == pytest.approx(0.0015, rel=1e-5)
    assert found.shared["corners"] == pytest.approx(parts[2].equal["corners"].value, rel=1e-5)


def test_a_plain_objective_stands_beside_subproblems():
    x = cp.Variable(2)
    told = []
    bowl = abnet.Objective(2, lambda x: x - [3, 4], value=lambda x: sum((x - [3, 4]) ** 2) / 2, finish=told.append)
    found = solve([bowl, abnet.Subproblem(least(cp.norm1(x), x[0] <= 1), equal={"x": x})])
    assert found.shared["x"] == pytest.approx([1, 3], rel=1e-5) and found.value == pytest.approx(6.5, rel=1e-5)
    assert told == [pytest.approx([1, 3], rel=1e-5)]


def test_sets_and_proxes_alone_are_solved():
    disc = abnet.Objective(2, project=lambda x: x / max(1, np.linalg.norm(x)))
    slope = abnet.Objective(2, prox=lambda x, step: x + step * np.array([3, 4]))
    found = solve([disc, slope, abnet.Objective(2, upper=[None, 0.6])], algorithm="split")
    assert found.success and found.x == pytest.approx([0.8, 0.6], rel=1e-5) and found.cost.gradients == 0


@pytest.mark.parametrize("kind", ["equal", "balance", "limit"])
def test_ties_that_cannot_be_met_are_named(kind):
    def part(lowest):
        x, easy = cp.Variable(), cp.Variable()
        ties = {kind: {"hard": x, "easy": easy}}
        return abnet.Subproblem(least(x + cp.square(easy - lowest), x >= lowest, x <= lowest + 1), **ties)

    found = solve([part(0.5), part(2)])
    assert (found.status, found.value, found.prices) == ("infeasible", None, None) and found.rounds < 200
    assert '"hard"' in found.message and "easy" not in found.message


def test_a_tie_that_can_only_just_be_met_is_not_infeasible():
    found = solve([plant(number, demand=[60, 59.999, 21]) for number in range(3)])
    assert found.success


def test_a_pushed_solve_that_goes_wrong_is_no_proof_that_the_ties_cannot_be_met(monkeypatch):
    pushes = []

    def against_the_push(term, solved, push, scales):
        pushes.append(push)
        return term._shared(solved) + 1e-3 * scales * np.sign(push)

    monkeypatch.setattr(CvxpyTerm, "nearest", against_the_push)
    found = solve([plant(number, demand=[60, 59.999, 21]) for number in range(3)])
    assert found.success and pushes


def trade(kind="balance", extra_cost=lambda made: 0, bounds=lambda made: [], unit=1):
    """Return a seller at the price 1 and a buyer at the price 2."""
    made, bought = cp.Variable(2, nonneg=True), cp.Variable(2, nonneg=True)
    seller = least(cp.sum(made) / unit + extra_cost(made), *bounds(made))
    buyer = least(-2 * cp.sum(bought) / unit, bought[1] <= unit)
    supply = made if kind == "equal" else -made
    return [abnet.Subproblem(seller, **{kind: {"x": supply}}), abnet.Subproblem(buyer, **{kind: {"x": bought}})]


@pytest.mark.parametrize("unit", [1e-5, 1, 1e5])
@pytest.mark.parametrize("kind", ["equal", "balance", "limit"])
def test_a_total_cost_with_no_minimum_diverges_early(kind, unit):
    found = solve(trade(kind, unit=unit))
    assert (found.status, found.value) == ("diverged", None)
    assert found.rounds < 100


def test_plain_terms_with_no_minimum_diverge_too():
    slope = abnet.Objective(2, lambda x: np.array([1.0, x[1]]))
    kink = abnet.Objective(2, prox=lambda x, step: x - x.clip(-step / 2, step / 2))
    assert solve([slope, kink], algorithm="split").status == "diverged"


@pytest.mark.parametrize(
    "far",
    [
        {"bounds": lambda made: [made <= 1e9]},
        {"bounds": lambda made: [cp.norm(made) <= 1e9]},
        {"extra_cost": lambda made: 3 * cp.sum(cp.pos(made - 1e9))},
        {"extra_cost": lambda made: 1e-7 * cp.sum_squares(made)},
    ],
)
def test_a_minimum_that_is_only_far_away_is_not_called_none(far):
    assert solve(trade(**far), max_rounds=60).status in ("converged", "round_limit")


X = cp.Variable(2)


@pytest.mark.parametrize(
    ("problem", "ties", "cause"),
    [
        (least(cp.sum(X), X >= 1, X <= 0), {"equal": {"x": X}}, "infeasible by itself"),
        (least(cp.Variable()), {"equal": {"x": X}}, "unbounded"),
        (least(-cp.norm(X)), {"equal": {"x": X}}, "not convex"),
        (least(cp.Variable(integer=True) ** 2), {"equal": {"x": X}}, "integer"),
        (least(0), {"equal": {"x": cp.Variable(3)}}, "shape"),
        (least(0), {"balance": {"x": X}}, "`balance`"),
        (least(0), {"equal": {"x": X, "y": X}}, 'gives "y" to `equal`'),
        (least(0), {"equal": {"x": cp.abs(X)}}, "affine"),
        (least(0), {"equal": {"x": X}, "limit": {"z": X <= 1}}, "without == or <="),
        (least(cp.Parameter(name="p") * X[0]), {"equal": {"x": X}}, '"p" has no value'),
        (least(0), {"equal": {"x": X}, "inputs": ["q"]}, 'no parameter "q"'),
        (cp.Minimize(0), {"equal": {"x": X}}, "needs a cvxpy.Problem"),
    ],
)
def test_a_bad_subproblem_is_named_with_its_agent(problem, ties, cause):
    good = abnet.Subproblem(least(cp.sum_squares(X)), equal={"x": X})
    with pytest.raises(abnet.InputError, match=re.escape(cause)) as raised:
        solve({"north": good, "east": good, "south": abnet.Subproblem(problem, **ties)})
    assert "south" in str(raised.value)


def test_a_local_solver_that_fails_is_named(monkeypatch):
    monkeypatch.setattr(conic, "_EXACT", {"max_iter": 1})
    monkeypatch.setattr(conic, "_CAUTIOUS", {"max_iter": 1})
    with pytest.raises(abnet.AbnetError, match=r"agent\d.*local solver failed"):
        solve(plants())


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"algorithm": "tree"}, "solved by split"),
        ({"step_size": 0.1}, "solved by split"),
        ({"l2": 1}, "no l2"),
        ({"l1": 1}, "no l1"),
        ({"parameters": {"most": 5}}, 'No agent lists "most"'),
        ({"parameters": {"demand": [1, 2]}}, 'does not suit its parameter "demand"'),
        ({"parameters": {"demand": "high"}}, "finite number"),
    ],
)
def test_settings_that_cannot_hold_are_refused(settings, cause):
    with pytest.raises(abnet.InputError, match=cause):
        solve(plants(), **settings)


def test_parameters_hold_for_one_run_and_a_start_saves_solves(tmp_path):
    parts = plants()
    first = solve(parts)
    (tmp_path / "later.json").write_text('{"demand": [30.2, 45.1, 20.3]}')
    (tmp_path / "first.json").write_text(first.model_dump_json())
    later = solve(parts, parameters=tmp_path / "later.json", start=tmp_path / "first.json")
    assert later.value == pytest.approx(pooled([plant(i, demand=[30.2, 45.1, 20.3]) for i in range(3)])[0], rel=1e-5)
    assert later.cost.solves < first.cost.solves and solve(parts, start=first).cost.solves == 1
    assert solve(parts).coefficients == first.coefficients


def test_a_run_that_is_cut_short_leaves_its_best_plan_and_does_not_finish():
    parts = [plant(number, finish=pytest.fail) for number in range(3)]
    errors = []
    for rounds in range(1, 6):
        found = solve(parts, max_rounds=rounds)
        made = sum(part.problem.var_dict["made"].value for part in parts)
        assert (found.status, found.rounds) == ("round_limit", rounds) and "best plan" in found.message
        assert abs(made - [90, 135, 60]).max() == pytest.approx(found.violation)
        errors.append(found.accuracy)
    assert errors == sorted(errors, reverse=True)


def test_a_run_without_a_tolerance_goes_along_the_edges_too():
    found = solve(plants(), tol=0, max_rounds=5, trace=1)
    assert found.lead and found.rounds == 5 and np.shape(found.trace.x) == (6, 3, 3)


def test_cvxpy_is_loaded_only_when_it_is_used():
    code = "import abnet, sys; abnet.Subproblem; abnet.minimize([(1, lambda x: x)]); print('cvxpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


@pytest.mark.parametrize("leak", [0, 1e-4])
@pytest.mark.parametrize("kind", ["equal", "balance", "limit"])
def test_a_chain_whose_first_links_are_hardly_in_use_at_first_is_solved(kind, leak):
    def stage(number):
        made = cp.Variable(nonneg=True)
        ties = {f"link{number - 1}": 2 * made + leak * (number == 1)} if number else {}
        if number == 5:
            return abnet.Subproblem(least(made, made >= 20), **{kind: ties})
        ties[f"link{number}"] = made if kind == "equal" else -made
        return abnet.Subproblem(least(made), **{kind: ties})

    found = solve([stage(number) for number in range(6)], max_rounds=200)
    assert found.status == "converged"
    assert found.value == pytest.approx(20 * 63, rel=1e-5)
