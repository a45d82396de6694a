"""An agent's own files: agent.toml and secrets.toml."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from abnet.base.records import UserRecord
from abnet.core.rules.policy import CautiousPolicy
from abnet.stats.settings.analysis import FileOptions
from abnet.web.addresses import Url, UrlIfAny
from abnet.web.config import Format, ServiceConfig


class Content(FileOptions):
    """What an agent holds, and its owner's rules for it."""

    data: str | None = None
    encoding: str | None = None
    objective: str | None = None
    options: dict[str, Any] = Field({})
    policy: CautiousPolicy = Field(default_factory=lambda: CautiousPolicy.checked({}))

    @model_validator(mode="after")
    def _not_both(self) -> Self:
        if self.data is not None and self.objective is not None:
            raise ValueError("an agent has either `data` or `objective`, not both")
        return self


class AgentConfig(Content, ServiceConfig):
    """The content of agent.toml."""

    format: Format = 5
    name: str
    coordinator: Url
    members: list[str] | None = None
    """The names of all the network's sites. An approval holds for these alone."""
    operators: dict[str, str] = Field({})
    """The start of the digest of each operator's token."""
    joined: bool = False
    """Whether `abnet join` wrote this folder at its site, rather than `abnet init` for it to be carried there."""
    receivers: dict[str, UrlIfAny] = Field({})
    """The only addresses that it sends rounds to."""
    waits_for_data: bool = False
    """Whether it starts before its file is there."""
    is_data_given: bool = Field(False, exclude=True)
    """Whether `data` is that of the command line."""

    @property
    def listens_to_relay(self) -> bool:
        return self.relay or not self.url

    @property
    def title(self) -> str:
        return f"agent {self.name}"


class AgentSecrets(UserRecord):
    """The content of an agent's secrets.toml."""

    format: Format = 2
    coordinator: str
    fingerprint_key: str
    receivers: dict[str, str] = Field({})
    """The token for each edge that leaves it."""
    senders: dict[str, str] = Field({})
    """The digest of the token for each edge that reaches it."""
    sealing: dict[str, Annotated[str, Field(pattern="^[A-Za-z0-9+/]{43}=$")]] = Field({})
    """What it shares with each neighbour, for relayed edges, in base64."""
