"""Links that come and go."""

import numpy as np
import pytest

import abnet
from abnet.core.graphs.uptime import LinkSchedule
from abnet.core.protocol.frames import HEADER
from abnet.core.protocol.masking import SEED_BYTES
from tests.core.methods.test_methods import ROUNDS, UNBALANCED, N, P, g, trajectory, uniform
from tests.support.cases import ABSENT, CASES, case_arguments, worst_error
from tests.support.tables import clinic


def test_time_varying_ab_equals_its_matrix_form_keeps_lemma_2_and_sends_nothing_on_unused_edges():
    states, result = trajectory(UNBALANCED, step_size=0.004, link_uptime=0.6, seed=5)
    used = [[e for e in UNBALANCED if LinkSchedule(0.6, 5).is_used(*e, k)] for k in range(1, ROUNDS + 1)]
    mixed = x = np.zeros((N, P))
    y = g(x)
    for (found_x, found_y), edges in zip(states, used, strict=True):
        (a, b), new = uniform(edges), mixed - 0.004 * y
        x, mixed, y = new, a @ new, b @ (y + g(new) - g(x))
        assert max(abs(found_x - x).max(), abs(found_y - y).max()) < 1e-12
        assert abs(found_y.sum(axis=0) - g(found_x).sum(axis=0)).max() < 1e-12
    frames = sum(map(len, used))
    assert frames / ROUNDS / len(UNBALANCED) == pytest.approx(0.6, abs=0.08)
    assert result.cost.edge_bytes == frames * (HEADER.size + 16 * P) + len(UNBALANCED) * (HEADER.size + SEED_BYTES)


@pytest.mark.skipif(not CASES, reason=ABSENT)
@pytest.mark.parametrize("uptime", [0.9, 0.6, 0.3])
def test_bank_converges_untuned(uptime):
    paths, options = case_arguments("bank")
    result = abnet.fit(paths, **options, link_uptime=uptime, seed=1)
    assert result.status == "converged" and "stalled" not in result.message and result.rounds < 200 / uptime**1.5
    assert worst_error(result.coefficients, CASES["bank"]["coefficients"]) < 1e-6


@pytest.mark.parametrize("algorithm", ["ab", "add-opt", "push-diging"])
def test_the_seed_fixes_the_path_and_not_the_answer(algorithm):
    one, again, other = (
        abnet.fit(clinic(300), agents=4, target="sick", algorithm=algorithm, link_uptime=0.5, seed=seed)
        for seed in (1, 1, 2)
    )
    assert one.coefficients == again.coefficients != other.coefficients and one.status == "converged"
    assert one.coefficients == pytest.approx(other.coefficients, rel=1e-9)


@pytest.mark.parametrize("algorithm", ["frost", "extra", "dextra", "gradient-tracking", "newton"])
def test_a_method_that_needs_a_fixed_graph_says_so(algorithm):
    with pytest.raises(abnet.InputError, match="cannot work on a changing graph"):
        abnet.fit(clinic(), agents=2, target="sick", algorithm=algorithm, link_uptime=0.5)


def test_compare_draws_several_uptimes_and_takes_newton_as_a_baseline(cli, tmp_path):
    done = cli(
        "compare",
        "--methods",
        "ab,newton,tree",
        "--graphs",
        "complete",
        "--agents",
        3,
        "--link-uptime",
        "1,0.4",
        "--out",
        tmp_path,
    )
    rounds = {
        tuple(row.split(",")[:2]): int(row.split(",")[3])
        for row in (tmp_path / "summary.csv").read_text().splitlines()[1:]
    }
    assert done.status == 0 and (tmp_path / "uptimes.html").exists() and rounds["newton", "complete"] < 6
    assert rounds["tree", "complete"] == 2 * rounds["newton", "complete"]
    assert rounds["ab", "complete"] == rounds["ab", "complete at uptime 1"] < rounds["ab", "complete at uptime 0.4"]
