"""What `abnet new` writes, and that project without Docker."""

import subprocess
import zipfile

import pytest
import yaml

from tests.support.network import ABNET, fitted
from tests.support.tables import clinics


def test_a_project_runs_without_docker_and_follows_its_edits(cli, tmp_path):
    project = tmp_path / "my project"
    assert cli("new", project, "--agents", 3, "--graph", "ring").status == 0
    assert "abnet/core/methods/ab.py" in zipfile.ZipFile(*project.glob(".abnet/*.whl")).namelist()
    objective = project / "objective.py"
    with subprocess.Popen([*ABNET, "up", project / "net"], stderr=subprocess.DEVNULL) as services:
        try:
            before = fitted("fit", "--network", project / "net/operator")["coefficients"]
            objective.write_text(objective.read_text().replace("number**2", "number**3"))
            after = fitted("fit", "--network", project / "net/operator")["coefficients"]
        finally:
            services.terminate()
    assert [*before.values(), *after.values()] == pytest.approx([1, 5 / 3, 1, 3])


def test_an_update_rewrites_the_projects_own_compose_file(cli, tmp_path):
    cli("new", tmp_path, "--agents", 3)
    path = tmp_path / "network.toml"
    path.write_text(path.read_text().partition("[agents.agent2]")[0])
    assert cli("init", path, "--out", tmp_path / "net", "--update").status == 0
    services = yaml.safe_load((tmp_path / "compose.yaml").read_text())["services"]
    assert list(services) == ["coordinator", "agent0", "agent1"] and not (tmp_path / "net/compose.yaml").exists()
    assert {"type": "tmpfs", "target": "/code/net"} in services["agent0"]["volumes"]


def test_with_data_each_agent_holds_a_file(cli, tmp_path):
    paths = [table["data"] for table in clinics(tmp_path).values()]
    assert cli("new", tmp_path / "new", "--data", *paths).status == 0
    assert paths[2] in (tmp_path / "new/net/agents/site2/agent.toml").read_text()
    assert not (tmp_path / "new/objective.py").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--agents 0", "between 1 and"),
        ("--graph rign", 'Did you mean "ring"'),
        ("--graph g1 --agents 4", "has 8 agents"),
        ("--data nope.csv", "nope.csv"),
        ("--data a b --agents 3", "one file"),
        ("--port 80", "--port must be"),
    ],
)
def test_a_bad_request_writes_nothing(cli, tmp_path, words, cause):
    done = cli("new", tmp_path / "new", *words.split())
    assert done.status == 2 and cause in done.err and not (tmp_path / "new").exists()


def test_a_folder_that_holds_something_is_left_alone(cli, tmp_path):
    (tmp_path / "objective.py").write_text("mine")
    assert "not empty" in cli("new", tmp_path).err and (tmp_path / "objective.py").read_text() == "mine"
