"""Write `abnet/base/keywords.py` from the settings, which are declared once as Pydantic fields.

Type checkers need the keywords as plain source, and the command line needs them without loading NumPy and Pydantic.
"""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from abnet.core.settings import ObjectiveSettings, RunSettings
from abnet.stats import find_analysis
from abnet.stats.settings.analysis import AnalysisSettings, FileOptions
from abnet.stats.settings.fit import Settings

TARGET = Path(__file__).parents[1] / "abnet/base/keywords.py"
_NETWORK = ("transport", "exclude", "deadline_s", "on_loss")
_PATH = "str | PathLike[str]"
_GIVEN_OTHERWISE = {
    "step_size": ("steps", "float | Numbers | None"),
    "start": ("file", f"Numbers | Mapping[str, Any] | HasCoefficients | {_PATH} | None"),
    "model": ("text", f"Mapping[str, Any] | HasCoefficients | {_PATH} | None"),
    "weights": ("text", "Literal['auto', 'uniform', 'rooted'] | Mapping[str, Any] | None"),
    "trace": ("count", "int | None"),
    "family": ("text", "str"),
    "positive": ("words", "Sequence[str | float] | float"),
    "missing": ("words", "Sequence[str | float] | float | None"),
    "folds": ("text", "int | str | None"),
}
"""The kind of flag and the type of keyword of those settings that are converted before they are checked."""
_BY_JSON_TYPE = {
    "boolean": ("switch", "bool"),
    "integer": ("whole", "int"),
    "number": ("number", "float"),
    "string": ("text", "str"),
    "array of string": ("words", "Sequence[str]"),
    "array of number": ("numbers", "Numbers"),
    "array of array": ("file", f"Sequence[Numbers] | NDArray[Any] | {_PATH}"),
    "object": ("file", f"Mapping[str, Any] | {_PATH}"),
}
_HEAD = '''"""The settings as keywords and flags. `make keywords` writes this file from their declarations."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from inspect import cleandoc
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias, TypedDict, TypeVar

if TYPE_CHECKING:
    from numpy.typing import NDArray

Numbers: TypeAlias = "Sequence[float] | NDArray[Any]"
F = TypeVar("F", bound=Callable[..., Any])


class HasCoefficients(Protocol):
    coefficients: dict[str, float] | None


def described(keywords: type) -> Callable[[F], F]:
    """Return a decorator that lists these keywords in a function's docstring."""

    def decorate(function: F) -> F:
        lines = [f"    {name}: {HELP[name]}" for name in keywords.__annotations__]
        function.__doc__ = "\\n".join([cleandoc(function.__doc__ or ""), "", "Other Parameters:", *lines])
        return function

    return decorate
'''


def _kind_and_type(name: str, schema: dict[str, Any]) -> tuple[str, str]:
    if name in _GIVEN_OTHERWISE:
        return _GIVEN_OTHERWISE[name]
    kinds = []
    types = []
    for branch in schema.get("anyOf", [schema]):
        json_type = f"array of {branch['items']['type']}" if branch["type"] == "array" else branch["type"]
        kind, plain = _BY_JSON_TYPE.get(json_type, (None, "None"))
        choices = branch.get("enum") or ([branch["const"]] if "const" in branch else [])
        kinds += [kind] if kind else []
        types.append(f"Literal{choices}" if choices else plain)
    return "penalty" if len(kinds) > 1 else kinds[0], " | ".join(types)


def _help(schema: dict[str, Any]) -> str:
    default = schema.get("default")
    return schema.get("description", "") + (f" The default is {default}." if default else "")


def source() -> str:
    """Return the text of the file."""
    kinds: dict[str, str] = {}
    helps: dict[str, str] = {}
    classes = []

    def add(title: str, bases: str, settings: Any, names: Iterable[str], extra: Iterable[str] = ()) -> None:
        properties = settings.model_json_schema()["properties"]
        lines = list(extra)
        for name in names:
            kinds[name], annotation = _kind_and_type(name, properties[name])
            helps.setdefault(name, _help(properties[name]))
            lines.append(f"{name}: {annotation}")
        classes.append("\n    ".join([f"class {title}Keywords({bases}, total=False):", *(lines or ["pass"])]))

    def beyond(settings: Any, base: Any) -> list[str]:
        return [name for name in settings.model_fields if name not in base.model_fields]

    solver = [
        name for name in RunSettings.model_fields if name not in ("analysis", "algorithm", "start_run", *_NETWORK)
    ]
    common = "FileKeywords, SolverKeywords, NetworkKeywords"
    model = [*beyond(Settings, AnalysisSettings), "exact_levels"]
    add("Algorithm", "TypedDict", RunSettings, ["algorithm"])
    add("Solver", "TypedDict", RunSettings, solver)
    add("Network", "TypedDict", RunSettings, _NETWORK)
    add("File", "TypedDict", FileOptions, FileOptions.model_fields)
    add("Model", "TypedDict", Settings, model)
    add("Fit", f"ModelKeywords, {common}", Settings, [])
    add("Study", f"AlgorithmKeywords, {common}", Settings, ["exact_levels"])
    raced = [name for name in solver if name not in ("link_uptime", "paused", "parameters")]
    add("Problem", "ModelKeywords, FileKeywords", Settings, raced, ["encoding: str | None"])
    every = ["analysis: str"]
    for analysis in ("describe", "survival", "validate"):
        settings = find_analysis(analysis).settings
        is_fit = issubclass(settings, Settings)
        own = beyond(settings, Settings) if is_fit else [*beyond(settings, AnalysisSettings), "exact_levels"]
        add(analysis.title(), "FitKeywords" if is_fit else common, settings, own)
        every += [line for line in classes[-1].split("\n    ")[1:] if line.partition(":")[0] not in model]
    add("Any", "AlgorithmKeywords, FitKeywords", Settings, [], every)
    of_a_fit = dict(kinds)
    add("Minimize", "SolverKeywords, NetworkKeywords", ObjectiveSettings, beyond(ObjectiveSettings, RunSettings))
    tables = [f"KINDS = {json.dumps(of_a_fit)}", f"HELP = {json.dumps(helps, indent=4)}"]
    return "\n\n\n".join([_HEAD.rstrip(), *classes, "\n".join(tables)]) + "\n"


if __name__ == "__main__":
    TARGET.write_text(source())
