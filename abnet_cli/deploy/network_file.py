"""network.toml: the public description of a network."""

import hashlib
import json
from pathlib import Path
from typing import Literal, NamedTuple, Self

from pydantic import Field

from abnet.base.errors import InputError, quoted
from abnet.base.records import UserRecord
from abnet.core.graphs.graph import Graph, built_in_graph
from abnet.web.addresses import Url, address_of
from abnet.web.config import COORDINATOR, Format, Listening, Peer, read_toml
from abnet.web.identity import IdentityLine
from abnet.web.tls import read_certificates
from coordinator.config import Limits
from node_service.config import Content


class Entry(UserRecord):
    identity: IdentityLine | None = None


class Endpoint(Listening, Entry):
    """The entry of a member that runs a service."""

    _outside_host: str | None = None
    """That of its own url, once that has been changed for a container's."""

    def move_to(self, url: str) -> None:
        self._outside_host = address_of(self.url).host
        self.url = url
        self.bind = None
        self.tls = None

    @property
    def peer(self) -> Peer:
        host = self._outside_host or address_of(self.url).host
        return Peer(identity=self.identity or "", certified_as=host if self.certificate or self.tls else None)


class CoordinatorEntry(Limits, Endpoint):
    url: Url


class AgentEntry(Content, Endpoint):
    pass


class Member(NamedTuple):
    role: Literal["coordinator", "agent", "operator"]
    name: str

    def __str__(self) -> str:
        return self.name if self.role == "coordinator" else f"{self.role} {self.name}"


HUB = Member("coordinator", COORDINATOR)


class NetworkFile(UserRecord):
    """The content of network.toml. Paths are relative to the file."""

    format: Format = 2
    name: str | None = Field(None, pattern="^[a-z]([a-z0-9-]{0,18}[a-z0-9])?$")
    """It comes before the name of each of its containers, so that networks can share a namespace."""
    edges: list[tuple[str, str]] = Field([])
    graph: str | None = None
    """The name of a graph on the agents in their order, in place of `edges`."""
    relay: bool = False
    coordinator: CoordinatorEntry
    operators: dict[str, Entry] = Field({})
    agents: dict[str, AgentEntry]
    ca: str | None = None
    private_network: bool = False
    use_proxy_environment: bool = False
    methods: list[str] = Field([])

    @classmethod
    def read(cls, path: Path) -> Self:
        network = cls.checked(read_toml(path), str(path))
        check_names("agent", list(network.agents))
        check_names("operator", list(network.operators))
        if network.graph is not None:
            if network.edges:
                raise InputError(f"{path} has both `graph` and `edges`. Keep one of them.")
            network.edges = built_in_graph(network.graph, list(network.agents)).named_edges
        network.topology.connected()
        return network

    @property
    def prefix(self) -> str:
        return f"{self.name}-" if self.name else ""

    @property
    def topology(self) -> Graph:
        return Graph.named(list(self.agents), self.edges)

    @property
    def endpoints(self) -> dict[Member, Endpoint]:
        return {HUB: self.coordinator, **{Member("agent", name): entry for name, entry in self.agents.items()}}

    @property
    def members(self) -> dict[Member, Entry]:
        return {**self.endpoints, **{Member("operator", name): entry for name, entry in self.operators.items()}}

    def check_addresses(self) -> list[str]:
        """Refuse an address that is given twice, and return a warning for each that lacks TLS."""
        owners = dict[str, Member]()
        warnings = []
        for member, entry in self.endpoints.items():
            if (
                entry.url
                and owners.setdefault(entry.url.lower().replace("//localhost:", "//127.0.0.1:"), member) != member
            ):
                raise InputError(
                    f"The address {entry.url} is given to {member} and to another participant. Each needs its own."
                )
            if entry.url.startswith("http:") and not (self.private_network or address_of(entry.url).is_loopback):
                warnings.append(
                    f"{member} will not start on {entry.url} without TLS. Use https, or set private_network = true."
                )
        return warnings

    def fingerprint(self, base: Path) -> str:
        """Return a hash of who is who, where, and who sends to whom.

        Layout, comments and a site's own settings do not count.
        """
        members = [
            [*member, entry.model_dump(include={"identity", "url"})] for member, entry in sorted(self.members.items())
        ]
        issuers = [der.hex() for der in read_certificates(base / self.ca)] if self.ca else []
        text = hashlib.sha256(json.dumps([members, sorted(set(self.edges)), self.relay, issuers]).encode()).hexdigest()
        return "-".join(text[i : i + 4] for i in range(0, 32, 4))


def check_names(role: str, names: list[str]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        if (
            not 0 < len(name) <= 64
            or not name.isprintable()
            or name[0] in ".- "
            or name[-1] in ". "
            or {*name} & {*"/\\"}
        ):
            raise InputError(
                f"The {role} name {quoted(name)} cannot name a folder. Use up to 64 characters, with no slash and no "
                "leading dot or dash."
            )
        if name.casefold() in (HUB.role, HUB.name) or seen.setdefault(name.casefold(), name) != name:
            raise InputError(f"The {role} name {quoted(name)} is too like that of another participant.")
