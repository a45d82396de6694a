"""What an agent holds under its owner's rules, and what a run sees of it. Tables plug in here."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

from abnet.base.arrays import Array
from abnet.base.errors import ConflictError, DataError, InputError, quoted
from abnet.base.fixed import Fixed
from abnet.base.records import Record
from abnet.core.objectives.coordinates import Coordinates
from abnet.core.objectives.objective import Evaluations, LocalFunction
from abnet.core.protocol.messages import Ask
from abnet.core.rules.gate import Gate, Oversight
from abnet.core.rules.policy import Policy
from abnet.core.rules.profile import Profile


class Question(Record):
    """A total that an analysis asks of the sites. Its fields travel to them, and each site works out `answer`."""

    is_count: ClassVar[bool] = False
    """Whether the answer is counts of rows, which can be masked at a sixth of the size."""
    grows_with_model: ClassVar[bool] = False
    """Whether it or its answer is as long as the coefficients, so that a run of `tree` sends it by the trees."""

    def answer(self, opened: Any) -> Array | Fixed:
        """Return this site's part of the total, from what the analysis has opened."""
        raise NotImplementedError


class Opened:
    """A site's content, opened for one run. This base holds nothing, and stands for a site that has refused."""

    questions: tuple[type[Question], ...] = ()
    """The totals that it may be asked for, besides gradients and Hessians."""

    def __init__(self) -> None:
        self.profile = Profile(kind="unreadable")
        self.used: list[str] = []
        """The names of the columns that the run uses."""
        self.problems: list[DataError] = []
        self.warnings: list[DataError] = []
        self.evaluations = Evaluations()
        self.advance: Callable[[int], None] | None = None
        """If its objective moves, what takes that to a round."""
        self.finish: Callable[[Array], None] | None = None
        """What is to be told the answer, if anything."""
        self.iterates: tuple[Array, Array] | None = None
        """The x and y to show for the round, if its questions are what moves them."""

    def question(self, task: Ask) -> Question:
        for kind in self.questions:
            if kind.__name__ == task.question:
                return kind.model_validate_json(task.fields)
        raise InputError(f"It was asked for the total {quoted(task.question)}, which is no part of this analysis.")

    def objective(self, coordinates: Coordinates) -> LocalFunction:
        """Return this site's f_i, in these coordinates."""
        raise InputError("It was asked for a fit before its rows were encoded.")

    def hold_variance(self, is_held: bool) -> None:
        """Keep the objective's variance parameter at 0, or set it free, if it has one."""

    def check_unchanged(self) -> None:
        """Raise an error if the content is no longer what was opened."""


class RunContext(NamedTuple):
    """One run or check at one site."""

    site: "Site"
    name: str
    gate: Gate
    agents: int = 1
    run: str | None = None
    """The run's id. A check has none."""


class Site(ABC):
    """What an agent holds."""

    policy: Policy
    oversight: Oversight | None

    @abstractmethod
    def open(self, context: RunContext, settings: Any) -> Opened:
        """Make the content ready for a run with these settings, and describe it."""

    def checks_of_settings(self, gate: Gate, settings: Any) -> list[Callable[[], None]]:
        """Return those of the checks in `open` that can be made without touching the content."""
        return []

    def set_parameters(self, values: dict[str, Any]) -> dict[str, Any]:
        """Set some of its own parameters for later runs, or unset those that are None. Return all that are set."""
        raise ConflictError("This agent holds no abnet.Subproblem, so it has no parameters.")

    def solution(self) -> dict[str, Any]:
        """Return its plan from the last run of `split`, or nothing if there was none."""
        return {}
