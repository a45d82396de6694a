"""The methods by name."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from abnet.base.errors import InputError, listed
from abnet.base.plugins import load_named
from abnet.core.methods.ab import AB
from abnet.core.methods.accelerated import ABM, ABN
from abnet.core.methods.add_opt import ADD_OPT, PUSH_DIGING
from abnet.core.methods.base import Method
from abnet.core.methods.d_dgd import D_DGD
from abnet.core.methods.dextra import DEXTRA
from abnet.core.methods.dgd import DGD
from abnet.core.methods.extra import EXTRA
from abnet.core.methods.frost import FROST
from abnet.core.methods.gradient_tracking import GRADIENT_TRACKING
from abnet.core.methods.push_pull import PUSH_PULL
from abnet.core.methods.subgradient_push import SUBGRADIENT_PUSH

Methods = Mapping[str, Method]
BUILT_IN: Methods = {
    method.name: method
    for method in (
        AB,
        ABM,
        ABN,
        PUSH_PULL,
        ADD_OPT,
        PUSH_DIGING,
        FROST,
        SUBGRADIENT_PUSH,
        GRADIENT_TRACKING,
        DGD,
        EXTRA,
        DEXTRA,
        D_DGD,
    )
}


def load_method(reference: str, folders: Sequence[Path]) -> Method:
    method = load_named(reference, folders)
    if not isinstance(method, Method):
        raise InputError(f"{reference} is a {type(method).__name__}, not an abnet.Method.")
    return method


def with_own(references: Iterable[str], folders: Sequence[Path]) -> Methods:
    """Return the built-in methods, and those that a participant's own configuration names."""
    own = [load_method(reference, folders) for reference in references]
    return {**BUILT_IN, **{method.name: method for method in own}}


def check_time_varying(method: Method) -> None:
    if not method.time_varying:
        able = listed([*(name for name, other in BUILT_IN.items() if other.time_varying), "tree"])
        raise InputError(f"{method.name} cannot work on a changing graph, so it takes no --link-uptime. {able} can.")
