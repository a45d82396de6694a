"""A network that lasts for one command: a process for each site, on loopback ports, with throwaway credentials."""

import shutil
import socket
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from abnet.connection import as_body, follow
from abnet.core.graphs.graph import Graph
from abnet.core.site import Site
from abnet.stats.results.result import Result
from abnet.stats.settings.analysis import AnalysisSettings
from abnet.stats.settings.fit import Settings
from abnet.web.addresses import Address
from abnet.web.operator import Operator
from abnet.web.server import Setup, listen
from abnet_cli.deploy.network_file import HUB, Member, NetworkFile
from abnet_cli.deploy.participants import Enrolment, with_keys
from abnet_cli.launcher import Launcher
from coordinator.setup import CoordinatorSetup
from node_service.setup import AgentSetup


class LocalNetwork(NamedTuple):
    """The running services, and an operator for them."""

    operator: Operator
    launcher: Launcher
    services: list[Setup[Any]]
    """The coordinator first."""
    operator_token: str

    def run(self, settings: AnalysisSettings) -> Result:
        return follow(self.operator, self.operator.submit(as_body(settings)))


def loopback_listeners(names: list[str], first_port: int | None) -> list[socket.socket]:
    """Return a socket for the coordinator and then one for each agent.

    They are bound here and handed on, so that no one else can take a port meanwhile.
    """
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
    demo: Settings | None = None,
) -> Iterator[LocalNetwork]:
    """Start a coordinator and an agent for each site, for the length of the block.

    With `demo`, reading needs no token, and the dashboard offers those settings.
    """
    coordinator_url, *urls = (f"http://127.0.0.1:{listener.getsockname()[1]}" for listener in listeners)
    # The one operator has no name, so that the result names nobody.
    network = NetworkFile.checked(
        {"edges": graph.named_edges, "coordinator": {"url": coordinator_url}, "operators": {"": {}}, "methods": methods}
        | {"agents": {name: {"url": url} for name, url in zip(sites, urls, strict=True)}}
    )
    keys = with_keys(network, {})
    enrolment = Enrolment(network, Path.cwd())
    hub, hub_secrets = enrolment.coordinator(keys[HUB])
    hub.first_run = demo
    setups: list[Setup[Any]] = [CoordinatorSetup(HUB.role, hub, scratch, scratch / "state", hub_secrets, is_local=True)]
    for index, (name, site) in enumerate(sites.items()):
        own = keys[Member("agent", name)]
        config, secrets = enrolment.agent(name, own)
        setups.append(AgentSetup(name, config, scratch, scratch / f"state{index}", secrets, own.token, site))
    for setup in setups:
        setup.config.log_level = "error"
        setup.config.open_reads = demo is not None
    token = keys[Member("operator", "")].token
    with Launcher(list(zip(setups, listeners, strict=True)), scratch) as launcher:
        operator = Operator(enrolment.operator(), token, scratch)
        operator.watch = launcher.watch
        operator.first_contact_s = operator.retry_s
        yield LocalNetwork(operator, launcher, setups, token)
