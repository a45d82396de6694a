"""`split` on seeded problems with several ties, against their pooled answers."""

import pytest

from tests.support.economies import try_seed


@pytest.mark.parametrize("seed", [seed for seed in range(10, 40) if seed % 5 != 3])
def test_ties_that_are_idle_at_first_do_not_hold_a_run_back(seed):
    trial = try_seed(seed)
    assert not trial.is_false
    assert trial.status in ("converged", "infeasible")
    assert trial.solves < 200
