"""The rules that a site's owner sets. No run can change them."""

from pydantic import Field

from abnet.base.records import UserRecord
from abnet.base.text import key


class Policy(UserRecord):
    """The defaults allow everything, as suits a fit of one's own files."""

    min_rows: int = Field(0, ge=0)
    min_level_count: int = Field(0, ge=0)
    min_agents: int = Field(1, ge=1)
    allowed_columns: list[str] | None = None
    excluded_columns: list[str] = Field([])
    share_values_in_errors: bool = True

    @property
    def restricts_columns(self) -> bool:
        return self.allowed_columns is not None or bool(self.excluded_columns)

    def rule_against(self, column: str) -> str | None:
        if self.excluded_columns and key(column) in map(key, self.excluded_columns):
            return "excluded_columns"
        if self.allowed_columns is not None and key(column) not in map(key, self.allowed_columns):
            return "allowed_columns"
        return None


class CautiousPolicy(Policy):
    """The defaults of an agent on a standing network."""

    min_rows: int = Field(10, ge=0)
    min_level_count: int = Field(3, ge=0)
    min_agents: int = Field(2, ge=1)
    share_values_in_errors: bool = False
