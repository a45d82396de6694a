"""What Compose and Kubernetes have in common: inside either, participants find each other by service name."""

import re
from typing import Any, NamedTuple

import yaml

from abnet.base import __version__
from abnet.web.addresses import address_of
from abnet.web.config import OWN_PORT
from abnet_cli.deploy.network_file import HUB, Endpoint, NetworkFile
from coordinator.config import CoordinatorConfig
from node_service.config import AgentConfig

IMAGE = f"abnet:{__version__}"
USER = 10001
"""The image's user."""
FOLDER = "/network"


class Container(NamedTuple):
    """One participant, as a container runs it."""

    name: str
    """The participant's."""
    service: str
    port: int
    is_secure: bool
    outside_host: str
    """Empty for an agent that only dials out."""

    @property
    def is_agent(self) -> bool:
        return self.name != HUB.name

    @property
    def folder(self) -> str:
        return f"agents/{self.name}" if self.is_agent else "coordinator"

    def probe(self, path: str) -> list[str]:
        """Return a command that succeeds inside the container if the route does."""
        kind = "HTTPSConnection" if self.is_secure else "HTTPConnection"
        context = ", context=__import__('ssl')._create_unverified_context()" if self.is_secure else ""
        code = (
            f"import http.client as h; c = h.{kind}('127.0.0.1', {self.port}{context}); c.request('GET', '{path}'); "
            "raise SystemExit(c.getresponse().status != 200)"
        )
        return ["python3", "-Sc", code]

    def url(self, host: str) -> str:
        return f"{'https' if self.is_secure else 'http'}://{host}:{self.port}"


def move_inside(network: NetworkFile) -> list[Container]:
    """Point the network's addresses at its containers. The coordinator's comes first."""
    containers: list[Container] = []
    taken = {"credentials", "operator"}
    entries: list[tuple[str, Endpoint]] = [(HUB.name, network.coordinator), *network.agents.items()]
    for index, (name, entry) in enumerate(entries):
        service = re.sub("[^a-z0-9]+", "-", name.lower())[: 40 - len(network.prefix)].strip("-") if index else HUB.role
        if service in taken or not re.match("[a-z]", service):
            service = f"agent{index}-{service}".strip("-")
        taken.add(service)
        service = network.prefix + service
        if not entry.url:
            entry.bind = f"127.0.0.1:{OWN_PORT}"
            containers.append(Container(name, service, OWN_PORT, bool(entry.certificate), ""))
            continue
        address = address_of(entry.url)
        # The image's user cannot listen on a low port.
        container = Container(name, service, _unprivileged(address.port), entry.serves_tls, address.host)
        entry.move_to(container.url(service))
        entry.hosts = [*entry.hosts, address.host]
        containers.append(container)
    network.private_network |= any(container.outside_host and not container.is_secure for container in containers)
    return containers


def move_outside(coordinator: CoordinatorConfig, agents: list[AgentConfig]) -> bool:
    """Point folders that were written for containers at this machine, and return whether they were such."""
    host = address_of(coordinator.url).host
    if not (re.fullmatch(f"([a-z0-9-]+-)?{HUB.role}", host) and coordinator.hosts):
        return False

    def here(url: str) -> str:
        return url and re.sub("//[^:/]+", "//127.0.0.1", url, count=1)

    coordinator.url = here(coordinator.url)
    coordinator.agents = {name: here(url) for name, url in coordinator.agents.items()}
    for agent in agents:
        agent.bind = agent.bind if agent.url else None
        agent.url = here(agent.url)
        agent.coordinator = coordinator.url
        agent.receivers = {name: here(url) for name, url in agent.receivers.items()}
    return True


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


# Kubernetes and Compose read these as booleans and numbers, though PyYAML does not, so they must be quoted too.
_NUMBER = re.compile(r"^[-+]?(0[oOxXbB]\w+|\.?\d[\d_]*\.?\d*([eE][-+]?\d+)?)$")
_Dumper.add_implicit_resolver("tag:yaml.org,2002:float", _NUMBER, list("-+.0123456789"))
_Dumper.add_implicit_resolver("tag:yaml.org,2002:bool", re.compile("^[yYnN]$"), list("yYnN"))


def as_yaml(documents: list[dict[str, Any]]) -> str:
    return yaml.dump_all(documents, Dumper=_Dumper, sort_keys=False, width=120, default_flow_style=None)


def _unprivileged(port: int) -> int:
    return port + 8000 if port < 1024 else port
