"""A first x for each agent and a falling step, against Eq. (1) in matrix form."""

import numpy as np
import pytest

import abnet
from abnet.base.text import read_starts
from tests.support.network import Network

N, P, ROUNDS, STEP, DECAY = 4, 3, 30, 0.1, 7
EDGES = [(0, 1), (1, 2), (2, 3), (3, 0), (0, 2)]
CENTRES, STARTS = np.random.default_rng(0).normal(size=(2, N, P))
PLAIN = {"precondition": "none", "step_size": STEP, "step_decay": DECAY, "starts": STARTS.tolist()}


def bowl(number):
    return P, lambda x: (1 + number) * (x - CENTRES[number])


BOWLS = [bowl(number) for number in range(N)]
BEST = np.average(CENTRES, axis=0, weights=1 + np.arange(N))


def matrix_form():
    links = np.eye(N)
    links[tuple(np.transpose(EDGES)[::-1])] = 1
    a, b = links / links.sum(axis=1, keepdims=True), links / links.sum(axis=0)
    slopes = 1 + np.arange(N)[:, None]
    x, y = [STARTS], slopes * (STARTS - CENTRES)
    for k in range(ROUNDS):
        x.append(a @ x[-1] - STEP / (1 + k / DECAY) * y)
        y = b @ (y + slopes * (x[-1] - x[-2]))
    return np.array(x)


def test_the_simulator_and_a_comparison_follow_the_matrix_form():
    found = abnet.minimize(BOWLS, graph=EDGES, tol=0, max_rounds=ROUNDS, **PLAIN)
    assert found.x == pytest.approx(matrix_form()[-1].mean(axis=0), abs=1e-12)
    (curve,) = abnet.compare(BOWLS, methods=["ab"], graphs=[EDGES], max_rounds=ROUNDS, **PLAIN).curves
    assert curve.residuals == pytest.approx(np.linalg.norm(matrix_form() - BEST, axis=2).mean(axis=1), abs=1e-12)


def test_a_network_follows_the_matrix_form(tmp_path):
    agents = {f"a{i}": {"objective": f"{__name__}:bowl", "options": {"number": i}} for i in range(N)}
    with Network(tmp_path, agents, [(f"a{i}", f"a{j}") for i, j in EDGES]).up() as network:
        result = network.fit(tol=0, max_rounds=ROUNDS, trace=1, **PLAIN)
    assert np.array(result["trace"]["x"]) == pytest.approx(matrix_form(), abs=1e-12)


@pytest.mark.parametrize("starts", [CENTRES, 1e6 * STARTS], ids=["own optima", "far"])
@pytest.mark.parametrize("settings", [{}, {"precondition": "none"}, {"step_decay": 1000}, {"algorithm": "add-opt"}])
def test_an_automatic_step_converges_from_any_starts(starts, settings):
    found = abnet.minimize(BOWLS, graph=EDGES, starts=starts + 1e-15, **settings)
    assert found.success and found.finished_by != "tree" and found.x == pytest.approx(BEST, rel=1e-6)


def test_starts_of_a_model_are_on_the_columns_own_scale():
    random = np.random.default_rng(0)
    tables = [(random.normal(50, 10, (30, 2)), random.normal(size=30)) for _ in range(N)]
    result = abnet.fit(tables, family="linear", starts=STARTS, trace=1)
    assert np.array(result.trace.x[0]) == pytest.approx(STARTS, abs=1e-12)
    assert result.coefficients == pytest.approx(abnet.fit(tables, family="linear").coefficients, rel=1e-7)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"starts": STARTS[1:]}, "4 agents, but"),
        ({"starts": STARTS[:, 1:]}, "has 2 values"),
        ({"starts": [[1.0], [1.0, 2.0]]}, "same length"),
        ({"starts": STARTS * np.nan}, "finite"),
        ({"starts": STARTS, "algorithm": "tree"}, "takes no"),
        ({"step_decay": 5, "algorithm": "newton"}, "takes no"),
        ({"step_decay": 0}, "step_decay"),
    ],
)
def test_what_cannot_be_honoured_is_refused(settings, cause):
    with pytest.raises(abnet.InputError, match=cause):
        abnet.minimize(BOWLS, graph=EDGES, **settings)


@pytest.mark.parametrize("text", ["[[1.5, 2],\n[3, 4]]", "1.5,2\r\n3,4\r\n\r\n", "# x\n1.5 2\n3 4", '"1,5";2\n3;4\n;'])
def test_a_file_of_starts_is_read_as_people_save_it(text, tmp_path):
    (tmp_path / "starts").write_text(text, encoding="utf-8-sig")
    assert read_starts(tmp_path / "starts") == [[1.5, 2], [3, 4]]
