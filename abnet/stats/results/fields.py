"""The fields of a result."""

from typing import Any, Literal

from pydantic import ConfigDict, Field
from typing_extensions import TypedDict

from abnet.base.errors import Cause, InputError
from abnet.base.records import Record
from abnet.stats.design.design import Design
from abnet.stats.results.distributions import ChiSquared
from abnet.stats.settings.analysis import AnySettings
from abnet.stats.settings.fit import Settings

FORMAT = 4
"""The earlier formats lack only fields whose defaults say what they meant, so they are read as they stand."""
Status = Literal[
    "waiting",
    "running",
    "converged",
    "completed",
    "round_limit",
    "diverged",
    "no_finite_optimum",
    "cancelled",
    "failed",
]
Cell = str | int | float | None
SERIES = ("tracker", "disagreement", "change", "distance")
"""The residuals of a round, each a mean over the agents: the norm of y_i, and the distances from x_i to its
in-neighbours' mean, to its own last value and to the run's reference optimum."""
TRACKER, DISAGREEMENT, CHANGE, DISTANCE = range(len(SERIES))

_EXAMPLE: dict[str, Any] = {
    "format": FORMAT,
    "id": "3f9c2a71b04e",
    "status": "converged",
    "message": "Converged in 96 rounds.",
    "rounds": 96,
    "rows": 50,
    "agents": [{"name": "north", "rows": 50, "rows_dropped": 0}],
    "coefficients": {"intercept": -3.98998, "gre": 0.00226},
    "standard_errors": {"intercept": 1.13995, "gre": 0.00109},
}


class AgentRows(Record):
    name: str
    rows: int | None = None
    rows_dropped: int | None = None


class Action(TypedDict):
    """One thing that was done to a run. The operator is null where the coordinator did it by itself."""

    time: float
    operator: str | None
    action: Literal["submit", "cancel", "resume"]


class ResultFields(Record):
    """The fields of every analysis. Those that do not apply, or are not known yet, are null."""

    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    format: int = FORMAT
    id: str
    status: Status = "waiting"
    message: str = Field("", description="What happened, and the next step if there is one.")
    stage: str | None = Field(None, description="Where a long analysis stands, while it runs.")
    cause: Cause | None = Field(None, description="Why a run failed.")
    waiting_for: list[str] = Field([], description="The agents that a stalled run waits for.")
    warnings: list[str] = []
    dropped_edges: list[tuple[str, str]] = Field([], description="Dead edges that the run went on without.")
    algorithm: str = "ab"
    operator: str | None = Field(None, description="Who asked for it, on a standing network.")
    submitted: float | None = Field(None, description="Seconds since 1970.")
    history: list[Action] = Field([], description="On a standing network: who submitted, cancelled and resumed it.")
    rounds: int = 0
    seconds: float = 0.0
    step_size: float | list[float] | None = Field(None, description="The step last used.")
    accuracy: float | None = Field(None, description="The relative error as last measured.")
    finished_by: str | None = Field(None, description="The method that took the last step.")
    residual: float | None = Field(None, description="The agents' mean distance to the run's reference optimum.")
    rows: int | None = None
    agents: list[AgentRows] = []
    coefficients: dict[str, float] | None = None
    ancillary: dict[str, float] | None = Field(None, description="The parameters that are not coefficients.")
    standard_errors: dict[str, float] | None = None
    statistic: Literal["z", "t"] | None = None
    statistics: dict[str, float | None] | None = None
    p_values: dict[str, float | None] | None = None
    intervals: dict[str, tuple[float, float]] | None = Field(None, description="95% Wald intervals.")
    covariance: list[list[float]] | None = Field(None, description="Rows and columns in the order of `coefficients`.")
    term_tests: dict[str, ChiSquared] | None = Field(None, description="By term, its joint Wald test.")
    proportional_hazards: dict[str, ChiSquared] | None = Field(None, description="Of a Cox model, by term and GLOBAL.")
    groups: int | None = Field(None, description="Of a random intercept; or the matched sets that inform the fit.")
    robust: bool | None = Field(None, description="Whether the standard errors are a sandwich.")
    clusters: int | None = Field(None, description="How many clusters those errors are over.")
    aliased: list[str] = Field([], description="Coefficients that the data cannot tell from earlier ones.")
    events: int | None = Field(None, description="Of a survival model.")
    log_likelihood: float | None = Field(None, description="That of a Cox model is partial.")
    deviance: float | None = None
    null_deviance: float | None = None
    aic: float | None = None
    l1: float | None = Field(None, description="The penalty that cross-validation has picked.")
    path: list[dict[str, Cell]] | None = Field(None, description="Each penalty that it tried.")
    design: Design | None = Field(None, description="How a raw row is encoded, for `predict`.")
    table: list[dict[str, Cell]] | None = Field(None, description="The records of an analysis that is not a fit.")
    medians: list[dict[str, Cell]] | None = Field(None, description="Each survival curve's rows, events and median.")
    log_rank: ChiSquared | None = None
    metrics: dict[str, float | None] | None = Field(None, description="Of a validation, over all held-out rows.")
    calibration: list[dict[str, Cell]] | None = Field(None, description="By tenths of the prediction.")
    settings: AnySettings = Field(default_factory=lambda: Settings.checked({}))

    def warn(self, *warnings: str) -> None:
        self.warnings = list(dict.fromkeys([*self.warnings, *warnings]))

    @property
    def finished(self) -> bool:
        return self.status not in ("waiting", "running")

    @property
    def succeeded(self) -> bool:
        return self.status in ("converged", "completed")

    @property
    def owner(self) -> str | None:
        """Return the operator who last set the run going. The sites judge it as that operator's."""
        starts = [step["operator"] for step in self.history if step["action"] != "cancel"]
        return starts[-1] if starts else self.operator

    @property
    def fit_settings(self) -> Settings:
        """Return the settings of a result that holds a model."""
        if not isinstance(self.settings, Settings):
            raise InputError(f"The result is that of {self.settings.analysis}, so it holds no model.")
        return self.settings
