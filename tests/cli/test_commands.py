"""The commands as a user runs them, good input and bad."""

import csv
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

from abnet_cli.commands.questions import _row
from tests.support.network import ABNET, abnet, eventually, fitted, free_port
from tests.support.tables import clinics


@pytest.fixture
def here(tmp_path, monkeypatch):
    clinics(tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


FIT = ["fit", "site0.csv", "site1.csv", "site2.csv", "--target", "sick"]


@pytest.mark.parametrize("sites", [1, 2])
def test_one_and_two_agents_give_the_simulators_bits(here, cli, sites):
    words = ["fit", *FIT[1 : 1 + sites], "--target", "sick"]
    dead_proxy = {name: f"http://127.0.0.1:{free_port()}" for name in ("http_proxy", "HTTP_PROXY", "ALL_PROXY")}
    real, simulated = fitted(*words, env=os.environ | dead_proxy), cli(*words, "--simulate", "--json").json
    assert real["status"] == "converged"
    assert {key for key in real if real[key] != simulated[key]} == {"id", "seconds", "submitted", "cost"}
    assert real["cost"] | {"hub_bytes": 0} == simulated["cost"] | {"hub_bytes": 0}


def test_a_fit_needs_no_fork(here):
    spawning = (
        "import multiprocessing as m, abnet_cli.launcher as l, abnet_cli.main as c; l._CONTEXT = m.get_context('spawn')"
    )
    subprocess.run([sys.executable, "-c", f"{spawning}; c.main()", "fit", *FIT[2:]], check=True, timeout=120)


def test_a_users_method_runs_over_http(here):
    root = Path(__file__).parents[2]
    result = fitted(*FIT, "--algorithm", "push_pull:PUSH_PULL", env=os.environ | {"PYTHONPATH": f"{root}/examples"})
    assert (result["algorithm"], result["status"]) == ("push-pull", "converged")


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_a_stopped_fit_leaves_nothing_behind(here, stop, status):
    (here / "tmp").mkdir()
    words = [*ABNET, *FIT, "--tol", "0", "--max-rounds", "10000000"]
    variables, ignore = os.environ | {"TMPDIR": str(here / "tmp")}, lambda: signal.signal(signal.SIGINT, signal.SIG_IGN)
    with psutil.Popen(words, stderr=subprocess.PIPE, text=True, env=variables, preexec_fn=ignore) as fit:
        try:
            eventually(lambda: list(here.glob("tmp/*/state*/checkpoints")))
            children = fit.children()
            fit.send_signal(stop)
            assert (len(children), fit.wait(30)) == (4, status)
        finally:
            if fit.is_running():
                fit.kill()
        assert "Traceback" not in fit.stderr.read()  # This returns once every child has closed it.
    eventually(lambda: not any(child.is_running() and child.status() != "zombie" for child in children))
    assert not list((here / "tmp").iterdir())


def test_progress_shows_on_a_terminal(here):
    screen, terminal = os.openpty()
    subprocess.run([*ABNET, *FIT, "--simulate"], stderr=terminal, stdout=subprocess.DEVNULL, check=True)
    assert b"\x1b[Kround " in os.read(screen, 2**16)


def test_exit_1_without_convergence_and_a_failure_keeps_the_saved_model(here, cli):
    done = cli(*FIT, "--simulate", "--max-rounds", 3, "--out", "m.json")
    assert done.status == 1 and "Raise --max-rounds" in done.out
    saved = (here / "m.json").read_text()
    assert cli(*FIT, "--simulate", "--features", "nope", "--out", "m.json").status == 2
    assert (here / "m.json").read_text() == saved


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["fit", "nope.csv", "--target", "y"], "nope.csv does not exist"),
        (["fitt"], 'Did you mean "fit"'),
        ([*FIT, "--max-round", "3"], 'Did you mean "--max-rounds"'),
        ([*FIT, "--family", "logistc"], 'Did you mean "logistic"'),
        ([*FIT, "--algorithm", "frots"], 'Did you mean "frost"'),
        ([*FIT, "--graph", "rnig"], 'Did you mean "ring"'),
        ([*FIT, "--graph", "g1"], "g1 has 8 agents, but there are 3"),
        ([*FIT, "--graph", "chain"], "Agent site1 cannot reach agent site0"),
        ([*FIT, "--graph", "typo"], 'unknown agent "sight2". Did you mean "site2"'),
        ([*FIT, "--step-size", "nan"], "step_size: Input should be a finite number"),
        ([*FIT, "--window", "0"], "window"),
        ([*FIT, "--agents", "2"], "cuts one file"),
        ([*FIT, "--out", "site0.csv"], "would overwrite"),
        ([*FIT, "--out", "no/such/m.json"], "Cannot write"),
        ([*FIT, "--network", "."], "does not go with --network"),
        ([*FIT, "site0.csv"], "given twice"),
        ([*FIT, "--simulate", "--features", "a\x1b[2Jge"], r"a\x1b[2Jge"),
        (["node", "."], "agent.toml does not exist"),
    ],
)
def test_bad_input_exits_2_and_names_the_cause(here, cli, words, cause):
    (here / "chain").write_text("0 1\n1 2\n")
    (here / "typo").write_text("site0 site1\nsite1 sight2\n")
    done = cli(*words)
    assert done.status == 2
    assert cause in done.err


