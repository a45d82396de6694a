"""An agent's own files: agent.toml and secrets.toml."""

from typing import Any, Self

from pydantic import Field, model_validator

from abnet.base.records import UserRecord
from abnet.study.policy import CautiousPolicy
from abnet.study.settings import FileOptions
from abnet_service.addresses import Url
from abnet_service.config import Format, ServiceConfig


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
    name: str
    coordinator: Url
    receivers: dict[str, Url] = Field({})
    """The only addresses that it sends rounds to."""

    @property
    def title(self) -> str:
        return f"agent {self.name}"


class AgentSecrets(UserRecord):
    format: Format = 2
    coordinator: str
    fingerprint_key: str
    receivers: dict[str, str] = Field({})
    """The token for each edge that leaves it."""
    senders: dict[str, str] = Field({})
    """The digest of the token for each edge that reaches it."""
