"""The coordinator serves its routes while it computes."""

import sys

from tests.support.network import Network, eventually
from tests.support.tables import clinics

HELD = """
import sys
from pathlib import Path
from abnet.stats.analyses.describe import Describe
from abnet_cli.main import main

run, gate = Describe.run, Path(sys.argv.pop())

def held(self, *given):
    yield from run(self, *given)
    gate.write_text("computing")
    while gate.exists():
        sum(range(10_000))

Describe.run = held
main()
"""


def test_a_step_that_takes_long_can_be_cancelled_and_then_changes_nothing(tmp_path, monkeypatch):
    gate = tmp_path / "gate"
    with Network(tmp_path, clinics(tmp_path, ["north"]), []) as network:
        network.start("north")
        monkeypatch.setattr("tests.support.network.ABNET", [sys.executable, "-c", HELD])
        network._spawn("coordinator", ["coordinator", network.home("coordinator"), gate])
        run = network.ready().submit(analysis="describe")
        eventually(gate.exists)
        assert network.get("/healthz")["status"] == "ok" and network.get(f"/v1/runs/{run}")["table"] is None
        assert network.request("coordinator", "POST", f"/v1/runs/{run}/cancel").json()["status"] == "cancelled"
        assert network.fit(target="sick")["status"] == "converged"
        gate.unlink()
        assert network.fit(target="sick")["status"] == "converged"
        assert network.get(f"/v1/runs/{run}")["status"] == "cancelled"
