"""An agent's own files: agent.toml and secrets.toml."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from abnet.base.records import UserRecord
from abnet.study.policy import CautiousPolicy
from abnet.study.settings import FileOptions
from abnet_service.addresses import Url
from abnet_service.config import ServiceConfig


class Content(FileOptions):
    """What an agent holds, and its owner's rules for it."""

    data: str | None = None
    encoding: str | None = None
    objective: str | None = None
    options: dict[str, Any] = Field({})
    policy: CautiousPolicy = Field(default_factory=lambda: CautiousPolicy.checked({}))

    @model_validator(mode="after")
    def _one_of_the_two(self) -> Self:
        if (self.data is None) == (self.objective is None):
            raise ValueError("an agent needs either `data` or `objective`")
        return self


class AgentConfig(Content, ServiceConfig):
    name: str
    coordinator: Url
    receivers: dict[str, Url] = Field({})
    """The only addresses that it sends rounds to."""

    @property
    def title(self) -> str:
        return f"agent {self.name}"


class AgentSecrets(UserRecord):
    format: Literal[1] = 1
    coordinator: str
    fingerprint_key: str
    receivers: dict[str, str] = Field({})
    """The token for each edge that leaves it."""
    senders: dict[str, str] = Field({})
    """The digest of the token for each edge that reaches it."""
