"""Runs that go on without a member, and objectives with constraints, on a network of processes."""

import json

import pytest

import abnet
from abnet.research import paper
from tests.support.network import Network, eventually
from tests.support.network import abnet as command

DATA = paper.paper_data(4, rows=30)
EDGES = [(f"agent{i}", f"agent{j}") for i, j in [(0, 1), (1, 2), (2, 3), (3, 0), (0, 2)]]
MODEL = {"target": "y", "l2": 1, "on_loss": "continue", "deadline_s": 1}


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    folder = tmp_path_factory.mktemp("loss")
    for name, columns in DATA.items():
        paper.write_csv(columns, folder / f"{name}.csv")
    with Network(folder, {name: {"data": f"{name}.csv"} for name in DATA}, EDGES).start().ready() as running:
        yield running


def restart_with(network, name, old, new):
    config = network.home(name) / "agent.toml"
    assert old in config.read_text()
    network.kill(name)
    config.write_text(config.read_text().replace(old, new))
    network.start(name)
    eventually(lambda: network.request(name, "GET", "/readyz").is_success)


def test_a_run_that_loses_a_member_gives_the_bits_of_the_others_alone(network):
    run = network.submit(**MODEL, paused=True, step_size=[0.3, 0.1, 0.2, 0.4])
    network.request("coordinator", "POST", f"/v1/runs/{run}/step", json={"rounds": 5})
    network.kill("agent1")
    network.request("coordinator", "POST", f"/v1/runs/{run}/resume")
    during, before = network.finished(run), network.fit(**MODEL)
    for found, steps in ((during, [0.3, 0.2, 0.4]), (before, None)):
        expected = abnet.fit(DATA, graph=EDGES, **MODEL, exclude="agent1", step_size=steps)
        assert (found["coefficients"], found["rows"], found["lost_agents"]) == (expected.coefficients, 90, ["agent1"])
        assert "leaves out agent agent1" in found["warnings"][0] and len(found["agents"]) == 3

    restart_with(network, "agent0", "min_agents = 2", "min_agents = 4")
    too_few = network.fit(**MODEL | {"deadline_s": 5})
    assert too_few["status"] == "failed" and "min_agents = 4" in too_few["message"] and "agent1" in too_few["message"]
    restart_with(network, "agent0", "min_agents = 4", "min_agents = 2")
    network.start("agent1").ready()


def test_it_stops_if_the_others_are_cut_apart_or_a_site_has_not_allowed_it(network):
    network.kill("agent3")
    cut = network.fit(**MODEL)
    assert (cut["status"], cut["lost_agents"]) == ("failed", []) and "not strongly connected" in cut["message"]
    network.start("agent3")
    restart_with(network, "agent2", "allow_partial = true\n", "")
    network.ready()
    refused = network.fit(**MODEL)
    assert refused["status"] == "failed" and "At agent agent2" in refused["message"]
    assert json.loads(command("audit", network.home("agent2"), "--json").stdout)[-1]["rule"] == "allow_partial"


OWN = """
import pathlib
import numpy as np

class Robot:
    dimension = 2

    def __init__(self, name, folder):
        self.place, self.note = np.array([3.0, int(name[-1])]), pathlib.Path(folder, f"{name}.told")
        if name == "robot1":
            self.project = lambda x: x / max(np.linalg.norm(x), 1)
        if name == "robot2":
            self.constraints, self.jacobian = lambda x: [x[0] - 0.6], lambda x: [[1, 0]]

    def gradient(self, x):
        return x - self.place

    def finish(self, x):
        with self.note.open("a") as file:
            print(x.tolist(), file=file)
"""


@pytest.mark.takeover
def test_constraints_and_finish_give_the_simulators_bits(tmp_path):
    (tmp_path / "robots.py").write_text(OWN)
    names = [f"robot{i}" for i in range(3)]
    table = {"objective": "robots:Robot", "options": {"folder": str(tmp_path)}}
    edges = list(zip(names, names[1:] + names[:1], strict=True))
    with Network(tmp_path, dict.fromkeys(names, table), edges).up() as network:
        found = network.fit()
    assert list(found["coefficients"].values()) == pytest.approx([0.6, 0.8], abs=1e-8) and found["violation"] < 1e-8
    assert {(tmp_path / f"{name}.told").read_text() for name in names} == {f"{[*found['coefficients'].values()]}\n"}
    exec(OWN, own := {})
    expected = abnet.fit({name: own["Robot"](name, tmp_path) for name in names}, graph=edges)
    assert (found["coefficients"], found["rounds"]) == (expected.coefficients, expected.rounds)
