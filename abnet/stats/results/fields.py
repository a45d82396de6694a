"""The fields of a result."""

from typing import Any, Literal

from pydantic import ConfigDict, Field
from typing_extensions import TypedDict

from abnet.base.errors import InputError
from abnet.base.records import Unset
from abnet.core.result import FORMAT, RunFields, RunResult
from abnet.stats.design.design import Design
from abnet.stats.results.distributions import ChiSquared
from abnet.stats.settings.analysis import AnySettings
from abnet.stats.settings.fit import Settings

Cell = str | int | float | None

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


class ColumnSummary(TypedDict):
    mean: float
    sd: float


class _Statistics(RunFields):
    """The fields that the statistics add. In JSON they stand between the core's and the settings."""

    ancillary: dict[str, float] | None = Field(None, description="The parameters that are not coefficients.")
    standard_errors: dict[str, float] | Unset = None
    statistic: Literal["z", "t"] | None = None
    statistics: dict[str, float | None] | None = None
    p_values: dict[str, float | None] | Unset = None
    intervals: dict[str, tuple[float, float]] | Unset = Field(None, description="95% Wald intervals.")
    covariance: list[list[float]] | None = Field(None, description="Rows and columns in the order of `coefficients`.")
    column_summaries: dict[str, ColumnSummary] | None = Field(None, description="Of the numeric columns, unweighted.")
    imputations: int | None = Field(None, description="How many completed copies were pooled.")
    missing_information: dict[str, float] | None = Field(None, description="The part that the gaps have cost.")
    degrees_of_freedom: dict[str, float] | None = Field(None, description="Barnard and Rubin's, of a pooled fit.")
    between_covariance: list[list[float]] | None = Field(None, description="That of the copies' estimates.")
    complete_df: float | None = Field(None, description="The residual degrees of freedom of one copy.")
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


class ResultFields(RunResult, _Statistics):
    """The fields of every analysis. Those that do not apply, or are not known yet, are null."""

    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    settings: AnySettings = Field(default_factory=lambda: Settings.checked({}))

    @property
    def fit_settings(self) -> Settings:
        """Return the settings of a result that holds a model."""
        if not isinstance(self.settings, Settings):
            raise InputError(f"The result is that of {self.settings.analysis}, so it holds no model.")
        return self.settings
