"""Each participant in its own network namespace, behind a firewall that opens connections only along the edges."""

import subprocess

import pytest
import tomli_w

import abnet
from tests.support.namespaces import can_connect, inside, namespaces, start
from tests.support.network import ABNET
from tests.support.tables import clinics

EDGES = [("north", "south"), ("south", "east"), ("east", "north")]
HOSTS = {"coordinator": "10.77.0.1", "north": "10.77.0.2", "south": "10.77.0.3", "east": "10.77.0.4"}


@pytest.fixture
def hosts():
    def rules(name):
        allowed = ", ".join(HOSTS[sender] for sender, receiver in EDGES if name in (receiver, "coordinator"))
        return {"input": f"ip saddr {{ {allowed} }} tcp dport 8000 accept"}

    with namespaces(HOSTS, rules) as stack:
        yield stack


def test_a_fit_over_tls_and_one_way_links_gives_the_same_bits(hosts, tmp_path, cli):
    agents = clinics(tmp_path)
    network = {
        "edges": EDGES,
        "coordinator": {"url": f"https://{HOSTS['coordinator']}:8000"},
        "agents": {name: table | {"url": f"https://{HOSTS[name]}:8000"} for name, table in agents.items()},
    }
    (tmp_path / "network.toml").write_text(tomli_w.dumps(network))
    assert cli("init", tmp_path / "network.toml", "--out", tmp_path).status == 0
    for name in HOSTS:
        words = ["coordinator", tmp_path / name] if name == "coordinator" else ["node", tmp_path / "agents" / name]
        start(hosts, name, *ABNET, *words)
    words = ["fit", "--network", tmp_path / "operator", "--target", "sick", "--out", tmp_path / "result.json"]
    subprocess.run(inside("coordinator", *ABNET, *words), check=True, timeout=120)
    expected = abnet.fit({name: table["data"] for name, table in agents.items()}, graph=EDGES, target="sick")
    assert (
        abnet.Result.model_validate_json((tmp_path / "result.json").read_text()).coefficients == expected.coefficients
    )
    for source, target, opens in (("north", "south", True), ("south", "north", False), ("coordinator", "east", False)):
        assert can_connect(source, HOSTS[target], 8000) == opens
