"""`split` on seeded problems with several ties, against their pooled answers."""

import cvxpy as cp
import pytest

import abnet
from tests.support.economies import try_seed
from tests.support.subproblems import least


@pytest.mark.parametrize("seed", [*range(25), 247, 697])  # In the last two, some towns see no goods even at the answer.
def test_ties_that_are_idle_at_first_do_not_hold_a_run_back(seed):
    trial = try_seed(seed)
    assert not trial.is_false
    assert trial.status in ("converged", "infeasible")
    assert trial.solves < 300


@pytest.mark.parametrize("seed", [35, 60, 75, 150, 205])
def test_a_market_that_is_changed_until_nobody_trades_still_ends(seed):
    trial = try_seed(seed, tol=1e-4, again=True)
    assert not trial.is_false
    assert trial.status == "converged"


@pytest.mark.parametrize("kind", ["balance", "limit"])
def test_a_good_that_costs_more_than_it_is_worth_is_not_traded(kind):
    sold = cp.Variable(nonneg=True)
    bought = cp.Variable(nonneg=True)
    seller = abnet.Subproblem(least(3 * sold, sold <= 5), **{kind: {"good": -sold}})
    buyer = abnet.Subproblem(least(-2 * bought, bought <= 4), **{kind: {"good": bought}})
    found = abnet.minimize([seller, buyer], max_rounds=50)
    assert found.status == "converged"
    assert found.value == pytest.approx(0, abs=1e-8)
