"""A site's content with its owner's rules, and what a run sees of it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

from abnet.base.arrays import Array
from abnet.base.errors import DataError, InputError
from abnet.base.fixed import Fixed
from abnet.base.records import Record
from abnet.core.objectives.coordinates import Coordinates
from abnet.core.objectives.objective import Objective
from abnet.core.protocol.messages import Prepare
from abnet.core.rules.gate import Gate, Oversight
from abnet.core.rules.policy import Policy
from abnet.core.rules.profile import Profile
from abnet.stats.data.source import Source
from abnet.stats.settings.analysis import FileOptions


@dataclass(frozen=True)
class Site:
    """What an agent holds."""

    content: Source | Callable[[], Any]
    """Rows, or the factory of an objective."""
    policy: Policy = field(default_factory=lambda: Policy.checked({}))
    options: FileOptions | None = None
    secret: bytes = b""
    """Keys the data's fingerprint, so that nobody else can test a guess against it."""
    is_own_file: bool = False
    """Whether it is one of the files that one user has given on one machine, so that nothing needs hiding."""
    oversight: Oversight | None = None


class Visit(NamedTuple):
    """One run or check at one site."""

    site: Site
    name: str
    gate: Gate


SeriesKey = tuple[int, int]
"""Names some values at a site: a variable, and a group of rows."""


class Series(NamedTuple):
    """Some values of a site in rising order, so that those below any cut can be counted at once."""

    values: Array
    weight_below: Array | None = None
    """The weight of the first 0, 1, 2... of them, if they have weights."""


class Opened:
    """A site's content, opened for one run. This base holds nothing, and stands for a site that has refused."""

    def __init__(self) -> None:
        self.profile = Profile(kind="unreadable")
        self.used: list[str] = []
        """The names of the columns that the run uses."""
        self.problems: list[DataError] = []
        self.warnings: list[DataError] = []

    def prepare(self, task: Prepare, agents: int) -> Fixed:
        """Encode the rows for a fit, and return this site's part of the pooled moments."""
        raise InputError("It was asked for a fit in an analysis that has none.")

    def objective(self, coordinates: Coordinates) -> Objective:
        """Return this site's f_i, in these coordinates."""
        raise InputError("It was asked for a fit before its rows were encoded.")

    def hold_spread(self, is_held: bool) -> None:
        """Keep the objective's spread at 0, or set it free, if it has one."""

    def series(self, key: SeriesKey) -> Series:
        """Return the values that the analysis knows by this key."""
        raise InputError("It was asked to count values in an analysis that has none.")

    def check_unchanged(self) -> None:
        """Raise an error if the content is no longer what was opened."""


class Question(Record):
    """A total that an analysis asks of the sites. Its fields travel to them, and each site works out `answer`."""

    is_count: ClassVar[bool] = False
    """Whether the answer is counts of rows, which can be masked at a sixth of the size."""

    def answer(self, opened: Any) -> Array | Fixed:
        """Return this site's part of the total, from what the analysis has opened."""
        raise NotImplementedError
