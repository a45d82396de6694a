"""The files in a participant's folder."""

import socket
import tomllib
from pathlib import Path
from typing import Any, Literal, Self, TypeVar
from urllib.parse import urlsplit

from pydantic import Field, model_validator

from abnet.base.errors import InputError
from abnet.base.records import UserRecord
from abnet.base.text import read_lines
from abnet.web.addresses import Address, Bind, Host, UrlIfAny, address_of

FORMAT = 5
Format = Literal[1, 2, 3, 4, 5]
"""Earlier formats lack only settings whose defaults say what they meant. Only agent.toml is written in format 4."""
COORDINATOR = "the coordinator"
"""Its name among peers."""
OWN_PORT = 8600
"""Where an agent with no url shows its state, if that port is free."""
RECORD = ".proposed.toml"
"""A folder's configuration as network.toml last gave it. What differs from it was edited."""
R = TypeVar("R", bound=UserRecord)


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file in any encoding, and refuse one from a newer abnet."""
    try:
        fields = tomllib.loads("\n".join(read_lines(path)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    version = fields.get("format")
    if isinstance(version, int) and version > FORMAT:
        raise InputError(f"{path} has format {version}, from a newer abnet. Upgrade to use it.")
    return fields


def read_config(kind: type[R], path: Path) -> R:
    if not path.exists():
        raise InputError(f"{path} does not exist. Name a folder that abnet init or abnet join wrote for this command.")
    return kind.checked(read_toml(path), str(path))


class Peer(UserRecord):
    identity: str
    certified_as: str | None = None
    """The host name in its certificate, if an institution issues that."""


class ClientConfig(UserRecord):
    """How a participant dials others. Paths are relative to its folder."""

    format: Format = 2
    ca: str | None = None
    """The certificates to trust. By default, the system's."""
    proxy_ca: str | None = None
    """The issuer of a proxy that inspects TLS. It is trusted on the way to the coordinator alone."""
    private_network: bool = False
    """Whether plain HTTP may leave this machine."""
    use_proxy_environment: bool = False
    peers: dict[str, Peer] = Field({})
    """Those whom it talks to, by name. A service is among its own."""

    def check_may_dial(self, url: str) -> None:
        if url.startswith("http:") and not (self.private_network or address_of(url).is_loopback):
            raise InputError(
                f"{url} would get credentials in the clear. Use https, or set private_network = true if nobody else "
                "can listen on this network."
            )


class Listening(UserRecord):
    """How a service is reached."""

    url: UrlIfAny = ""
    bind: Bind | None = None
    tls: Literal["proxy"] | None = None
    """Says that a proxy in front of it ends TLS."""
    certificate: str | None = None
    key: str | None = None
    hosts: list[Host] = Field([])
    """Further names by which it is reached."""

    @model_validator(mode="after")
    def _one_way_to_tls(self) -> Self:
        if (self.certificate is None) != (self.key is None):
            raise ValueError("`certificate` and `key` go together")
        if self.tls and (self.certificate or not self.url.startswith("https:")):
            raise ValueError('tls = "proxy" goes with an https url, and the certificate is then the proxy\'s')
        return self

    @property
    def serves_tls(self) -> bool:
        return self.url.startswith("https:") and not self.tls


class ServiceConfig(Listening, ClientConfig):
    """The settings that an agent and the coordinator both have."""

    relay: bool = False
    """Whether an edge that cannot be dialled may go through the coordinator."""
    open_reads: bool = False
    """Whether GET needs no token. For synthetic data only."""
    methods: list[str] = Field([])
    python_path: list[str] = Field([])
    log_format: Literal["text", "json"] = "text"
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @property
    def identities(self) -> dict[str, str]:
        return {name: peer.identity for name, peer in self.peers.items()}

    @property
    def title(self) -> str:
        """Return what messages call this service."""
        return COORDINATOR

    @property
    def bind_address(self) -> Address:
        """Return where the service listens: at its `bind`, or else where its url suggests."""
        if self.bind:
            return address_of(self.bind)
        if self.tls or not self.url:
            return Address("127.0.0.1", (8000 if self.title == COORDINATOR else 8001) if self.tls else OWN_PORT)
        address = address_of(self.url)
        everywhere = "::" if ":" in address.host or socket.has_dualstack_ipv6() else "0.0.0.0"
        return address if address.is_loopback else Address(everywhere, address.port)

    @property
    def path_prefix(self) -> str:
        return urlsplit(self.url).path

    def code_folders(self, folder: Path) -> list[Path]:
        return [folder, *(folder / path for path in self.python_path)]