def test_a_port_in_use():
    with socket.create_server(("127.0.0.1", free_port())) as taken:
        done = abnet("demo", "--port", port := taken.getsockname()[1])
    assert done.returncode == 2
    assert f"Port {port} on 127.0.0.1 is already in use" in done.stderr


def test_compare_takes_own_data_graphs_and_methods(here, cli):
    (here / "=edges").write_text("0 1\n1 2\n2 0\n0 2\n")
    options = ["--methods", "ab,frost,subgradient-push", "--graphs", "ring,=edges", "--max-rounds", 300, "--tol", 1e-6]
    assert cli("compare", *FIT[1:], *options).status == 0
    ab, frost, push, other = csv.DictReader((here / "comparison/summary.csv").read_text().splitlines())
    assert int(ab["floats_sent"]) == int(ab["rounds"]) * 3 * 12
    assert int(frost["floats_sent"]) == int(frost["rounds"]) * 3 * 15
    assert int(ab["gradient_evaluations"]) == (int(ab["rounds"]) + 1) * 3
    assert (push["rounds"], other["graph"]) == ("", "'=edges")
    for name in ("methods.png", "graphs.png", "methods.html", "graphs.html", "residuals.csv"):
        assert (here / "comparison" / name).stat().st_size > 1000


def test_analyze_certifies_only_where_the_assumptions_hold(here, cli):
    logistic, linear = (cli("analyze", "--json", "--family", family).json for family in ("logistic", "linear"))
    assert logistic["certified_step"] is None and "strongly convex" in logistic["failed_assumptions"][0]
    assert (linear["sigma_A"], linear["sigma_B"]) == pytest.approx((0.8418, 0.8418), abs=1e-4)
    assert np.sum([linear["pi_r"], linear["pi_c"]], axis=1) == pytest.approx(1)
    assert 0 < linear["certified_step"] < linear["automatic_step"]
    assert linear["predicted_rate"] < linear["spectral_radius"] < 1
    (here / "chain").write_text("0 1\n1 2\n")
    broken = cli("analyze", "--graph", "chain", "--family", "linear")
    assert "Strongly connected: no" in broken.out and "certifies nothing" in broken.out


@pytest.mark.parametrize(
    "text", ['race="White, other",h=5"', '"race=White, other", h=5"', '"race"="White, other",h=5"']
)
def test_a_value_of_a_row_may_hold_a_comma(text):
    assert _row([text], "--at") == {"race": "White, other", "h": '5"'}
