"""Real processes are killed and real connections cut. The end must have the bits of an undisturbed run."""

import json
import os
import resource
import signal
import subprocess
from functools import cache
from pathlib import Path

import pytest

from abnet.core.graphs.graph import Graph
from abnet.stats.local import local_sites
from abnet.stats.plugin import local_simulator
from abnet.stats.settings.fit import Settings
from tests.support.network import ABNET, Network, abnet, eventually
from tests.support.objectives import Bowl
from tests.support.tables import TRIANGLE, clinic, clinics
from tests.support.tap import Tap

NAMES = ["hub", "left", "right"]
STAR = [("hub", "left"), ("hub", "right"), ("left", "hub"), ("right", "hub")]
# Far from converged at its end, so that any slip still shows.
SLOW = {"precondition": "none", "step_size": 0.003, "tol": 0, "max_rounds": 600}


@cache
def undisturbed(max_rounds):
    settings = Settings.checked(SLOW | {"max_rounds": max_rounds})
    simulator = local_simulator(Graph.named(NAMES, STAR), local_sites({name: Bowl(name) for name in NAMES}, settings))
    return simulator.run(settings).coefficients, simulator.residuals[:, 0].tolist()


def assert_undisturbed(network, run):
    result = network.finished(run)
    trackers = network.get(f"/v1/runs/{run}/residuals")["tracker"]
    assert (result["coefficients"], trackers) == undisturbed(result["settings"]["max_rounds"]), result["message"]
    return result


def bowls(folder, tap):
    (folder / "objectives.py").symlink_to(Path(__file__).parents[1] / "support/objectives.py")
    agents = {name: {"objective": "objectives:Bowl", "options": {"signals": str(folder)}} for name in NAMES}
    return Network(folder, agents, STAR, tap)


@pytest.fixture(scope="module")
def standing(tmp_path_factory):
    with bowls(tmp_path_factory.mktemp("recovery"), lambda name, port: Tap(port)) as network:
        network.start(*NAMES)
        eventually(lambda: all(network.request(name, "GET", "/readyz").status_code == 503 for name in NAMES))
        yield network.start("coordinator")


@pytest.fixture
def network(standing):
    """Each test finds it whole and idle, whatever the last one did."""
    for path in (*standing.folder.glob("hold-*"), *standing.folder.glob("held"), *standing.folder.glob("raise-*")):
        path.unlink()
    for tap in standing.taps.values():
        tap.partitioned, tap.buffer_bodies, tap.drop_replies = False, False, 0
    for name in standing.ports.keys() - standing.processes.keys():
        standing.start(name)
    return standing.ready()


def held_run(network, start=None, **settings):
    """A run in which `left` is stuck in a gradient, about 290 rounds in and past two checkpoints."""
    (network.folder / "hold-left").touch()
    run = start() if start else network.submit(**SLOW | settings)
    eventually((network.folder / "held").exists)
    return run


def release(network):
    (network.folder / "hold-left").unlink()


def test_an_agent_killed_after_sending_to_one_of_two_receivers(network):
    run = held_run(network)
    network.when(run, lambda found: found["waiting_for"] == ["left"])
    network.taps["right"].partitioned = True
    release(network)
    eventually(lambda: network.get("/v1/state", "left")["round"] > network.get("/v1/state", "right")["round"])
    network.kill("hub")
    network.taps["right"].partitioned = False
    network.start("hub")
    assert assert_undisturbed(network, run)["warnings"] == []


def test_fit_rides_through_a_killed_coordinator(network):
    words = [*ABNET, "fit", "--network", network.operator, "--json"]
    words += [f"--{key.replace('_', '-')}={value}" for key, value in SLOW.items()]
    with held_run(network, lambda: subprocess.Popen(words, stdout=subprocess.PIPE)) as fit:
        network.kill("coordinator")
        release(network)
        network.start("coordinator")
        assert_undisturbed(network, json.load(fit.stdout)["id"])


@pytest.mark.parametrize("victim", ["hub", "left", "coordinator"])
def test_the_trees_repeat_their_bits_whoever_is_killed(network, victim):
    calm = network.fit(algorithm="tree", window=1)
    run = network.submit(algorithm="tree", window=1)
    eventually(lambda: network.get(f"/v1/runs/{run}")["rounds"] > 0, every_s=0)
    network.kill(victim)
    found = network.start(victim).ready().finished(run)
    assert (found["coefficients"], found["rounds"], found["lead"]) == (calm["coefficients"], calm["rounds"], "hub")


def test_everything_killed_and_a_checkpoint_damaged(network):
    run = held_run(network)
    queued = network.submit(**SLOW | {"max_rounds": 50})
    network.kill()
    release(network)
    *_, earlier, newest = sorted((network.home("right") / "state/checkpoints").glob(f"{run}-*"))
    newest.write_bytes(newest.read_bytes()[:-99])
    (warning,) = assert_undisturbed(network.start(), run)["warnings"]
    assert f"damaged at agent right, so the run went back to round {int(earlier.stem[-8:])}" in warning
    assert_undisturbed(network, queued)


