"""Sites that only dial out, and links that die."""

import base64
import re
import time
import tomllib

import numpy as np
import pytest

import abnet
from abnet.base.errors import NetworkError
from abnet.core.protocol.frames import HEADER, SEED
from abnet.core.protocol.relay import Seal
from tests.support.network import Network, eventually, free_port
from tests.support.tables import TRIANGLE, clinics
from tests.support.tap import Tap

NAMES = ["north", "south", "east"]
LONG = {"target": "sick", "precondition": "none", "step_size": 1e-12, "tol": 0, "max_rounds": 3000}


def expected(network, edges=TRIANGLE, **settings):
    files = {name: network.folder / f"site{i}.csv" for i, name in enumerate(network.names)}
    return abnet.fit(files, graph=edges, **settings).coefficients


def edges(network):
    return {(a["name"], e["receiver"]): (e["route"], e["state"]) for a in network.get("/v1/agents") for e in a["edges"]}


def misdial(network, sender, receiver, url):
    path = network.home(sender) / "agent.toml"
    path.write_text(path.read_text().replace(network.url(receiver), url))


@pytest.fixture(scope="module")
def star(tmp_path_factory):
    def tap(name, port):
        return Tap(port, record=True) if name == "coordinator" else None

    folder = tmp_path_factory.mktemp("star")
    with Network(folder, clinics(folder), TRIANGLE, tap, outbound=NAMES).up() as network:
        yield network


def test_with_every_edge_relayed_the_coordinator_can_read_no_frame_and_no_seed(star, cli):
    assert {
        link["route"] for link in cli("check", "--network", star.operator, "--json").json["links"] if link["ok"]
    } == {"relay"}
    star.taps["coordinator"].recorded.clear()
    star.taps["coordinator"].cut()
    found = star.fit(target="sick")
    assert found["coefficients"] == expected(star, target="sick") and found["warnings"] == []
    assert star.get("/v1/state", "south")["round"] == found["rounds"]
    wire = b"".join(star.taps["coordinator"].recorded)
    chunks = re.findall(rb'"peer":"south","number":(\d+),"sealed":"([^"]+)"', wire)
    (attempt,) = set(re.findall(rb'{"attempt":"(\w+)","chunks":\[{', wire))
    secret = base64.b64decode(tomllib.loads((star.home("south") / "secrets.toml").read_text())["sealing"]["north"])
    sealed = {int(number): base64.urlsafe_b64decode(text) for number, text in chunks}
    frames = [Seal(secret, attempt.decode(), "north", "south").open(*chunk) for chunk in sorted(sealed.items())]
    assert len(frames) == found["rounds"] + 1 and HEADER.unpack_from(frames[0])[2] == SEED
    visible = wire + b"".join(sealed.values())
    assert not any(frame[at : at + 8] in visible for frame in frames for at in (0, HEADER.size, len(frame) - 8))
    assert secret not in b"".join(path.read_bytes() for path in star.home("coordinator").rglob("*") if path.is_file())
    for other in ((attempt.decode(), "south", "north"), ("0" * 16, "north", "south")):
        with pytest.raises(NetworkError):
            Seal(secret, *other).open(0, sealed[0])


def test_links_may_come_and_go_over_the_relay(star):
    assert star.fit(target="sick", link_uptime=0.6)["coefficients"] == expected(star, target="sick", link_uptime=0.6)


def test_an_altered_frame_is_refused_and_the_next_run_works(star):
    def flip(found):
        return found[1] + (b"A" if found[2] != b"A" else b"B")

    star.taps["coordinator"].alter = lambda data: re.sub(rb'("peer":"south","number":5,"sealed":".{40})(.)', flip, data)
    failed = star.fit(target="sick")
    star.taps["coordinator"].alter = lambda data: data
    assert failed["status"] == "failed" and "At agent south: A relayed frame from north is refused" in failed["message"]
    assert star.fit(target="sick")["status"] == "converged"


