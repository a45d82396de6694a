"""abnet.fit and abnet.predict, and the user's own objectives and methods."""

import doctest
import runpy
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import root

import abnet
from abnet import api
from examples.push_pull import PUSH_PULL
from tests.support.tables import clinic

CENTRES = np.random.default_rng(0).normal(0, 10, (5, 3))
GRADIENTS = {
    "quadratic": lambda x, c: x - c,
    "huber": lambda x, c: np.clip(x - c, -1, 1) + 0.01 * x,
    "quartic": lambda x, c: (x - c) ** 3,
    "log-cosh": lambda x, c: np.tanh((x - c) / 3),
    "optimum at 0": lambda x, c: x - c + CENTRES.mean(axis=0),
}


def objectives(gradient):
    return [(3, lambda x, c=c: gradient(x, c)) for c in CENTRES]


def values(result):
    assert result.status == "converged"
    return np.array(list(result.coefficients.values()))


@pytest.mark.parametrize("name", GRADIENTS)
@pytest.mark.takeover
def test_a_smooth_convex_objective_needs_only_its_gradient(name):
    expected = root(lambda x: sum(GRADIENTS[name](x, c) for c in CENTRES), np.median(CENTRES, axis=0), tol=1e-12).x
    assert values(abnet.fit(objectives(GRADIENTS[name]))) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(("size", "steepness"), [(1e9, 1), (1e-9, 1e-12)])
def test_the_scale_of_an_objective_does_not_matter(size, steepness):
    found = values(abnet.fit(objectives(lambda x, c: steepness * (x - size * c))))
    assert found / size == pytest.approx(CENTRES.mean(axis=0))


def test_a_wide_ill_conditioned_objective_is_as_accurate_as_it_claims():
    curvature = np.geomspace(1, 300, 500)
    result = abnet.fit([(500, lambda x, c=c: curvature * (x - c[0])) for c in CENTRES], tol=1e-6)
    assert np.linalg.norm(values(result) / CENTRES[:, 0].mean() - 1) / np.sqrt(500) < 1e-6


def test_vectors_large_enough_for_numpy_to_reuse_temporaries():
    result = abnet.fit([(40_000, lambda x, c=c: x - c) for c in (1.0, 3.0)], tol=1e-4, max_rounds=300, step_size=0.3)
    assert abs(values(result) - 2).max() < 1e-3


@pytest.mark.takeover
def test_an_objective_with_no_minimum_never_converges():
    assert abnet.fit([(2, np.ones_like)] * 2, max_rounds=3000).status in ("round_limit", "diverged")


def test_names_a_hessian_and_a_networkx_graph():
    sites = {
        name: {"dimension": 3, "gradient": lambda x, c=c: x - c, "hessian": lambda x: np.eye(3), "names": "uvw"}
        for name, c in zip("abcde", CENTRES, strict=True)
    }
    for graph in (nx.cycle_graph("abcde", nx.DiGraph), nx.path_graph(5)):
        assert abnet.fit(sites, graph=graph).coefficients == pytest.approx(
            dict(zip("uvw", CENTRES.mean(axis=0), strict=True))
        )
    with pytest.raises(abnet.InputError, match="Agent b cannot reach agent a"):
        abnet.fit(sites, graph=nx.path_graph("abcde", nx.DiGraph))


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        ((3, lambda x: 1 / 0), "At agent agent1: .* raised ZeroDivisionError"),
        ((3, lambda x: x[:2]), r"shape \(2,\), not \(3,\)"),
        ((3, lambda x: x * np.nan), "NaN"),
        ((2, lambda x: x), "agent1 has dimension 2"),
        (clinic(), "same kind of data"),
    ],
)
def test_a_broken_objective_is_named(second, cause):
    with pytest.raises(abnet.AbnetError, match=cause):
        abnet.fit([(3, lambda x: x), second])


def test_a_users_method_is_passed_in():
    result = abnet.fit(objectives(GRADIENTS["quadratic"]), algorithm=PUSH_PULL)
    assert result.algorithm == "push-pull"
    assert values(result) == pytest.approx(CENTRES.mean(axis=0))


def test_a_misspelt_setting_gets_the_nearest():
    with pytest.raises(abnet.InputError, match='Did you mean "max_rounds"'):
        abnet.fit(clinic(), target="sick", max_round=3)


def test_predict_keeps_a_line_for_every_row(tmp_path, cli):
    table = clinic()
    table.to_csv(tmp_path / "train.csv", index=False)
    assert (
        cli("fit", tmp_path / "train.csv", "--target", "sick", "--simulate", "--out", tmp_path / "m.json").status == 0
    )
    b = abnet.fit(table, target="sick").coefficients
    (tmp_path / "new.csv").write_text(
        "CITY;dose;age;income\ngenève;0,5;40;1000\nOslo;1;40;1\nBern;;40;1\nBern;1;old;1\nBern;0;0;0\n"
    )
    done = cli("predict", tmp_path / "m.json", tmp_path / "new.csv")
    header, first, *rest, last = done.out.splitlines()
    z = b["intercept"] + b["city[Genève]"] + 0.5 * b["dose"] + 40 * b["age"] + 1000 * b["income"]
    assert (header, rest) == ("prediction", ["NaN"] * 3)
    assert [float(first), float(last)] == pytest.approx(1 / (1 + np.exp([-z, -b["intercept"]])))
    for reason in ('row 3: not scored, because "Oslo"', 'row 4: not scored, because "dose" is missing', '"old"'):
        assert reason in done.err
    assert abnet.predict(tmp_path / "m.json", table).mean() == pytest.approx((table["sick"] == "yes").mean())


@pytest.mark.parametrize(
    ("content", "cause"),
    [("{", "not JSON"), ("[]", "not a result"), ('{"format": 99}', "newer"), ('{"format": 1}', "id")],
)
def test_an_unusable_model_file_is_refused(tmp_path, content, cause):
    (tmp_path / "m.json").write_text(content)
    with pytest.raises(abnet.InputError, match=cause):
        abnet.predict(tmp_path / "m.json", clinic())


@pytest.mark.takeover  # The dispatch is the trees' from the start.
@pytest.mark.parametrize("example", sorted(Path(__file__).parents[2].glob("examples/*.py")), ids=lambda path: path.stem)
def test_an_example_runs(example, capsys, patient_ab):
    runpy.run_path(str(example), run_name="__main__")
    endings = {"track_target": "lag 0.0", "minibatches": "falling step the distance ends near 0.00"}
    assert endings.get(example.stem, "Converged") in capsys.readouterr().out


def test_the_docstring_example():
    failed, tried = doctest.testmod(api)
    assert tried and not failed
