"""The settings that every analysis has: how files are read, and how the sites work together."""

import hashlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    GetJsonSchemaHandler,
    SerializeAsAny,
    WithJsonSchema,
    WrapValidator,
)
from pydantic_core import CoreSchema

from abnet.base import limits
from abnet.base.errors import InputError, quoted, suggestion
from abnet.base.records import UserRecord
from abnet.base.text import split_at_commas
from abnet.core.graphs.uptime import LinkSchedule
from abnet.core.graphs.weights import GivenWeights
from abnet.stats.analyses import ANALYSES, find_analysis
from abnet.stats.data.numbers import read_number
from abnet.stats.formula.tokens import Tokens
from abnet.stats.formula.used_columns import Usage

Transport = Literal["auto", "stream", "post"]
Decimal = Literal[".", ","]
_PACE = {"window", "transport", "deadline_s"}
"""These change only how fast a run goes, and how long it waits."""
_UNORDERED = {"exclude", "missing", "positive", "categorical"}


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int | float) else value


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


def _as_words(value: Any) -> Any:
    """Split one string at commas, as the command line does, unless it is a number with a decimal comma."""
    is_list = isinstance(value, str) and "," in value and "\n" not in value and read_number(value, ",") is None
    return split_at_commas(value) if is_list else _as_list(value)


Name = Annotated[str, Field(min_length=1, max_length=limits.LABEL_CHARS), BeforeValidator(_as_text)]
Names = Annotated[list[Name], Field(max_length=limits.COLUMNS), BeforeValidator(_as_list)]
Word = Annotated[str, Field(max_length=limits.LABEL_CHARS), BeforeValidator(_as_text)]
Words = Annotated[list[Word], Field(max_length=limits.LEVELS), BeforeValidator(_as_words)]
Step = Annotated[float, Field(gt=0)]


def omitted_at(default: Any, description: str, **rules: Any) -> Any:
    """Return a setting that is written only where it is set, since an older abnet refuses one that it does not know."""
    return Field(default, description=description, exclude_if=lambda value: value == default, **rules)


def analysis_named(name: str) -> Any:
    """Return the field `analysis` for the settings of one analysis. A fit leaves it out, as it is the default."""
    return Field(name, pattern=f"^{name}$", exclude_if=lambda value: value == "fit")


def _require_analysis(schema: dict[str, Any]) -> None:
    """Say in the JSON schema that a body is a fit unless it names its analysis, so that it matches only one."""
    if schema["properties"]["analysis"].get("default") != "fit":
        schema["required"] = list(dict.fromkeys(["analysis", *schema.get("required", ())]))


def _mixing_matrices(value: Any, validate: Callable[[Any], Any]) -> Any:
    """Validate `weights` as a word or as matrices, so that a mistake is explained for the form that was meant."""
    if isinstance(value, str) and value not in ("auto", "uniform"):
        raise ValueError(f"{quoted(value)} is not auto, uniform or a pair of matrices")
    return validate(value if isinstance(value, str) else GivenWeights.model_validate(value))


class FileOptions(UserRecord):
    """How to read a file. A run may say it for all sites, and a site for itself."""

    columns: Names | None = Field(None, description="Names for files with no header.")
    decimal: Decimal | None = Field(None, description="The decimal mark, for files that leave it open.")
    sheet: Name | None = omitted_at(None, "The sheet of a workbook.")
    missing: Words | None = omitted_at(
        None, "The words that mean missing, in place of the usual ones. An empty cell always does."
    )


