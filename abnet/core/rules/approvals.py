"""The analyses that a site's owner has approved."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

from pydantic import ValidationError, model_validator

from abnet.base.errors import RuleError, listed, quoted
from abnet.base.files import write_atomically
from abnet.base.records import Record
from abnet.base.text import key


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
    lost: Sequence[str] = ()
    """The sites that were to take part too, in a run that may go on without them."""


APPROVALS_FILE = "approved.json"
_NEAR = 3
"""A refusal names an approved analysis that differs from the request in at most this many settings."""


class Approval(Record):
    """One analysis of a study file, for one set of sites."""

    study: str
    name: str
    time: float
    settings: dict[str, Any]
    """In their canonical form."""
    sites: list[str] | None
    """None if the site's folder does not list the network's sites."""
    columns: list[str] | None = None
    """Those that it used when it was approved. None allows any, as in format 1 or if the data could not be read."""
    allows_lead: bool = True
    """Whether the owner was told that a site may lead."""

    def differences(self, settings: Mapping[str, Any]) -> list[str]:
        return sorted(name for name in {*self.settings, *settings} if self.settings.get(name) != settings.get(name))

    def objection_to_columns(self, columns: Sequence[str]) -> str | None:
        approved = set(map(key, columns if self.columns is None else self.columns))
        gained = [quoted(column) for column in columns if key(column) not in approved]
        if not gained:
            return None
        return (
            f"Since it approved {quoted(self.name)}, its file has gained {listed(gained)}, which that would now use. "
            "Ask its owner to run abnet approve again, or name the columns in the study file."
        )


class _ApprovalsFile(Record):
    format: Literal[1, 2, 3] = 3
    approvals: list[Approval]

    @model_validator(mode="after")
    def _migrated(self) -> Self:
        """Let no site lead under an approval from 0.3.0, which knew no lead.

        Format 2 took those over without their columns, and nothing else tells them from its own.
        """
        for approval in self.approvals if self.format < 3 else ():
            names_the_trees = approval.settings.get("algorithm") == "tree"
            approval.allows_lead = approval.columns is not None or names_the_trees
        return self


NO_APPROVALS = b'{"format": 3, "approvals": []}'


class Approvals:
    """The file of approvals. It is read anew for every question, so that a change needs no restart."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def read(self) -> list[Approval]:
        try:
            return _ApprovalsFile.model_validate_json(self.path.read_bytes()).approvals
        except FileNotFoundError:
            return []
        except (OSError, ValidationError) as error:
            cause = error.strerror if isinstance(error, OSError) else "it is damaged, or from a newer abnet"
            raise RuleError(
                "approved_only",
                f"Cannot read the approvals in {self.path}: {cause}. Restore the file, or remove it and approve again.",
                "Its rule approved_only allows nothing, as its file of approvals cannot be read. See its log.",
            ) from None

    def change(self, revoked: Sequence[Mapping[str, Any]], approved: Sequence[Approval] = ()) -> None:
        """Remove the approvals with some settings, and add others."""
        kept = [approval for approval in self.read() if approval.settings not in revoked]
        content = _ApprovalsFile(approvals=[*kept, *approved]).model_dump_json(indent=2)
        write_atomically(self.path, content.encode())

    def allow_lead(self, request: RunRequest) -> bool:
        """Return whether the request's approval lets a site lead."""
        return any(approval.allows_lead and not approval.differences(request.canonical) for approval in self.read())

    def objection(self, request: RunRequest, columns: Sequence[str] = ()) -> str | None:
        """Return why a request that uses these columns is not approved and what to do about it, or None if it is."""
        nearest = min(self.read(), key=lambda approval: len(approval.differences(request.canonical)), default=None)
        differences = nearest.differences(request.canonical) if nearest else []
        if nearest and not differences:
            if nearest.sites is None or sorted(nearest.sites) == sorted([*request.sites, *request.lost]):
                return nearest.objection_to_columns(columns)
            return (
                f"It has approved {quoted(nearest.name)} for the sites {listed(nearest.sites)}, but not for "
                f"{listed(request.sites)}. Send its owner the present network.toml and the study file, for abnet join "
                "and abnet approve."
            )
        advice = "Send its owner a study file that holds this analysis, to approve with abnet approve."
        if nearest and len(differences) <= _NEAR and "analysis" not in differences:
            return f"This one differs from {quoted(nearest.name)} in {listed(differences)}. {advice}"
        return advice
