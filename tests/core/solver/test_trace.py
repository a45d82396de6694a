"""The trace of a run, in Python and on the command line."""

import json

import numpy as np
import pandas as pd
import pytest

import abnet
from abnet.base import limits
from abnet.core.methods import BUILT_IN
from tests.core.methods.test_methods import DATA, UNBALANCED, N, P, g, uniform
from tests.support.tables import clinic

PLAIN = {"graph": UNBALANCED, "target": "y", "l2": 1}
CENTRES = [(2, lambda x, c=c: x - c) for c in ([1.0, 2.0], [3.0, 6.0], [5.0, 1.0])]


def test_fifty_traced_rounds_are_equation_1():
    result = abnet.fit(DATA, **PLAIN, precondition="none", step_size=0.004, tol=0, max_rounds=50, trace=True)
    trace = result.trace
    assert (trace.rounds, trace.agents) == (list(range(51)), list(DATA)) and result.residuals.round == trace.rounds
    a, b = uniform(UNBALANCED)
    x = np.zeros((N, P))
    y = g(x)
    for k in trace.rounds:
        assert abs(x - trace.x[k]).max() < 1e-12 and abs(y - trace.y[k]).max() < 1e-12
        new = a @ x - 0.004 * y
        x, y = new, b @ (y + g(new) - g(x))


@pytest.mark.parametrize("algorithm", BUILT_IN)
def test_every_method_is_traced_and_gives_the_same_bits(algorithm):
    settings = PLAIN | {"graph": "undirected", "algorithm": algorithm, "max_rounds": 60}
    plain, every, thinned = (abnet.fit(DATA, **settings, trace=k) for k in (False, 1, 3))
    assert plain.trace is None and plain.residuals is None and plain.coefficients == every.coefficients
    assert every.trace.rounds == list(range(plain.rounds + 1))
    assert (thinned.trace.rounds, thinned.trace.x) == (every.trace.rounds[::3], every.trace.x[::3])
    assert every.trace.coordinates == list(plain.coefficients)
    if plain.status == "converged":
        assert np.array(every.trace.x[-1]) == pytest.approx(np.tile(every.trace.answer, (N, 1)), abs=1e-6)
        assert every.trace.answer == pytest.approx(list(plain.coefficients.values()), rel=1e-12)


@pytest.mark.parametrize("algorithm", ["ab", "tree", "newton"])
def test_the_traced_ys_sum_to_the_gradients_on_the_columns_own_scale(algorithm):
    trace = abnet.fit(DATA, **PLAIN, algorithm=algorithm, trace=1).trace
    for x, y in zip(trace.x, trace.y, strict=True):
        assert np.sum(y, axis=0) == pytest.approx(g(np.array(x)).sum(axis=0), abs=1e-9)


@pytest.mark.takeover
def test_a_trace_goes_on_through_a_takeover_whatever_the_window():
    sites = [(2, lambda x, i=i: i * (x - [1, 2]) ** 5) for i in (1, 30, 5)]
    whole, stepped = (abnet.fit(sites, graph="ring", trace=1, window=window) for window in (None, 2))
    assert whole.finished_by == "tree" and whole.trace.rounds == list(range(whole.rounds + 1))
    assert whole.trace == stepped.trace


def test_only_the_last_fit_of_several_is_traced():
    result = abnet.fit(clinic(), agents=3, target="sick", l1=[3, 1], folds=2, trace=1)
    assert result.trace.rounds == list(range(result.rounds + 1))
    with pytest.raises(abnet.InputError, match="Validate has no rounds of its own"):
        abnet.validate(clinic(), target="sick", trace=1)


def test_a_trace_that_would_be_too_large_is_refused_with_a_k_that_will_do(monkeypatch):
    monkeypatch.setattr(limits, "TRACE_VALUES", 12 * 101)
    fixed = {"tol": 0, "step_size": 0.1}
    assert len(abnet.fit(CENTRES, **fixed, max_rounds=100, trace=1).trace.rounds) == 101
    with pytest.raises(abnet.InputError, match="larger K: trace=11"):
        abnet.fit(CENTRES, **fixed, max_rounds=1001, trace=1)
    assert abnet.fit(CENTRES, **fixed, max_rounds=1001, trace=11).trace.rounds[-1] == 1001
    with pytest.warns(UserWarning, match="The trace ends at round 200"):
        assert abnet.fit(CENTRES, step_size=0.02, trace=2).trace.rounds[-1] == 200


def test_the_command_saves_a_trace_that_goes_to_csv_pandas_and_a_figure(cli, tmp_path):
    files = [tmp_path / f"{name}.csv" for name in ("=north", "south")]
    for seed, path in enumerate(files):
        clinic(seed=seed).to_csv(path, index=False)
    saved = tmp_path / "fit.json"
    assert cli("fit", "--trace", *files, "--target", "sick", "--simulate", "--out", saved).status == 0
    assert cli("trace", saved, "--out", tmp_path).status == 0
    trace = abnet.Result.model_validate_json(saved.read_text()).trace
    written = pd.read_csv(tmp_path / "trace.csv", float_precision="round_trip")
    assert written.replace("'=north", "=north").equals(trace.to_frame()) and "'=north" in set(written["agent"])
    assert written["x"].tolist() == np.ravel(json.loads(saved.read_text())["trace"]["x"]).tolist()
    assert cli("trace", saved).out == (tmp_path / "trace.csv").read_text()
    distances = [curve.y for curve in trace.figure().data if curve.yaxis == "y4"]
    assert len(distances) == 2 and all(curve[-1] < 1e-6 * curve[0] for curve in distances)
    cli("fit", *files, "--target", "sick", "--simulate", "--out", saved)
    assert "has no trace" in cli("trace", saved).err
