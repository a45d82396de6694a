"""Hosts in network namespaces, on one switch, each behind its own firewall."""

import os
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import pytest


def _ip(words):
    subprocess.run(["ip", *words.split()], check=True)


def _space(name):
    return f"abnet-{os.getpid()}-{name}"


def inside(name, *words):
    return ["ip", "netns", "exec", _space(name), *map(str, words)]


def start(stack, name, *words, **options):
    stack.callback(stack.enter_context(subprocess.Popen(inside(name, *words), **options)).kill)


def can_connect(name, address, port):
    code = f"import socket; socket.create_connection(({address!r}, {port}), 1)"
    return subprocess.run(inside(name, sys.executable, "-c", code), capture_output=True).returncode == 0


@contextmanager
def namespaces(addresses, rules):
    """`rules(name)` gives, for the chains `input` and `output`, all that may be opened. One left out is open."""
    if os.getuid() or not (shutil.which("ip") and shutil.which("nft")):
        pytest.skip("network namespaces need root, iproute2 and nftables")
    if subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode:
        pytest.skip("this machine does not allow network namespaces")
    with ExitStack() as stack:
        for name in ("switch", *addresses):
            _ip(f"netns add {_space(name)}")
            stack.callback(_ip, f"netns delete {_space(name)}")
        _ip(f"-n {_space('switch')} link add br0 up type bridge")
        for name, address in addresses.items():
            _ip(f"-n {_space('switch')} link add to-{name[:8]} up master br0 type veth peer eth0 netns {_space(name)}")
            for words in (f"address add {address}/24 dev eth0", "link set eth0 up", "link set lo up"):
                _ip(f"-n {_space(name)} {words}")
            for chain, allowed in rules(name).items():
                own = f"{chain[0]}if lo accept; ct state established accept; {allowed}"
                table = (
                    f"table ip wall {{ chain {chain} {{ type filter hook {chain} priority 0; policy drop; {own}; }}; }}"
                )
                subprocess.run(inside(name, "nft", "-f", "-"), input=table, text=True, check=True)
        yield stack