class RunSettings(FileOptions):
    """The base of each analysis's settings."""

    # Older versions of Pydantic cannot write settings that FastAPI has read, unless their own schema is built.
    model_config = ConfigDict(defer_build=False)

    analysis: str
    exact_levels: bool = omitted_at(False, "Compare levels as typed: no folding of case, no reading as numbers.")
    algorithm: Name = Field("ab", description="`ab`, or another method that the network knows.")
    step_size: Step | list[Step] | None = Field(None, description="A fixed step; for FROST, also one per agent.")
    precondition: Literal["auto", "none"] = Field("auto", description="`none` is the paper's iteration to the letter.")
    tol: float = Field(1e-8, ge=0, lt=1, description="Target relative accuracy. 0 runs exactly `max_rounds`.")
    max_rounds: int = Field(100_000, ge=1, le=limits.ROUNDS)
    window: int | None = Field(None, ge=1, le=limits.ROUNDS, description="Rounds between reports. 1 is lock-step.")
    transport: Transport = "auto"
    weights: Annotated[GivenWeights | Literal["auto", "uniform"], WrapValidator(_mixing_matrices)] | None = Field(
        None, description="`auto` is the default for automatic AB, and `uniform` for all else."
    )
    link_uptime: float = omitted_at(1.0, "The chance that an edge is used in a round.", ge=limits.LEAST_UPTIME, le=1)
    seed: int = omitted_at(0, "Fixes what is drawn: the folds, and the edges used in each round.", ge=0, lt=2**63)
    exclude: Names = Field([], description="Agents to leave out. The rest must be strongly connected.")
    deadline_s: float | None = Field(None, gt=0, description="How long to wait for a silent agent or link.")
    reference: list[float] | None = Field(None, description="A known optimum, only to record the distance to it.")

    @classmethod
    def __get_pydantic_json_schema__(cls, core: CoreSchema, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        schema = handler(core)
        _require_analysis(handler.resolve_ref_schema(schema))
        return schema

    @property
    def schedule(self) -> LinkSchedule | None:
        return LinkSchedule(self.link_uptime, self.seed) if self.link_uptime < 1 else None

    @property
    def has_l1(self) -> bool:
        return False

    @property
    def slow_imports(self) -> list[str]:
        """Return the modules that each site will load. Sites on one machine can share them if they load first."""
        return []

    @classmethod
    def with_files_read(cls, given: dict[str, Any], folder: Path) -> dict[str, Any]:
        """Return settings that a user has given, with the content of any file in place of its path.

        Only the user's own process calls this. A path that comes over the network is never opened.
        """
        return given

    def usage(self) -> Usage:
        """Return the columns that the run reads."""
        raise NotImplementedError

    def canonical(self) -> dict[str, Any]:
        """Return the form in which two runs count as the same analysis.

        Defaults are left out, so that an approval outlasts a release that adds a setting.
        """
        fields = {"analysis": self.analysis} | self.model_dump(mode="json", exclude_defaults=True, exclude=_PACE)
        for name in fields.keys() & _UNORDERED:
            fields[name] = sorted(set(fields[name]))
        if "formula" in fields:
            fields["formula"] = Tokens(fields["formula"]).canonical()
        if isinstance(self.weights, GivenWeights):
            fields["weights"] = f"matrices {hashlib.sha256(self.weights.model_dump_json().encode()).hexdigest()}"
        return fields


def settings_class(given: Mapping[str, Any]) -> type[RunSettings]:
    """Return the class of the settings of the analysis that `given` names."""
    name = given.get("analysis", "fit")
    if not isinstance(name, str) or name not in ANALYSES:
        raise ValueError(f"there is no analysis {quoted(str(name))}. {suggestion(str(name), ANALYSES)}")
    return find_analysis(name).settings


def checked_settings(given: Mapping[str, Any], where: str = "", folder: Path = Path()) -> RunSettings:
    """Return the settings of any analysis from keywords, whose values may be NumPy's."""
    try:
        kind = settings_class(given)
    except ValueError as error:
        raise InputError(f"{where or 'analysis'}: {error}") from None
    return kind.checked(kind.with_files_read(_without_numpy(given), folder), where)


def _without_numpy(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _without_numpy(part) for name, part in value.items()}
    return value.tolist() if hasattr(value, "tolist") else value


def _of_its_analysis(given: Any) -> Any:
    return settings_class(given).model_validate(given) if isinstance(given, dict) else given


AnySettings = Annotated[
    SerializeAsAny[RunSettings],
    BeforeValidator(_of_its_analysis),
    WithJsonSchema({"type": "object", "description": "As the body of POST /v1/runs."}),
]
"""A field that holds the settings of whichever analysis they name."""
