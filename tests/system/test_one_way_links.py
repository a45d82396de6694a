"""Each participant in its own network namespace, behind a firewall that opens connections only along the edges."""

import os
import shutil
import subprocess
import sys
from contextlib import ExitStack

import pytest
import tomli_w

import abnet
from tests.support.network import ABNET
from tests.support.tables import clinics

EDGES = [("north", "south"), ("south", "east"), ("east", "north")]
HOSTS = {"coordinator": "10.77.0.1", "north": "10.77.0.2", "south": "10.77.0.3", "east": "10.77.0.4"}
_CONNECT = "import socket, sys; socket.create_connection((sys.argv[1], 8000), 1)"


def ip(words):
    subprocess.run(["ip", *words.split()], check=True)


def space(name):
    return f"abnet-{os.getpid()}-{name}"


def inside(name, *words):
    return ["ip", "netns", "exec", space(name), *map(str, words)]


@pytest.fixture
def hosts():
    if os.getuid() or not (shutil.which("ip") and shutil.which("nft")):
        pytest.skip("network namespaces need root, iproute2 and nftables")
    if subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode:
        pytest.skip("this machine does not allow network namespaces")
    with ExitStack() as stack:
        for name in ("switch", *HOSTS):
            ip(f"netns add {space(name)}")
            stack.callback(ip, f"netns delete {space(name)}")
        ip(f"-n {space('switch')} link add br0 up type bridge")
        for name, address in HOSTS.items():
            ip(f"-n {space('switch')} link add to-{name[:5]} up master br0 type veth peer eth0 netns {space(name)}")
            for words in (f"address add {address}/24 dev eth0", "link set eth0 up", "link set lo up"):
                ip(f"-n {space(name)} {words}")
            allowed = [HOSTS[s] for s, receiver in EDGES if name in (receiver, "coordinator")]
            rules = (
                f"iif lo accept; ct state established accept; ip saddr {{ {', '.join(allowed)} }} tcp dport 8000 accept"
            )
            table = f"table ip wall {{ chain input {{ type filter hook input priority 0; policy drop; {rules}; }}; }}"
            subprocess.run(inside(name, "nft", "-f", "-"), input=table, text=True, check=True)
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
        hosts.callback(hosts.enter_context(subprocess.Popen(inside(name, *ABNET, *words))).kill)
    words = ["fit", "--network", tmp_path / "operator", "--target", "sick", "--out", tmp_path / "result.json"]
    subprocess.run(inside("coordinator", *ABNET, *words), check=True, timeout=120)
    expected = abnet.fit({name: table["data"] for name, table in agents.items()}, graph=EDGES, target="sick")
    assert (
        abnet.Result.model_validate_json((tmp_path / "result.json").read_text()).coefficients == expected.coefficients
    )
    for source, target, opens in (("north", "south", True), ("south", "north", False), ("coordinator", "east", False)):
        tried = subprocess.run(inside(source, sys.executable, "-c", _CONNECT, HOSTS[target]), capture_output=True)
        assert (tried.returncode == 0) == opens
