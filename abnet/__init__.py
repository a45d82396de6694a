"""Minimise a sum of functions, or fit the pooled model, across sites whose links may run one way.

`minimize` takes the agents' own objectives, and `fit` their tables. `connect` reaches a standing network.

The names below are the whole public library. They load on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from abnet.base import __version__ as __version__

if TYPE_CHECKING:
    from abnet.api import anova as anova
    from abnet.api import contrast as contrast
    from abnet.api import describe as describe
    from abnet.api import fit as fit
    from abnet.api import predict as predict
    from abnet.api import run_study as run_study
    from abnet.api import survival as survival
    from abnet.api import validate as validate
    from abnet.base.errors import AbnetError as AbnetError
    from abnet.base.errors import InputError as InputError
    from abnet.connection import connect as connect
    from abnet.core.methods.base import Method as Method
    from abnet.core.methods.base import Node as Node
    from abnet.core.methods.base import View as View
    from abnet.core.objectives.members import Objective as Objective
    from abnet.core.objectives.subproblem import Subproblem as Subproblem
    from abnet.optimize import Solution as Solution
    from abnet.optimize import minimize as minimize
    from abnet.research.calls import analyze as analyze
    from abnet.research.calls import compare as compare
    from abnet.stats.results.result import Result as Result

_HOMES = {
    "AbnetError": "abnet.base.errors",
    "InputError": "abnet.base.errors",
    "Method": "abnet.core.methods.base",
    "Node": "abnet.core.methods.base",
    "Result": "abnet.stats.results.result",
    "View": "abnet.core.methods.base",
    "analyze": "abnet.research.calls",
    "anova": "abnet.api",
    "compare": "abnet.research.calls",
    "connect": "abnet.connection",
    "contrast": "abnet.api",
    "fit": "abnet.api",
    "predict": "abnet.api",
    "run_study": "abnet.api",
    "describe": "abnet.api",
    "survival": "abnet.api",
    "validate": "abnet.api",
    "minimize": "abnet.optimize",
    "Objective": "abnet.core.objectives.members",
    "Solution": "abnet.optimize",
    "Subproblem": "abnet.core.objectives.subproblem",
}


def __dir__() -> list[str]:
    return [*_HOMES, "__version__"]


def _load(name: str) -> Any:
    if name in _HOMES:
        globals()[name] = getattr(import_module(_HOMES[name]), name)
        return globals()[name]
    is_special = name.startswith("_") and name != "__all__"
    analyses = () if is_special else import_module("abnet.stats").ANALYSES
    if name == "__all__":
        return list({**_HOMES, **dict(analyses)})
    if name not in analyses:
        raise AttributeError(f"module 'abnet' has no attribute {name!r}")
    return import_module("abnet.api").analysis_function(name)


if not TYPE_CHECKING:  # A type checker would take every misspelt name for one of these.
    __getattr__ = _load
