"""The rules that a site's owner sets, and their defaults. No run can change them."""

from typing import Literal

from pydantic import Field

from abnet.base.records import UserRecord


class Policy(UserRecord):
    """A site's rules. These defaults allow everything, as suits a run on one's own files."""

    min_rows: int = Field(0, ge=0)
    min_level_count: int = Field(0, ge=0)
    min_cell_rows: int = Field(0, ge=0)
    min_agents: int = Field(1, ge=1)
    max_coefficients_per_row: float | None = Field(None, gt=0)
    allowed_columns: list[str] | None = None
    excluded_columns: list[str] = Field([])
    share_values_in_errors: bool = True
    share_gradient: bool = True
    share_state: bool = True
    allow_partial: bool = True
    allow_lead: bool = True
    approved_only: bool = False
    allowed_operators: list[str] | None = None


class CautiousPolicy(Policy):
    """The same rules, with the defaults of an agent on a standing network."""

    min_rows: int = Field(10, ge=0)
    min_level_count: int = Field(3, ge=0)
    min_agents: int = Field(2, ge=1)
    share_values_in_errors: bool = False
    share_state: bool = False
    allow_partial: bool = False


def first_rules(given: Policy, command: Literal["init", "join"], agents: int) -> CautiousPolicy:
    """Return the rules that a command writes for a new site. Those that network.toml gives come before any default."""
    if command == "join":  # The other members are other institutions.
        defaults = {"min_agents": 3, "min_cell_rows": 3, "max_coefficients_per_row": 0.33, "share_gradient": False}
    else:  # A trial on one machine may have a single agent.
        defaults = {"min_agents": min(2, agents), "share_state": True, "allow_partial": True}
    return CautiousPolicy.checked(defaults | given.model_dump(exclude_unset=True))
