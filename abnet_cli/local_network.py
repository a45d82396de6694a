"""A network that lasts for one command: a process for each site, on loopback ports, with throwaway credentials."""

import shutil
import socket
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from abnet.agent.site import Site
from abnet.data.source import Source
from abnet.graphs.graph import Graph
from abnet_cli.deploy.network_file import NetworkFile
from abnet_cli.deploy.participants import Participants, participants
from abnet_cli.launcher import Launcher
from abnet_service.addresses import Address
from abnet_service.operator import Operator
from abnet_service.server import Setup, listen


class LocalNetwork(NamedTuple):
    operator: Operator
    launcher: Launcher
    participants: Participants


def loopback_listeners(names: list[str], first_port: int | None) -> list[socket.socket]:
    """The coordinator's first. They are bound here and handed on, so that no one else can take a port meanwhile."""
    with ExitStack() as stack:
        listeners = [
            stack.enter_context(listen(Address("127.0.0.1", first_port + i if first_port else 0), name))
            for i, name in enumerate(["the coordinator", *names])
        ]
        stack.pop_all()
    return listeners


@contextmanager
def scratch_folder() -> Iterator[Path]:
    folder = Path(tempfile.mkdtemp(prefix="abnet-"))
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def local_network(
    graph: Graph,
    sites: Mapping[str, Site],
    listeners: list[socket.socket],
    scratch: Path,
    methods: list[str],
    open_reads: bool = False,
) -> Iterator[LocalNetwork]:
    coordinator_url, *urls = (f"http://127.0.0.1:{listener.getsockname()[1]}" for listener in listeners)
    labels = [site.content.label if isinstance(site.content, Source) else "" for site in sites.values()]
    agents = {name: {"url": url, "data": label} for name, url, label in zip(sites, urls, labels, strict=True)}
    network = NetworkFile.checked(
        {"edges": graph.named_edges, "coordinator": {"url": coordinator_url}, "agents": agents, "methods": methods}
    )
    everyone = participants(network, Path.cwd(), scratch)
    setups: list[Setup[Any]] = [everyone.coordinator, *everyone.agents]
    for index, setup in enumerate(setups):
        setup.config.log_level, setup.config.open_reads, setup.state = "error", open_reads, scratch / f"state{index}"
    for agent in everyone.agents:
        agent.site = sites[agent.name]
    with Launcher(list(zip(setups, listeners, strict=True)), scratch) as launcher:
        operator = Operator(everyone.operator, everyone.operator_token, scratch)
        operator.watch, operator.first_contact_s = launcher.watch, operator.retry_s
        yield LocalNetwork(operator, launcher, everyone)
