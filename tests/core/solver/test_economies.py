"""`split` on seeded problems with several ties, against their pooled answers."""

import pytest

from tests.support.economies import try_seed


@pytest.mark.parametrize("seed", [*range(25), 247, 697])  # In the last two, some towns see no goods even at the answer.
def test_ties_that_are_idle_at_first_do_not_hold_a_run_back(seed):
    trial = try_seed(seed)
    assert not trial.is_false
    assert trial.status in ("converged", "infeasible")
    assert trial.solves < 300
