"""What a run is asked to do: the options of `fit`, and the body of `POST /v1/runs`."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field, GetPydanticSchema
from pydantic_core import core_schema

from abnet.base import limits
from abnet.base.records import UserRecord
from abnet.graphs.weights import GivenWeights
from abnet.models import FAMILIES

FamilyName = Annotated[str, GetPydanticSchema(lambda *_: core_schema.literal_schema(list(FAMILIES)))]
Transport = Literal["auto", "stream", "post"]
Decimal = Literal[".", ","]


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int | float) else value


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


Name = Annotated[str, Field(min_length=1, max_length=limits.LABEL_CHARS), BeforeValidator(_as_text)]
Names = Annotated[list[Name], Field(max_length=limits.COLUMNS), BeforeValidator(_as_list)]
Word = Annotated[str, Field(max_length=limits.LABEL_CHARS), BeforeValidator(_as_text)]
Step = Annotated[float, Field(gt=0)]


def _added(default: Any, description: str, **rules: Any) -> Any:
    """A setting that is written only where it is set, since abnet 0.1 refuses a result with an unknown one."""
    return Field(default, description=description, exclude_if=lambda value: value == default, **rules)


class FileOptions(UserRecord):
    """How to read a file. A run may say it for all sites, and a site for itself."""

    columns: Names | None = Field(None, description="Names for files with no header.")
    decimal: Decimal | None = Field(None, description="The decimal mark, for files that leave it open.")
    sheet: Name | None = _added(None, "The sheet of a workbook.")
    missing: Annotated[list[Word], Field(max_length=limits.LEVELS), BeforeValidator(_as_list)] | None = _added(
        None, "The words that mean missing, in place of the usual ones. An empty cell always does."
    )


class Settings(FileOptions):
    """A run's settings. All are optional, but a table needs its `target`."""

    model_config = ConfigDict(
        defer_build=False,
        json_schema_extra={"examples": [{"target": "admit", "features": ["gre", "rank"], "categorical": ["rank"]}]},
    )

    target: Name | None = Field(None, description="Response column. LIBSVM files and objectives need none.")
    features: Names | None = Field(None, description="Predictors. By default every other column.")
    categorical: Names = Field([], description="Numeric columns to treat as categories.")
    positive: Names = Field([], description="Target values that count as 1.")
    exact_levels: bool = _added(False, "Compare levels as typed: no folding of case, no reading as numbers.")
    family: FamilyName = FAMILIES[0]
    l2: float = Field(0.0, ge=0, le=1e30, description="Adds l2/2 times the squared weights; the intercept is free.")
    algorithm: Name = Field("ab", description="`ab`, or another method that the network knows.")
    step_size: Step | list[Step] | None = Field(None, description="A fixed step; for FROST, also one per agent.")
    precondition: Literal["auto", "none"] = Field("auto", description="`none` is the paper's iteration to the letter.")
    tol: float = Field(1e-8, ge=0, lt=1, description="Target relative accuracy. 0 runs exactly `max_rounds`.")
    max_rounds: int = Field(100_000, ge=1, le=limits.ROUNDS)
    window: int | None = Field(None, ge=1, le=limits.ROUNDS, description="Rounds per grant. 1 is lock-step.")
    transport: Transport = "auto"
    weights: GivenWeights | None = None
    exclude: Names = Field([], description="Agents to leave out. The rest must be strongly connected.")
    deadline_s: float | None = Field(None, gt=0, description="How long to wait for a silent agent or link.")
    reference: list[float] | None = Field(None, description="A known optimum, only to record the distance to it.")
