"""What a site tells the coordinator about its data."""

from collections.abc import Iterable, Mapping
from typing import Literal

from abnet.base.arrays import Packed
from abnet.base.errors import agents_named, quoted, suggestion
from abnet.base.records import Record, blank
from abnet.core.objectives.ties import Tie

Kind = Literal["number", "text", "empty"]


class ColumnProfile(Record):
    """What a site says of one variable."""

    name: str
    is_factor: bool = blank(bool)
    kind: Kind
    levels: list[str] | None = None
    order: list[str] | None = None
    """The order of the levels, if the site's file declares one."""
    is_declared: bool = blank(bool)
    spellings: list[str] = blank(list)
    """One way in which each level is written."""
    has_unnamed_levels: bool = blank(bool)
    """Whether it has levels too rare to be named, in an analysis that goes on without them."""
    skipped: str | None = None
    """What it looks like, if that is nothing to describe."""
    unreadable: str | None = None
    withheld_by: str | None = None
    """The rule that keeps the site from describing it alone."""
    value_labels: dict[str, str] = blank(dict)
    """By code, those of its levels that its file keeps as labels of codes."""


class TargetProfile(Record):
    """What a site says of the response."""

    name: str
    values: list[str] | None = None
    """Its classes, or a binary target's values if there are at most two."""
    order: list[str] | None = None
    is_ranked: bool = blank(bool)
    """Whether its file says that this order means something."""
    has_positive: bool = blank(bool)
    value_labels: dict[str, str] = blank(dict)
    is_proportion: bool = blank(bool)
    """Whether its values lie from 0 to 1, and some of them strictly between."""


class Profile(Record):
    """All that a site says of its data without a mask."""

    kind: Literal["table", "libsvm", "objective", "unreadable"]
    rows: int = blank(int)
    rows_dropped: int = blank(int)
    offered: list[str] = blank(list)
    """The names of all the columns that its rules allow."""
    columns: list[ColumnProfile] = blank(list)
    target: TargetProfile | None = None
    indices: tuple[int, int] = (1, 0)
    """The first and last feature index of a LIBSVM file, or 1 and an objective's dimension."""
    names: list[str] | None = None
    """An objective's names for its coefficients."""
    members: list[str] = blank(list)
    """Those of its objective that are used."""
    start: Packed | None = None
    lower: Packed | None = None
    upper: Packed | None = None
    has_hessian: bool = True
    is_constrained: bool = blank(bool)
    """Whether its objective has a set, constraints or a prox."""
    moves: bool = blank(bool)
    has_finish: bool = blank(bool)
    ties: list[Tie] | None = None
    """The names, kinds and shapes of a subproblem's ties."""
    inputs: list[str] = blank(list)
    """The names of its parameters that a run may set."""
    is_block: bool = blank(bool)
    shares_values: bool = True
    max_coefficients_per_row: float | None = None
    """Its rule of that name."""
    group_digests: dict[str, bytes] = blank(dict)
    """By column, a digest of each group's label. Only a user's own files give them, and never a site on a network."""
    least_cell: int = blank(int)
    """The fewest rows that its rules let a figure rest on."""
    min_cell_rows: int = blank(int)
    min_rows: int = blank(int)
    """Its rules of those names."""
    shares_state: bool = True
    follows_a_lead: bool = True
    """Whether its rules and its approval let another site lead on the trees."""
    folds: list[str] = blank(list)
    """The folds in which it has rows."""
    copies: int = 1
    """How many completed copies of its rows it holds."""
    fingerprint: str = blank(str)
    refusing_rule: str | None = None
    """The first of its rules that refuses the request."""
    problems: list[str] = blank(list)
    warnings: list[str] = blank(list)

    @property
    def is_smooth(self) -> bool:
        return self.lower is None and self.upper is None and not (self.is_constrained or self.moves)


class Review:
    """Gathers what the sites have complained of. An analysis adds what it finds between them."""

    def __init__(self, profiles: Mapping[str, Profile]) -> None:
        self.problems = by_message({name: profile.problems for name, profile in profiles.items()})
        self.warnings = by_message({name: profile.warnings for name, profile in profiles.items()})
        self.profiles = {name: profile for name, profile in profiles.items() if profile.kind != "unreadable"}

    def unknown_inputs(self, parameters: Iterable[str]) -> list[str]:
        """Return a sentence for each of a run's parameters that no site lets it set."""
        inputs = sorted({name for profile in self.profiles.values() for name in profile.inputs})
        return [
            f"No agent lists {quoted(name)} among its `inputs`, so a run cannot set it. {suggestion(name, inputs)}"
            for name in parameters
            if name not in inputs
        ]


def by_message(messages: Mapping[str, list[str]]) -> list[str]:
    """Return each distinct message once, with the agents that gave it."""
    agents: dict[str, list[str]] = {}
    for name, texts in messages.items():
        for text in texts:
            agents.setdefault(text, []).append(name)
    return [f"At {agents_named(names)}: {text}" for text, names in agents.items()]