def test_a_slow_gradient_is_not_death_and_does_not_block_health(network):
    run = held_run(network, deadline_s=3)
    network.when(
        run, lambda found: "left has been computing for 6 s" in found["message"] or found["status"] != "running"
    )
    assert network.get("/healthz", "left")["status"] == "ok"
    release(network)
    assert_undisturbed(network, run)


def test_past_the_deadline_a_run_fails_and_can_be_resumed_or_run_without(network, cli):
    run = held_run(network, deadline_s=3)
    stuck = network.processes.pop("left")
    stuck.send_signal(signal.SIGTERM)
    assert stuck.wait(30) == 0
    release(network)
    done = cli("fit", "--network", network.operator, "--resume", run)
    assert done.status == 3 and "No word from agent left" in done.err
    assert "No word from agent left" in cli("check", "--network", network.operator).err
    assert network.fit(exclude=["left"])["status"] == "converged"
    network.start("left").ready()
    assert cli("fit", "--network", network.operator, "--resume", run).status == 1
    assert assert_undisturbed(network, run)["warnings"] == []


def test_a_partition_is_named_and_heals(network):
    run = held_run(network)
    network.taps["right"].partitioned = True
    release(network)
    stalled = network.when(run, lambda found: "Check the link hub -> right" in found["message"])
    assert stalled["waiting_for"] == ["hub"]
    network.taps["right"].partitioned = False
    assert_undisturbed(network, run)


def test_cut_connections(network):
    run = held_run(network)
    for tap in network.taps.values():
        tap.cut()
    release(network)
    assert_undisturbed(network, run)
    assert 'abnet_edge_retries_total{receiver="left"} 0.0' not in network.request("hub", "GET", "/metrics").text


def test_a_proxy_that_drops_replies(network):
    warned = network.log("hub").count("The link to left")
    for tap in network.taps.values():
        tap.drop_replies = 0.25
    assert_undisturbed(network, network.submit(**SLOW | {"max_rounds": 50}, transport="post"))
    assert all(tap.dropped for tap in network.taps.values())
    assert network.log("hub").count("The link to left") - warned <= 2, "a flaky link fills the log"


def test_an_agent_that_gets_no_replies_is_not_waited_for_for_ever(network):
    network.taps["coordinator"].drop_replies = 1
    failed = network.fit(deadline_s=1.5)
    assert failed["status"] == "failed" and "not got the coordinator's replies" in failed["message"]


def test_a_proxy_that_buffers_bodies(network):
    network.taps["left"].buffer_bodies = True
    assert_undisturbed(network, network.submit(**SLOW | {"max_rounds": 50}))
    assert "Streams to left do not get through" in network.log("hub")
    insisted = network.fit(**SLOW, transport="stream", deadline_s=3)
    assert (insisted["status"], insisted["cause"]) == ("failed", "network")
    assert "hub -> left" in insisted["message"] and "--transport post" in insisted["message"]


def test_an_objective_that_raises_fails_only_its_run(network):
    (network.folder / "raise-right").touch()
    failed = network.fit()
    assert failed["status"] == "failed"
    assert "At agent right" in failed["message"] and "the sensor is unplugged" in failed["message"]
    (network.folder / "raise-right").unlink()
    assert network.fit()["status"] == "converged"


def test_two_processes_cannot_share_a_state_folder(network):
    done = abnet("coordinator", network.home("coordinator"))
    assert done.returncode == 2 and "already using the state folder" in done.stderr


@pytest.mark.parametrize("name", ["hub", "coordinator"])
def test_a_disk_that_takes_no_more_fails_the_run_and_damages_nothing(network, name):
    run = held_run(network)
    resource.prlimit(network.processes[name].pid, resource.RLIMIT_FSIZE, (100, -1))
    release(network)
    failed = network.finished(run)
    resource.prlimit(network.processes[name].pid, resource.RLIMIT_FSIZE, (-1, -1))
    assert (failed["status"], failed["cause"]) == ("failed", "storage") and "space" in failed["message"]
    network.request("coordinator", "POST", f"/v1/runs/{run}/resume").raise_for_status()
    assert_undisturbed(network, run)


def test_a_data_file_that_changes_fails_the_run(tmp_path):
    agents = clinics(tmp_path)
    with Network(tmp_path, agents, TRIANGLE).up() as network:
        run = network.submit(target="sick", tol=0, max_rounds=10**7)
        network.when(run, lambda found: found["rounds"] > 0)
        os.utime(agents["north"]["data"])
        clinic(seed=9).to_csv(agents["east"]["data"], index=False)
        assert "At agent east: Its data file changed" in network.finished(run)["message"]
        network.request("coordinator", "POST", f"/v1/runs/{run}/resume").raise_for_status()
        assert "data file of agent east changed" in network.finished(run)["message"]
