"""The base of every record that is stored, sent or read from users."""

from collections.abc import Callable, Iterable, Mapping
from operator import not_
from types import GenericAlias
from typing import TYPE_CHECKING, Any, Self, TypeAlias, get_type_hints

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    GetPydanticSchema,
    ValidationError,
    model_validator,
)
from pydantic_core import CoreSchema, core_schema

from abnet.base.errors import InputError, printable, quoted, suggestion

if TYPE_CHECKING:
    Unset: TypeAlias = Any
else:
    Unset = None
    """The None of a field that a finished run has as a rule, so that a type checker lets users read it unchecked."""


class Record(BaseModel):
    # Schemas are built on first use, since most commands need only a few of them.
    model_config = ConfigDict(defer_build=True, ser_json_bytes="base64", val_json_bytes="base64")


def blank(kind: Callable[[], Any]) -> Any:
    """Declare a field of a message that is zero, false or empty by default, and is then not sent."""
    return Field(default_factory=kind, exclude_if=not_)


class UserRecord(Record):
    """A record that people write: an unknown key is a mistake, and its error offers the nearest."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"there is no setting {quoted(str(key))}. {suggestion(str(key), cls.model_fields)}")
        return given

    @classmethod
    def checked(cls, given: Mapping[str, Any], where: str = "") -> Self:
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            explanation = explain(error.errors())
            raise InputError(f"{where}: {explanation}" if where else explanation) from None


def _by_fields(kind: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
    types = tuple(get_type_hints(kind, include_extras=True).values())
    fields = handler.generate_schema(GenericAlias(tuple, types))
    return core_schema.no_info_after_validator_function(lambda values: kind(*values), fields)


BY_FIELDS = GetPydanticSchema(_by_fields)
"""Marks a NamedTuple in a record. Without it, Pydantic 2.12 writes the tuple with no regard to its fields' types."""


def as_frame(rows: Any, **options: Any) -> Any:
    """Return a pandas frame. pandas is no part of the base install."""
    try:
        import pandas
    except ImportError:
        raise InputError("to_frame needs pandas. Install it first.") from None
    return pandas.DataFrame(rows, **options)


def explain(problems: Iterable[Mapping[str, Any]]) -> str:
    """Return Pydantic's findings as sentences, one for each setting."""
    sentences: dict[str, str] = {}
    for problem in problems:
        # Names with brackets or dashes are the branches of a union, which mean nothing to the reader.
        path = [str(part) for part in problem["loc"] if part != "body" and not _is_branch(str(part))]
        text = problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "literal_error" and isinstance(problem["input"], str):
            choices = problem["ctx"]["expected"].split("'")[1::2]
            if choices:
                text = f"{quoted(problem['input'])} is not known. {suggestion(problem['input'], choices)}"
        sentences.setdefault(".".join(path), text if text.endswith((".", "?")) else text + ".")
    return printable(" ".join(f"{p}: {t}" if p else t[0].upper() + t[1:] for p, t in sentences.items()))


def _is_branch(part: str) -> bool:
    return "[" in part or part.startswith("constrained-")
