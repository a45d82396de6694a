"""Real containers: the root compose.yaml, and a generated network of four hospitals."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import httpx
import numpy as np
import pytest

import abnet
from abnet.research import paper
from tests.support.cases import ABSENT, CASES, case_arguments, worst_error
from tests.support.network import eventually, free_port

ROOT = Path(__file__).parents[2]
PROJECT = f"abnet-test-{os.getpid()}"


def works(*words):
    return shutil.which(words[0]) and subprocess.run(words, capture_output=True).returncode == 0


pytestmark = pytest.mark.skipif(not works("docker", "info"), reason="there is no Docker engine")


@pytest.fixture(scope="module")
def environment():
    variables = os.environ | {"ABNET_IMAGE": "abnet:test"}
    if "BASE_IMAGE" not in variables and os.getuid() == 0 and shutil.which("debootstrap"):
        variables["BASE_IMAGE"] = subprocess.check_output([ROOT / "tests/support/stand-in-image"], text=True).strip()
    base = variables.get("BASE_IMAGE", "python:3.12-slim")
    if not (works("docker", "image", "inspect", base) or works("docker", "pull", base)):
        pytest.skip(f"the base image {base} cannot be had, and a stand-in needs root and debootstrap")
    return variables


@pytest.fixture(params=["1.29", "2"])
def program(request):
    """Version 2 is Docker's plugin, or the program that the variable COMPOSE_V2 names."""
    words = ["docker-compose"] if request.param == "1.29" else os.environ.get("COMPOSE_V2", "docker compose").split()
    if not works(*words, "version"):
        pytest.skip(f"Compose {request.param} is not installed")
    return words


@contextmanager
def project(folder, environment, program, name=PROJECT):
    def compose(*words, **more):
        words = [*program, *(["--project-name", name] if name else []), *words]
        done = subprocess.run(words, cwd=folder, env=environment | more, capture_output=True, text=True, timeout=900)
        assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
        return done.stdout

    try:
        yield compose
    finally:
        compose("down", "--volumes", "--timeout", "5")


