"""A study file: a title, and the settings of each analysis."""

import re
import tomllib
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

from pydantic import Field

from abnet.base import limits
from abnet.base.errors import InputError, quoted
from abnet.base.records import UserRecord
from abnet.base.text import key, read_lines
from abnet.core.graphs.graph import Graph
from abnet.core.methods import Methods
from abnet.core.solver.minimise import make_plan
from abnet.stats.settings.analysis import AnalysisSettings, checked_settings

_NAME = re.compile(r"\w(?:[\w .-]{0,78}\w)?")
"""An analysis's name is that of its result's file."""


class _StudyFile(UserRecord):
    format: Literal[1] = 1
    title: str = ""
    analyses: dict[str, dict[str, Any]] = Field(min_length=1, max_length=limits.QUEUED_RUNS)


class Study(NamedTuple):
    title: str
    analyses: dict[str, AnalysisSettings]


def read_study(path: Path, shared: Mapping[str, Any] | None = None) -> Study:
    """Read and check a whole study file, and raise an error that names every mistake in it.

    `shared` settings hold for each analysis that does not give its own.
    """
    try:
        content = _StudyFile.checked(tomllib.loads("\n".join(read_lines(path))), str(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    analyses = {}
    mistakes = []
    files = Counter(map(key, content.analyses))
    for name, given in content.analyses.items():
        place = f"{path.name}, analysis {quoted(name)}"
        if not _NAME.fullmatch(name) or files[key(name)] > 1:
            mistakes.append(f"{place}: it needs a name of its own for its file, of letters, digits, spaces, . and -.")
        try:
            analyses[name] = checked_settings({**(shared or {}), **given}, folder=path.parent)
        except InputError as error:
            mistakes.append(f"{place}: {error}")
    if mistakes:
        raise InputError("\n".join(mistakes))
    return Study(content.title or path.stem, analyses)


def check_plans(study: Study, graph: Graph, methods: Methods) -> None:
    """Refuse a study in which some analysis does not suit the graph or names no known method."""
    for name, settings in study.analyses.items():
        try:
            make_plan(graph, settings, methods)
        except InputError as error:
            raise InputError(f"Analysis {quoted(name)}: {error}") from None
