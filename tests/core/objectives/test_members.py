"""No member of an objective is dropped or misread in silence."""

import traceback

import numpy as np
import pytest
from scipy.sparse import csr_array

import abnet

PLAIN = {"dimension": 2, "gradient": lambda x: x - [4.0, 2.0]}
ROWS = np.array([[1.0, 0.5], [0.0, 1.0]])
BELOW = {"constraints": lambda x: ROWS @ x - [1, 9], "jacobian": lambda x: ROWS}
ON_THE_EDGE = np.array([4, 2]) - 4 / 1.25 * ROWS[0]


def answer(result):
    assert result.status == "converged"
    return list(result.coefficients.values())


def as_object(**members):
    return type("Own", (), {name: staticmethod(m) if callable(m) else m for name, m in (PLAIN | members).items()})()


@pytest.mark.parametrize(
    "members",
    [
        {"bounds": [(0, 1), (0, 1)]},
        {"Upper": 1},
        {"upper_bounds": [1, 1]},
        {"lb": 5},
        {"projet": np.negative},
        {"proximal": min},
        {"constraint": np.negative, "jacobian": np.diag},
        {"constraints": [{"type": "ineq", "fun": np.negative}]},
        {"constraints": np.negative},
        {"jacobian": np.diag},
        {"A_ub": ROWS},
        {"lower": lambda: [5, 5]},
        {"prox": lambda x: x},
    ],
)
def test_a_restriction_that_would_be_lost_is_refused_in_a_dict_and_warned_of_in_a_class(members):
    with pytest.raises(abnet.AbnetError, match=next(iter(members))):
        abnet.fit([PLAIN | members, PLAIN])
    with pytest.warns(UserWarning, match="is not used"):
        assert answer(abnet.fit([as_object(**members), PLAIN])) == pytest.approx([4, 2])


@pytest.mark.parametrize("label", [{"power": 3.0}, {"project": "Apollo"}, {"project_id": 7}, {"hess": np.diag}])
def test_any_other_key_gets_only_a_warning(label):
    with pytest.warns(UserWarning, match=next(iter(label))):
        assert answer(abnet.fit([PLAIN | label, PLAIN])) == pytest.approx([4, 2])


@pytest.mark.parametrize(
    "helper",
    [{"project": lambda x: ROWS @ x}, {"project": lambda x: x.sum()}, {"project": lambda table: table["x"]}]
    + [{name: other} for name in ("project", "constraints", "advance", "finish") for other in (3, lambda: None)],
)
def test_a_member_of_a_class_that_means_something_else_is_passed_over(helper):
    with pytest.warns(UserWarning, match=f"`{next(iter(helper))}` is not used"):
        result = abnet.fit([as_object(**helper), PLAIN])
    assert answer(result) == pytest.approx([4, 2])
    assert result.members["agent0"] == ["dimension", "gradient"]


def test_the_result_says_which_restrictions_were_used():
    result = abnet.fit([PLAIN, as_object(project=lambda x: x.clip(max=1))], algorithm="newton")
    assert answer(result) == pytest.approx([1, 1])
    assert "Used `project` of agent agent1." in str(result)


@pytest.mark.parametrize("jacobian", [ROWS.T, -ROWS, ROWS[::-1], 0 * ROWS])
def test_a_jacobian_that_contradicts_its_constraints_is_refused(jacobian):
    with pytest.raises(abnet.AbnetError, match="jacobian is not the gradient"):
        abnet.fit([PLAIN | BELOW | {"jacobian": lambda x: jacobian}, PLAIN])


@pytest.mark.parametrize("jacobian", [ROWS, 2 * ROWS, csr_array(ROWS)])
def test_a_jacobian_may_be_scaled_or_sparse(jacobian):
    own = PLAIN | BELOW | {"jacobian": lambda x: jacobian, "hessian": lambda x: csr_array(np.eye(2))}
    assert answer(abnet.fit([own, PLAIN], algorithm="newton")) == pytest.approx(ON_THE_EDGE)


def test_a_restriction_needs_no_gradient():
    assert answer(abnet.fit([{"dimension": 2, **BELOW}, PLAIN], algorithm="newton")) == pytest.approx(ON_THE_EDGE)
    with pytest.raises(abnet.AbnetError, match="a function `gradient`"):
        abnet.fit([{"dimension": 2}, PLAIN])


def test_an_error_keeps_its_traceback():
    def faulty(x):
        return x[7]

    with pytest.raises(abnet.AbnetError) as caught:
        abnet.fit([PLAIN, (2, faulty)])
    assert "return x[7]" in "".join(traceback.format_exception(caught.value))


def test_a_setting_of_tables_beside_objectives_is_warned_of():
    with pytest.warns(UserWarning, match="family had no effect"):
        abnet.fit([PLAIN, PLAIN], family="poisson")
