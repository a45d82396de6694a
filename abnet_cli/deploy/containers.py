"""What Compose and Kubernetes have in common: inside either, participants find each other by service name."""

import re
from typing import Any, NamedTuple

import yaml

from abnet import __version__
from abnet_cli.deploy.network_file import HUB, Endpoint, NetworkFile
from abnet_service.addresses import address_of

IMAGE = f"abnet:{__version__}"
USER = 10001
"""The image's user."""
FOLDER = "/network"


class Container(NamedTuple):
    name: str
    """The participant's."""
    service: str
    port: int
    is_secure: bool
    outside_host: str

    @property
    def is_agent(self) -> bool:
        return self.service != "coordinator"

    @property
    def folder(self) -> str:
        return f"agents/{self.name}" if self.is_agent else "coordinator"

    def url(self, host: str) -> str:
        return f"{'https' if self.is_secure else 'http'}://{host}:{self.port}"


def move_inside(network: NetworkFile) -> list[Container]:
    """Point the network's addresses at its containers. The coordinator's comes first."""
    containers: list[Container] = []
    taken = {"credentials", "operator"}
    entries: list[tuple[str, Endpoint]] = [(HUB.name, network.coordinator), *network.agents.items()]
    for index, (name, entry) in enumerate(entries):
        service = re.sub("[^a-z0-9]+", "-", name.lower())[:40].strip("-") if index else HUB.role
        if service in taken or not re.match("[a-z]", service):
            service = f"agent{index}-{service}".strip("-")
        taken.add(service)
        address = address_of(entry.url)
        # The image's user cannot listen on a low port.
        container = Container(
            name, service, address.port + 8000 * (address.port < 1024), entry.url.startswith("https:"), address.host
        )
        entry.url, entry.bind = container.url(service), None
        containers.append(container)
    network.private_network |= not all(container.is_secure for container in containers)
    return containers


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


def as_yaml(documents: list[dict[str, Any]]) -> str:
    return yaml.dump_all(documents, Dumper=_Dumper, sort_keys=False, width=120, default_flow_style=None)
