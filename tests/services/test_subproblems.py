"""Subproblems on a standing network of real processes."""

import runpy
import tomllib
from pathlib import Path

import pytest

import abnet
from tests.support.network import Network, fitted
from tests.support.subproblems import plants

ROOT = Path(__file__).parents[2]
NAMES = ["agent0", "agent1", "agent2"]
RING = list(zip(NAMES, [*NAMES[1:], NAMES[0]], strict=True))


def test_a_network_solves_again_and_again(tmp_path):
    factory = "tests.support.subproblems:plant"
    agents = {name: {"objective": factory, "options": {"number": i}} for i, name in enumerate(NAMES)}
    with Network(tmp_path, agents, RING) as network:
        network.start(cwd=ROOT).ready()
        operator = abnet.connect(network.operator)
        assert network.request("agent0", "GET", "/v1/solution").status_code == 404
        paused = operator.step(operator.minimize(tol=1e-6, paused=True), 3)
        assert paused.rounds == network.get("/v1/state", "agent1")["round"] == 3

        def put(values, **options):
            return network.request("agent0", "PUT", "/v1/parameters", json=values, **options)

        assert put({"most": 20}, headers={}).status_code == 401
        assert "most" in put({"mots": 20}).json()["detail"] and put({"most": [1, 2]}).is_client_error
        assert put({"most": 20}).json() == {"most": 20}
        network.kill("agent0")
        network.start("agent0", cwd=ROOT).ready()
        first = operator.resume(paused)
        assert first.coefficients == abnet.minimize(plants(), graph="ring", tol=1e-6).coefficients

        (tmp_path / "demand.toml").write_text("demand = [25, 25, 25]")
        later = fitted("fit", "--network", network.operator, "--parameters", tmp_path / "demand.toml", "--tol", 1e-6)
        plans = [network.get("/v1/solution", name) for name in NAMES]
        assert {(plan["run"], plan["status"]) for plan in plans} == {(later["id"], "converged")}
        assert plans[0]["variables"] == {"made": pytest.approx([20] * 3)}
        assert sum(plan["value"] for plan in plans) == pytest.approx(later["value"])
        assert put({"most": None}).json() == {}


def test_the_platoon_keeps_its_gaps(tmp_path, capsys):
    example = ROOT / "examples/platoon"
    (tmp_path / "car.py").write_text((example / "car.py").read_text())
    agents = tomllib.loads((example / "network.toml").read_text())["agents"]
    for agent in agents.values():
        del agent["url"]
    with Network(tmp_path, agents, [], graph="ring") as network:
        network.up()
        runpy.run_path(str(example / "drive.py"))["drive"](network.out)
    lines = capsys.readouterr().out.splitlines()
    gaps = [float(line.split()[k]) for line in lines for k in (4, 6)]
    assert all("Converged" in line for line in lines) and 4.99 <= min(gaps) < gaps[0]