def test_frames_larger_than_the_relay_holds_pass_over_a_mix_of_routes(tmp_path):
    random = np.random.default_rng(0)
    for i in range(3):
        (tmp_path / f"site{i}.csv").write_text(
            "".join(f"{r % 2} {1 + r}:{random.normal():.3f} 100000:1\n" for r in range(30))
        )
    agents = {name: {"data": str(tmp_path / f"site{i}.csv")} for i, name in enumerate(NAMES)}
    settings = {"l2": 1.0, "precondition": "none", "step_size": 0.01, "tol": 0, "max_rounds": 4}
    with Network(tmp_path, agents, TRIANGLE, scheme="https", outbound=["east"]).up() as network:
        assert network.fit(**settings, transport="post")["coefficients"] == expected(network, **settings)
        assert edges(network) == {edge: ("relay" if edge[1] == "east" else "direct", "ok") for edge in TRIANGLE}


def test_an_edge_that_cannot_be_dialled_moves_to_the_relay(tmp_path, cli):
    def tap(name, port):
        return Tap(port) if name == "east" else None

    with Network(tmp_path, clinics(tmp_path), TRIANGLE, tap, relay=True) as network:
        misdial(network, "north", "south", f"http://127.0.0.1:{free_port()}")
        started_s, settings = time.monotonic(), LONG | {"max_rounds": 400}
        run = network.up().submit(**settings)
        eventually(lambda: network.get("/v1/state", "east")["round"] > 20)
        network.taps["east"].partitioned = True
        found = network.finished(run)
        assert found["coefficients"] == expected(network, **settings) and time.monotonic() - started_s < 60
        assert {w.partition(" could")[0] for w in found["warnings"]} == {
            f"The edge {i} -> {j}" for i, j in TRIANGLE if j != "north"
        }
        assert 'abnet_edge_up{receiver="south",route="relay"} 1' in network.request("north", "GET", "/metrics").text
        network.taps["east"].partitioned = False
        assert "north -> south can only go through the relay" in cli("check", "--network", network.operator).err


def test_without_the_relay_a_run_goes_on_over_the_remaining_edges_if_they_suffice(tmp_path):
    with Network(tmp_path, clinics(tmp_path), TRIANGLE) as network:
        misdial(network, "north", "east", f"http://127.0.0.1:{free_port()}")
        found = network.up().fit(target="sick", deadline_s=1)
        assert found["coefficients"] == expected(network, TRIANGLE[:3], target="sick")
        assert found["dropped_edges"] == [["north", "east"]] and "north -> east was dead" in found["warnings"][0]
        assert edges(network)["north", "east"] == ("direct", "failing")
        assert (
            'abnet_edge_up{receiver="east",route="direct",sender="north"} 0'
            in network.request("coordinator", "GET", "/metrics").text
        )
        failed = network.fit(target="sick", deadline_s=1, exclude=["south"])
        assert (
            failed["status"] == "failed"
            and "link north -> east" in failed["message"]
            and "refused" in failed["message"]
        )


def test_the_trees_give_the_same_bits_through_the_relay(star):
    found = star.fit(target="sick", algorithm="tree")
    assert found["coefficients"] == expected(star, target="sick", algorithm="tree")
    assert {star.get("/v1/state", name)["round"] for name in NAMES} == {found["rounds"]}
    assert found["cost"]["hub_bytes"] > found["cost"]["edge_bytes"] > 0


def test_the_trees_go_round_an_edge_that_is_dead(tmp_path):
    both_ways = [*TRIANGLE, *(edge[::-1] for edge in TRIANGLE)]
    with Network(tmp_path, clinics(tmp_path), both_ways, relay=False) as network:
        misdial(network, "north", "south", f"http://127.0.0.1:{free_port()}")
        found = network.up().fit(target="sick", algorithm="tree", deadline_s=0.5)
        assert found["dropped_edges"] == [["north", "south"]]
        assert found["coefficients"] == expected(network, both_ways, target="sick", algorithm="tree")
