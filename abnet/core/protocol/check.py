"""What a check of a standing network finds."""

from typing import Literal

from pydantic import Field

from abnet.base.records import Record
from abnet.core.result import AgentRows

Route = Literal["direct", "relay"]


class LinkCheck(Record):
    sender: str = Field(examples=["north"])
    receiver: str = Field(examples=["south"])
    ok: bool | None = Field(description="Null if the sender did not report, so that the link was not tried.")
    route: Route = "direct"


class CheckResult(Record):
    """The findings of `abnet check`."""

    format: int = 1
    ok: bool
    problems: list[str] = Field(description="Every problem with the sites' data.")
    network_problems: list[str] = Field(description="Every agent or link that does not work.")
    warnings: list[str]
    agents: list[AgentRows]
    links: list[LinkCheck]
    columns: list[str] = Field([], description="The columns that all sites offer.")
    unapproved: list[str] = Field([], description="The sites that have yet to approve the analysis.")
    version: str | None = Field(None, description="The coordinator's. Null before 0.3.")
