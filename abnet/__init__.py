"""Fit the pooled model across sites that keep their data, over links that may run one way.

The names below are the whole public library. They load on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from abnet.stats.analyses import ANALYSES

__version__ = "0.3.0"
__all__ = ["AbnetError", "InputError", "Method", "Node", "Result", "View", "connect", "predict", "run_study"]
__all__ += ANALYSES

if TYPE_CHECKING:
    from abnet.api import fit as fit
    from abnet.api import predict, run_study
    from abnet.base.errors import AbnetError, InputError
    from abnet.core.methods.base import Method, Node, View
    from abnet.stats.results.result import Result
    from abnet.web.connection import connect

_HOMES = {
    "AbnetError": "abnet.base.errors",
    "InputError": "abnet.base.errors",
    "Method": "abnet.core.methods.base",
    "Node": "abnet.core.methods.base",
    "Result": "abnet.stats.results.result",
    "View": "abnet.core.methods.base",
    "connect": "abnet.web.connection",
    "fit": "abnet.api",
    "predict": "abnet.api",
    "run_study": "abnet.api",
}


def __getattr__(name: str) -> Any:
    if name in ANALYSES and name not in _HOMES:
        return import_module("abnet.api").analysis_function(name)
    if name not in _HOMES:
        raise AttributeError(f"module 'abnet' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
