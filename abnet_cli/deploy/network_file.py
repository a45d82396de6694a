"""network.toml: the description of a network that `abnet init` reads."""

from typing import Literal, Self

from pydantic import Field, model_validator

from abnet.base.records import UserRecord
from abnet.graphs.graph import Graph
from abnet_service.addresses import Bind, Url
from coordinator.config import Limits
from node_service.config import Content


class Endpoint(UserRecord):
    url: Url
    bind: Bind | None = None
    certificate: str | None = None
    key: str | None = None

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if (self.certificate is None) != (self.key is None):
            raise ValueError("`certificate` and `key` go together")
        return self


class CoordinatorEntry(Limits, Endpoint):
    pass


class AgentEntry(Content, Endpoint):
    pass


class NetworkFile(UserRecord):
    """Paths are relative to the file."""

    format: Literal[1] = 1
    edges: list[tuple[str, str]] = Field([])
    coordinator: CoordinatorEntry
    agents: dict[str, AgentEntry]
    ca: str | None = None
    private_network: bool = False
    use_proxy_environment: bool = False
    methods: list[str] = Field([])

    @property
    def graph(self) -> Graph:
        return Graph.named(list(self.agents), self.edges)

    @property
    def endpoints(self) -> list[tuple[str, Endpoint]]:
        return [("the coordinator", self.coordinator), *((f"agent {name}", e) for name, e in self.agents.items())]
