"""Who asks a site for what."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple


class RunRequest(NamedTuple):
    """One run or check, as a site's rules and its record see it."""

    run: str | None
    """The run's id, or None for a check."""
    operator: str | None
    agents: int
    operator_key: str | None = None
    """A name for that operator's token, as the coordinator knows it."""
    sites: Sequence[str] = ()
    """The names of all the sites that take part."""
    settings: Mapping[str, Any] = {}
    """As they were given."""
    canonical: Mapping[str, Any] = {}
    """The same in the form in which analyses are compared."""
    columns: Sequence[str] = ()
    """Those that the settings name."""