def follow_the_tutorial(token, folder):
    """Its blocks run in their order: those of the shell in one shell, and those of Python after them."""
    page = (ROOT / "docs/stepping.md").read_text()
    shell, python = ("".join(re.findall(rf"^```{kind}\n(.*?)^```", page, re.M | re.S)) for kind in ("bash", "py"))
    shell = re.sub(r"\$\(docker compose exec .*\)", token, shell)
    variables = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "PYTHONPATH": str(ROOT)}
    for words in (["bash", "-eo", "pipefail", "-c", shell], [sys.executable, "-c", python]):
        done = subprocess.run(words, cwd=folder, env=variables | {"no_proxy": "*"}, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
    assert "push-pull" in done.stdout and (folder / "trace/trace.html").exists()


def test_compose_up_runs_the_demo_and_its_tutorial_and_survives_a_killed_agent(environment, program, tmp_path):
    with (
        project(ROOT, environment, program) as compose,
        httpx.Client(base_url="http://127.0.0.1:8000", trust_env=False) as http,
    ):
        compose("up", "--detach", "--build")
        (run,) = eventually(lambda: [r for r in http.get("/v1/runs").json() if r["status"] == "converged"], 180)
        distance = np.array(http.get(f"/v1/runs/{run['id']}/residuals").json()["distance"])
        assert distance[-1] < 1e-10 and len(http.get(f"/v1/runs/{run['id']}").json()["trace"]["x"]) == len(distance)
        assert (distance[150::50] < distance[100:-50:50] / 3).all(), "the residual does not fall geometrically"
        log = eventually(lambda: "curl -s" in (log := compose("logs")) and log)
        assert f"converged in {run['rounds']} rounds. The residual" in log and "at http://127.0.0.1:8000" in log
        assert "warning" not in log
        assert "/v1/state" in httpx.get("http://127.0.0.1:8001/", trust_env=False).text
        assert http.get("/v1/token-command").json() in log
        commands = re.findall(r"^curl .*", (ROOT / "README.md").read_text(), re.MULTILINE)
        answers = [subprocess.check_output(command, shell=True, text=True) for command in commands]
        assert '"x":[' in answers[0] and '"converged"' in answers[-1]
        ids = compose("ps", "-q", "coordinator", *(f"agent{i}" for i in range(8))).split()
        facts = (
            "{{.Config.User}} {{.State.Health.Status}} {{range .HostConfig.PortBindings}}{{(index . 0).HostIp}}{{end}}"
        )
        inspect = ["docker", "inspect", "--format", facts, *ids]
        eventually(
            lambda: subprocess.check_output(inspect, text=True) == "10001:10001 healthy 127.0.0.1\n" * 9, every_s=1
        )

        settings = {"target": "y", "precondition": "none", "step_size": 1e-5, "tol": 0, "max_rounds": 4000}
        assert http.post("/v1/runs", json=settings).status_code == 401
        token = compose("exec", "-T", "coordinator", "cat", "/network/operator/token").strip()
        follow_the_tutorial(token, tmp_path)
        path = (
            "/v1/runs/"
            + http.post("/v1/runs", json=settings, headers={"Authorization": f"Bearer {token}"}).json()["id"]
        )
        eventually(lambda: http.get(path).json()["rounds"] > 0)
        subprocess.run(["docker", "kill", ids[4]], check=True, capture_output=True)
        eventually(lambda: http.get(path).json()["waiting_for"])
        subprocess.run(["docker", "start", ids[4]], check=True, capture_output=True)
        found = eventually(lambda: http.get(path).json()["coefficients"], 180, 0.5)

        compose("up", "--detach", "--timeout", "1", ABNET_GRAPH="ring")
        eventually(lambda: "8 one-way edges" in compose("logs", "coordinator"), 180, 1)
        assert [len(agent["out_neighbours"]) for agent in http.get("/v1/agents").json()] == [1] * 8
        assert http.post("/v1/checks", json={}, headers={"Authorization": f"Bearer {token}"}).is_success
    assert found == pytest.approx(abnet.fit(paper.paper_data(), graph="g1", **settings).coefficients, rel=1e-11)


@pytest.mark.skipif(not CASES, reason=ABSENT)
def test_four_hospitals_in_containers_match_the_pooled_fit(environment, program, tmp_path, cli):
    paths, _ = case_arguments("heart")
    text = f'edges = [["h0", "h1"], ["h1", "h2"], ["h2", "h3"], ["h3", "h0"]]\ncoordinator.url = "https://127.0.0.1:{free_port()}"\n'
    text += "".join(
        f'agents.h{i} = {{ url = "https://127.0.0.1:{free_port()}", data = "{path}" }}\n'
        for i, path in enumerate(paths)
    )
    (tmp_path / "network.toml").write_text(text)
    assert cli("init", tmp_path / "network.toml", "--out", tmp_path / "out", "--compose").status == 0
    if not works("docker", "image", "inspect", environment["ABNET_IMAGE"]):
        with project(ROOT, environment, program) as compose:
            compose("build")
    with project(tmp_path / "out", environment, program, name=None) as compose:
        compose("up", "--detach")
        name = (tmp_path / "out/.env").read_text().strip().partition("=")[2]
        assert name in subprocess.check_output(["docker", "ps", "--format", "{{.Names}}"], text=True)
        words = ["fit", "--network", tmp_path / "out/operator", *CASES["heart"]["fit_arguments"].split()[4:], "--json"]
        result = eventually(lambda: cli(*words).json)
    assert worst_error(result["coefficients"], CASES["heart"]["coefficients"]) < 1e-6


def test_a_new_project_builds_its_image_and_never_uses_stale_code(environment, program, tmp_path, cli):
    assert cli("new", tmp_path, "--agents", 2, "--graph", "ring", "--port", free_port()).status == 0

    def answer():
        return eventually(lambda: cli("fit", "--network", tmp_path / "net/operator", "--json").json)

    with project(tmp_path, environment, program, name=None) as compose:
        compose("up", "--detach")
        assert list(answer()["coefficients"].values()) == pytest.approx([0.5, 0.5])
        edited = (tmp_path / "objective.py").read_text().replace("number**2", "7")
        (tmp_path / "saved").write_text(edited)
        (tmp_path / "saved").replace(tmp_path / "objective.py")  # As editors do.
        assert list(answer()["coefficients"].values()) == pytest.approx([0.5, 7])
        assert compose("exec", "-T", "agent0", "ls", "/code/net") == ""
        (tmp_path / "requirements.txt").write_text("scipy\n")
        assert "docker compose up --build" in answer()["message"]
        compose("up", "--detach", "--timeout", "1", *(["--build"] if program == ["docker-compose"] else []))
        assert answer()["status"] == "converged"
        compose("down", "--rmi", "all", "--timeout", "1")
