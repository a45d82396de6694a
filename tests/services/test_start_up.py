"""What a network shows while its services come up in any order."""

from tests.support.network import Network, eventually
from tests.support.tables import TRIANGLE, clinics
from tests.support.tap import Tap


def test_an_agent_that_starts_first_waits_with_no_warning_but_warns_of_a_coordinator_that_it_loses(tmp_path):
    with Network(tmp_path, clinics(tmp_path, ["north"]), []) as network:
        network.start("north")
        eventually(lambda: "Waiting for the coordinator" in network.log("north"))
        network.start("coordinator").ready()
        assert "warning" not in network.log("north")
        network.kill("coordinator")
        eventually(lambda: "warning: A report did not get through" in network.log("north"))


def test_an_edge_that_has_carried_the_run_is_ok_though_it_failed_at_first(tmp_path):
    def tap(name, port):
        return Tap(port) if name == "south" else None

    with Network(tmp_path, clinics(tmp_path), TRIANGLE, tap) as network:
        network.up()
        held = network.taps.pop("south")
        held.close()
        run = network.submit(target="sick")
        eventually(lambda: "The link to south failed" in network.log("up"))
        network.taps["south"] = Tap(network.ports["south"], listen_port=held.port)
        assert network.finished(run)["status"] == "converged"
        assert {edge["state"] for agent in network.get("/v1/agents") for edge in agent["edges"]} == {"ok"}
        metrics = network.request("north", "GET", "/metrics").text
        assert 'abnet_edge_up{receiver="south",route="direct"} 1.0' in metrics
