"""The coordinator's own files: coordinator.toml and secrets.toml."""

from typing import Annotated, Any, Self

from pydantic import Field, ModelWrapValidatorHandler, model_validator

from abnet.base.records import UserRecord
from abnet.stats.settings.fit import Settings
from abnet.web.addresses import Url, UrlIfAny
from abnet.web.config import Format, ServiceConfig


class Limits(UserRecord):
    deadline_s: float = Field(60.0, gt=0)
    """How long a run waits for a silent agent or link."""
    compute_deadline_s: float = Field(3600.0, gt=0)
    """How long it waits for an agent that reports, but does not finish one gradient or one reading of its data."""
    keep_runs: int = Field(10_000, ge=1)


class CoordinatorConfig(Limits, ServiceConfig):
    """The content of coordinator.toml."""

    url: Url
    agents: dict[str, UrlIfAny]
    """In the order of the rows of A and B. The addresses are only shown: the coordinator dials nobody."""
    edges: list[tuple[str, str]] = Field([])
    first_run: Settings | None = None
    """The demo's own run. It is submitted at start-up, once for each graph."""


class CoordinatorSecrets(UserRecord):
    """The digests of the tokens that the coordinator accepts."""

    format: Format = 2
    operators: dict[str, Annotated[str, Field(pattern="^[0-9a-f]{64}$")]]
    agents: dict[str, str]

    @model_validator(mode="wrap")
    @classmethod
    def _from_format_1(cls, given: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        """Read format 1 too, which had one operator with no name."""
        if isinstance(given, dict) and "operator" in given and "operators" not in given:
            given = {"operators": {"operator": given["operator"]}} | {k: v for k, v in given.items() if k != "operator"}
        return validate(given)
