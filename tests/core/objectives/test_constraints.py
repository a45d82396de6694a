"""Sets, constraints and prox terms that only one agent knows."""

import numpy as np
import pytest

import abnet
from tests.support.constrained import try_seed

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def ball(centre, radius):
    return lambda x: centre + (x - centre) * radius / max(np.linalg.norm(x - centre), radius)


def below(normal, level):
    return lambda x: x - max(x @ normal - level, 0) * np.array(normal) / np.dot(normal, normal)


def sites(*members, centres=([1, 2], [3, 0], [2, 1]), heights=1):
    """Without any members, the optimum is (2, 1)."""
    members = [*members, {}, {}, {}]
    return [
        {"dimension": 2, "gradient": lambda x, c=c: heights * (x - c)} | own
        for c, own in zip(centres, members, strict=False)
    ]


def answer(result):
    assert result.status == "converged", result.message
    assert result.accuracy <= 1e-8 and result.violation < 1e-7
    return list(result.coefficients.values())


@pytest.mark.takeover
def test_seeded_problems_agree_with_scipy_in_a_few_times_the_rounds():
    results, errors, free = zip(*map(try_seed, range(9)), strict=True)
    assert {result.status for result in results} == {"converged"} and max(errors) < 1e-6
    assert np.median([result.rounds / other.rounds for result, other in zip(results, free, strict=True)]) <= 5


ONE = {"constraints": lambda x: [x.sum() - 1, 1 - x.sum()], "jacobian": lambda x: [[1, 1], [-1, -1]]}
SHRINK = {"prox": lambda x, step: x - x.clip(-step, step)}
EXACT = {
    "a set": (sites({"project": ball(0, 1)}), np.array([2, 1]) / 5**0.5),
    "an equation": (sites(ONE), [1, 0]),
    "a prox": (sites({}, SHRINK), [5 / 3, 2 / 3]),
    "all at once, beside bounds": (sites(ONE | SHRINK | {"project": ball(0, 2)}, {"lower": [-9, 0.25]}), [0.75, 0.25]),
    "a set that is not touched": (sites({"project": ball(0, 100)}), [2, 1]),
    "an answer of 0": (sites({"project": lambda x: x.clip(max=0)}), [0, 0]),
    "mixed scales": (sites({"project": below([0, 1], 0.5)}, heights=np.array([1e6, 1e-2])), [2, 0.5]),
}


@pytest.mark.parametrize("name", EXACT)
@pytest.mark.parametrize("algorithm", ["ab", "tree", "newton"])
def test_the_answer_is_exact(name, algorithm):
    given, expected = EXACT[name]
    result = abnet.fit(given, graph="ring", algorithm=algorithm, trace=1)
    assert answer(result) == pytest.approx(expected, abs=3e-8)
    assert result.trace.rounds == result.residuals.round == list(range(result.rounds + 1))


@pytest.mark.parametrize("settings", [{"algorithm": "push-pull"}, {"precondition": "none"}, {"link_uptime": 0.7}])
def test_other_methods_and_changing_links_keep_to_them_too(settings, patient_ab):
    given, expected = EXACT["a set"]
    assert answer(abnet.fit(given, graph="ring", **settings)) == pytest.approx(expected, abs=3e-8)


def test_a_linear_programme():
    given = [
        {"dimension": 2, "gradient": lambda x: [-1, 0], "project": below([1, 2], 4)},
        {"dimension": 2, "gradient": lambda x: [0, -1], "project": below([3, 1], 7)},
    ]
    assert answer(abnet.fit(given)) == pytest.approx([2, 1], abs=1e-8)


@pytest.mark.takeover
@pytest.mark.parametrize(
    ("members", "violation"),
    [
        (({"project": ball([0, 0], 1)}, {"project": ball([5, 0], 1)}), 1.5),
        (({"project": below([1, 0], 0)}, {"project": below([-1, 0], -1e-4)}), 5e-5),
        (({"project": ball(0, 1)}, {"lower": 2}), 8**0.5 - 1),
        (({"constraints": lambda x: x @ x + 1, "jacobian": lambda x: 2 * x},), 1),
    ],
)
def test_sets_with_no_common_point_are_infeasible(members, violation):
    result = abnet.fit(sites(*members), graph="ring")
    assert (result.status, result.coefficients) == ("infeasible", None) and "agent0" in result.message
    assert result.violation == pytest.approx(violation, rel=1e-2)


@pytest.mark.takeover
def test_sets_that_only_touch_give_no_wrong_answer():
    result = abnet.fit(sites({"project": ball([0, 0], 1)}, {"project": ball([2, 0], 1)}), graph="ring")
    error = np.linalg.norm(np.array(list(result.coefficients.values())) - [1, 0])
    assert result.status == "round_limit" or error < 1e-7


def test_too_few_rounds_are_no_success():
    result = abnet.fit(EXACT["a set"][0], graph="ring", max_rounds=20)
    assert (result.status, result.rounds) == ("round_limit", 20) and "max_rounds" in result.message


@pytest.mark.parametrize(
    ("member", "settings", "cause"),
    [
        ({"constraints": np.sum}, {}, "no `jacobian`"),
        ({"project": 1}, {}, "`project` must be a function"),
        ({"project": np.sum}, {}, r"project returned an array of shape \(\)"),
        (ONE | {"jacobian": lambda x: [1, 1]}, {}, r"jacobian returned an array of shape \(2,\), not \(2, 2\)"),
        (ONE, {"tol": 0}, "tol is 0"),
        (ONE | {"advance": print}, {}, "moves"),
    ],
)
def test_what_cannot_be_done_is_named(member, settings, cause):
    with pytest.raises(abnet.AbnetError, match=cause):
        abnet.fit(sites(member), **settings)
