"""The settings that every analysis has: how files are read, and how the sites work together."""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    GetJsonSchemaHandler,
    SerializeAsAny,
    WithJsonSchema,
)
from pydantic_core import CoreSchema

from abnet.base import limits
from abnet.base.errors import InputError, quoted, suggestion
from abnet.base.records import UserRecord
from abnet.base.text import split_at_commas
from abnet.core.settings import Name, Names, RunSettings, as_list, as_text, omitted_at
from abnet.stats import ANALYSES, find_analysis

if TYPE_CHECKING:
    from abnet.stats.formula.used_columns import UsedColumns

Decimal = Literal[".", ","]
_UNORDERED = {"missing", "positive", "categorical"}


def _as_words(value: Any) -> Any:
    """Split one string at commas, as the command line does, unless it is a number with a decimal comma."""
    if not isinstance(value, str) or "," not in value or "\n" in value:
        return as_list(value)
    from abnet.stats.data.numbers import read_number

    return split_at_commas(value) if read_number(value, ",") is None else [value]


Word = Annotated[str, Field(max_length=limits.LABEL_CHARS), BeforeValidator(as_text)]
Words = Annotated[list[Word], Field(max_length=limits.LEVELS), BeforeValidator(_as_words)]


def analysis_named(name: str) -> Any:
    """Return the field `analysis` for the settings of one analysis. A fit leaves it out, as it is the default."""
    return Field(name, pattern=f"^{name}$", exclude_if=lambda value: value == "fit")


def _require_analysis(schema: dict[str, Any]) -> None:
    """Say in the JSON schema that a body is a fit unless it names its analysis, so that it matches only one."""
    if schema["properties"]["analysis"].get("default") != "fit":
        schema["required"] = list(dict.fromkeys(["analysis", *schema.get("required", ())]))


class FileOptions(UserRecord):
    """How to read a file. A run may say it for all sites, and a site for itself."""

    columns: Names | None = Field(None, description="Names for files with no header.")
    decimal: Decimal | None = Field(None, description="The decimal mark, for files that leave it open.")
    sheet: Name | None = omitted_at(None, "The sheet of a workbook.")
    missing: Words | None = omitted_at(
        None, "The words that mean missing, in place of the usual ones. An empty cell always does."
    )


class _Reading(FileOptions):
    """The settings that stand first in JSON."""

    analysis: str
    exact_levels: bool = omitted_at(False, "Compare levels as typed: no folding of case, no reading as numbers.")


class AnalysisSettings(RunSettings, _Reading):
    """The base of each analysis's settings."""

    # Older versions of Pydantic cannot write settings that FastAPI has read, unless their own schema is built.
    model_config = ConfigDict(defer_build=False)

    @classmethod
    def __get_pydantic_json_schema__(cls, core: CoreSchema, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        schema = handler(core)
        _require_analysis(handler.resolve_ref_schema(schema))
        return schema

    @property
    def slow_imports(self) -> list[str]:
        """Return the modules that each site will load. Sites on one machine can share them if they load first."""
        return []

    def used_columns(self) -> "UsedColumns":
        """Return the columns that the run reads."""
        raise NotImplementedError

    @property
    def named_columns(self) -> list[str]:
        return self.used_columns().named

    def canonical(self) -> dict[str, Any]:
        fields = super().canonical()
        for name in fields.keys() & _UNORDERED:
            fields[name] = sorted(set(fields[name]))
        if "formula" in fields:
            from abnet.stats.formula.tokens import Tokens

            fields["formula"] = Tokens(fields["formula"]).canonical()
        return fields


def settings_class(given: Mapping[str, Any]) -> type[AnalysisSettings]:
    """Return the class of the settings of the analysis that `given` names."""
    name = given.get("analysis", "fit")
    if not isinstance(name, str) or name not in ANALYSES:
        raise ValueError(f"there is no analysis {quoted(str(name))}. {suggestion(str(name), ANALYSES)}")
    return import_module("abnet.stats.settings.fit").Settings if name == "fit" else find_analysis(name).settings


def read_settings(given: Mapping[str, Any], where: str = "") -> AnalysisSettings:
    """Return the settings of any analysis from JSON. No path in it is opened."""
    return _class_of(given, where).checked(given, where)


def _class_of(given: Mapping[str, Any], where: str) -> type[AnalysisSettings]:
    try:
        return settings_class(given)
    except ValueError as error:
        raise InputError(f"{where or 'analysis'}: {error}") from None


def checked_settings(given: Mapping[str, Any], where: str = "", folder: Path = Path()) -> AnalysisSettings:
    """Return the settings of any analysis from keywords, whose values may be NumPy's."""
    return _class_of(given, where).from_keywords(given, where, folder)


def _of_its_analysis(given: Any) -> Any:
    return settings_class(given).model_validate(given) if isinstance(given, dict) else given


AnySettings = Annotated[
    SerializeAsAny[AnalysisSettings],
    BeforeValidator(_of_its_analysis),
    WithJsonSchema({"type": "object", "description": "As the body of POST /v1/runs."}),
]
"""A field that holds the settings of whichever analysis they name."""
