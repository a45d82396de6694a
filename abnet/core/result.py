"""What every run has to say of itself, whatever it computes."""

import math
import reprlib
import warnings
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field
from typing_extensions import TypedDict

from abnet.base.arrays import Array
from abnet.base.errors import Cause, agents_named, error_of, printable
from abnet.base.records import Record, Unset
from abnet.base.wording import in_keywords
from abnet.core.settings import RunSettings
from abnet.core.trace import Trace

FORMAT = 5
"""The earlier formats lack only fields whose defaults say what they meant, so they are read as they stand."""
Status = Literal[
    "waiting",
    "running",
    "paused",
    "converged",
    "completed",
    "round_limit",
    "diverged",
    "no_finite_optimum",
    "infeasible",
    "cancelled",
    "failed",
]
RESUMABLE = ("failed", "cancelled", "round_limit")
HANDING_OUT = "Handing out the answer."
"""The last stage of a run whose agents act on its answer."""
_OF_A_SMOOTH_TERM = ("dimension", "gradient", "hessian", "value", "names", "start", "jacobian")
_MOST_SHOWN = 48
SERIES = ("tracker", "disagreement", "change", "distance")
"""The residuals of a round, each a mean over the agents: the norm of y_i, and the distances from x_i to its
in-neighbours' mean, to its own last value and to the run's reference optimum."""
TRACKER, DISAGREEMENT, CHANGE, DISTANCE = range(len(SERIES))


class Residuals(Record):
    """Means over the agents, by round. A value is null where it is not defined or has overflowed."""

    round: list[int] = Field(examples=[[0, 1]])
    tracker: list[float | None] = Field(description="The norm of y_i.", examples=[[5.1, 3.2]])
    disagreement: list[float | None] = Field(description="From x_i to its in-neighbours' mean.", examples=[[0, 0.04]])
    change: list[float | None] = Field(description="From x_i to its last value.", examples=[[0, 0.06]])
    distance: list[float | None] = Field(description="From x_i to the run's `reference`.", examples=[[0.3, 0.2]])

    @classmethod
    def of(cls, rows: Array) -> "Residuals":
        """Return the series in rows that hold a round and then each of `SERIES`."""
        rounds, *columns = rows.T.tolist()
        series = ([value if math.isfinite(value) else None for value in column] for column in columns)
        return cls(round=list(map(int, rounds)), **dict(zip(SERIES, series, strict=True)))


class AgentRows(Record):
    name: str
    rows: int | None = None
    rows_dropped: int | None = None


class Action(TypedDict):
    """One thing that was done to a run. The operator is null where the coordinator did it by itself."""

    time: float
    operator: str | None
    action: Literal["submit", "cancel", "resume", "pause", "step"]


class Cost(Record):
    """What a run has used, set-up and repeats after a crash included."""

    gradients: int = Field(0, description="The most that one agent evaluated.")
    hessians: int = Field(0, description="Likewise. One that comes from differences counts as its gradients.")
    solves: int = Field(0, description="Likewise: local solves of a subproblem, or calls of a prox.")
    edge_bytes: int = Field(0, description="On all edges together.")
    hub_bytes: int = Field(0, description="To and from the coordinator.")


class RunFields(Record):
    """The fields of a run, but for its settings."""

    format: int = FORMAT
    id: str
    status: Status = "waiting"
    message: str = Field("", description="What happened, and the next step if there is one.")
    stage: str | None = Field(None, description="Where a long analysis stands, while it runs.")
    cause: Cause | None = Field(None, description="Why a run failed.")
    waiting_for: list[str] = Field([], description="The agents that a stalled run waits for.")
    warnings: list[str] = []
    dropped_edges: list[tuple[str, str]] = Field([], description="Dead edges that the run went on without.")
    lost_agents: list[str] = Field([], description="Those that were away, and that the result leaves out.")
    algorithm: str = "ab"
    operator: str | None = Field(None, description="Who asked for it, on a standing network.")
    submitted: float | None = Field(None, description="Seconds since 1970.")
    history: list[Action] = Field([], description="On a standing network: who has done what to it.")
    rounds: int = 0
    pause_at: int | None = Field(None, description="The round at which it is paused, or is going to pause.")
    seconds: float = 0.0
    step_size: float | list[float] | None = Field(None, description="The step last used.")
    momentum: float | None = Field(None, description="That last used by `abm` or `abn`.")
    accuracy: float | None = Field(None, description="The relative error as last measured.")
    violation: float | None = Field(None, description="The largest distance to a set, constraint or mismatch.")
    finished_by: str | None = Field(None, description="The method that took the last step.")
    lead: str | None = Field(None, description="The lead agent, if the trees were used.")
    cost: Cost | Unset = None
    residual: float | None = Field(None, description="The agents' mean distance to the run's reference optimum.")
    rows: int | None = None
    agents: list[AgentRows] = []
    members: dict[str, list[str]] | None = Field(None, description="By agent, those of its objective that were used.")
    coefficients: dict[str, float] | Unset = None
    best_point: list[float] | None = Field(None, description="Where objectives had got to, if there is no answer.")
    value: float | Unset = Field(None, description="The sum of the objectives' values, if every agent gives one.")
    shared: dict[str, Any] | Unset = Field(None, description="By name, the agreed values of the `equal` ties.")
    prices: dict[str, Any] | Unset = Field(None, description="By name, the cost of one more unit of the other ties.")
    trace: Trace | Unset = Field(None, description="With the setting `trace`. Its rounds are left out while it runs.")
    residuals: Residuals | None = Field(None, description="With those rounds.")


