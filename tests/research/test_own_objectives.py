"""`compare` and `analyze` on objectives of one's own."""

from pathlib import Path

import numpy as np
import pytest

import abnet
from examples.push_pull import PUSH_PULL

HEIGHTS = np.array([[1.0, 2.0], [3.0, 1.5], [2.0, 4.0]])
SITES = [(2, lambda x, i=i: HEIGHTS[i] * (x - i)) for i in range(3)]
EDGES = [(0, 1), (1, 2), (2, 0), (0, 2)]


def test_a_comparison_is_of_the_very_rounds_that_a_fit_runs(tmp_path):
    found = abnet.compare(SITES, methods=["ab", PUSH_PULL], graphs=[EDGES, "ring"], precondition="none", out=tmp_path)
    ab, own, on_ring = found.curves
    assert (own.method, on_ring.graph) == (PUSH_PULL.name, "ring") and own.reached
    optimum = np.arange(3) @ HEIGHTS / HEIGHTS.sum(axis=0)
    same = {"precondition": "none", "step_size": ab.step_size, "tol": 0, "max_rounds": ab.rounds, "reference": optimum}
    assert abnet.fit(SITES, graph=EDGES, **same, trace=1).residuals.distance == pytest.approx(ab.residuals, abs=1e-12)
    assert found.to_frame()["rounds"].tolist() == [curve.rounds for curve in found.curves]
    assert (tmp_path / "methods.html").exists() and str(ab.rounds) in str(found)


def test_analyze_needs_the_constants_and_refuses_those_that_the_objectives_refute():
    unknown = abnet.analyze(SITES, graph=EDGES)
    assert unknown.certified_step is None and unknown.automatic_step and "needs --alpha and --beta" in str(unknown)
    known = abnet.analyze(SITES, graph=EDGES, alpha=1, beta=4)
    assert 0 < known.certified_step < known.automatic_step and not known.needed
    with pytest.raises(abnet.InputError, match="too small: agent agent2 has a curvature of 4"):
        abnet.analyze(SITES, alpha=1, beta=3.5)
    with pytest.raises(abnet.InputError, match="too large: agent agent0"):
        abnet.analyze(SITES, alpha=1.2, beta=4)
    with pytest.raises(abnet.InputError, match="no bounds"):
        abnet.analyze([{"dimension": 1, "gradient": lambda x: x - 1, "lower": 0}] * 2)


@pytest.mark.takeover
def test_the_commands_import_the_objectives(cli, monkeypatch, tmp_path):
    monkeypatch.chdir(Path(__file__).parents[2])
    listed = ["--objectives", "tests.research.test_own_objectives:SITES"]
    assert cli("analyze", *listed, "--alpha", 1, "--json").json["needed"] == ["beta"]
    made = ["--objectives", "examples.sensor_field:Sensor", "--methods", "ab", "--graph", "ring", "--out", tmp_path]
    assert "with --agents N" in cli("compare", *made).err
    assert "Wrote methods.html" in cli("compare", *made, "--agents", 12, "--max-rounds", 20).err