class RunResult(RunFields):
    """A run as it stands."""

    settings: RunSettings = Field(default_factory=lambda: RunSettings.checked({}))

    def __repr__(self) -> str:
        shown = {"status": self.status, "rounds": self.rounds, "value": self.value, "coefficients": self.coefficients}
        parts = (f"{name}={reprlib.repr(value)}" for name, value in shown.items() if value is not None)
        return f"{type(self).__name__}({', '.join(parts)})"

    def warn(self, *texts: str) -> None:
        self.warnings = list(dict.fromkeys([*self.warnings, *texts]))

    def delivered(self, error: BaseException | None = None, stacklevel: int = 3) -> Self:
        """Return the result as the library hands it over: a failure is raised, and warnings become Python's."""
        self.message = in_keywords(self.message)
        self.warnings = list(map(in_keywords, self.warnings))
        if self.status == "failed":
            raise error_of(self.cause or "network")(self.message) from error
        for warning in self.warnings:
            warnings.warn(warning, stacklevel=stacklevel)
        return self

    @property
    def x(self) -> Array:
        """Return the best point as a vector, whatever the status."""
        return np.array(list(self.coefficients.values()) if self.coefficients else self.best_point or [], np.float64)

    @property
    def success(self) -> bool:
        """Return whether the run has its answer, under the name that SciPy gives that."""
        return self.succeeded

    @property
    def finished(self) -> bool:
        return self.status not in ("waiting", "running", "paused")

    @property
    def is_at_rest(self) -> bool:
        """Return whether it has ended or is paused, so that nothing changes until somebody acts."""
        return self.finished or self.status == "paused"

    @property
    def succeeded(self) -> bool:
        return self.status in ("converged", "completed")

    @property
    def restrictions_used(self) -> str:
        """Say which agents' objectives had more than a smooth term, or nothing if none had."""
        holders: dict[str, list[str]] = {}
        for agent, members in (self.members or {}).items():
            for member in (member for member in members if member not in _OF_A_SMOOTH_TERM):
                holders.setdefault(member, []).append(agent)
        return " ".join(printable(f"Used `{name}` of {agents_named(agents)}.") for name, agents in holders.items())

    @property
    def ties_in_words(self) -> str:
        """Give the cost, the mismatch and the prices of a run of `split`, or nothing for another run."""
        if self.prices is None:
            return ""
        cost = "" if self.value is None else f"The total cost is {self.value:.8g}. "
        lines = [f"{cost}The largest mismatch is {self.violation:.1e}."]
        for label, named in (("Agreed", self.shared or {}), ("Price of", self.prices)):
            for name, values in list(named.items())[:_MOST_SHOWN]:
                numbers = np.array2string(np.array(values), precision=4, threshold=_MOST_SHOWN, suppress_small=True)
                lines.append(f"{label} {printable(name)}: {numbers}")
        return "\n".join(lines)

    @property
    def owner(self) -> str | None:
        """Return the operator who last set the run going. The sites judge it as that operator's."""
        starts = [step["operator"] for step in self.history if step["action"] not in ("cancel", "pause")]
        return starts[-1] if starts else self.operator


class RunSummary(Record):
    """A run without its coefficients."""

    id: str = Field(examples=["3f9c2a71b04e"])
    status: Status
    message: str = Field(examples=["Converged in 96 rounds."])
    algorithm: str = Field(examples=["ab"])
    operator: str | None = None
    submitted: float | None
    rounds: int
    seconds: float
    analysis: str = "fit"
    waiting_for: list[str] = []
    history: list[Action] = []

    @classmethod
    def of(cls, result: RunResult) -> "RunSummary":
        summary = cls.model_validate(result, from_attributes=True)
        summary.analysis = result.settings.analysis
        return summary
