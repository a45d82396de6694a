"""A user's objective, and reading its members so that none is dropped or misread in silence.

Every key of a dict was meant for abnet, so a mistake in one is refused. A class may use a name for something of its
own, so a member that cannot be what abnet means is passed over, with a warning.
"""

import difflib
import inspect
import numbers
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from abnet.base.arrays import Array
from abnet.base.errors import ObjectiveError, quoted, suggestion
from abnet.core.objectives.differences import any_direction
from abnet.core.objectives.subproblem import Subproblem

_PASSING = (ConnectionError, TimeoutError, InterruptedError)
_WAITS_S = (0.1, 0.4, 1.5)
"""A function that asks a device or a server is tried again after each of these waits."""
_VALUES = ("dimension", "names", "start", "lower", "upper")
_ARGUMENTS = {"gradient": 1, "hessian": 1, "project": 1, "constraints": 1, "jacobian": 1, "prox": 2}
_ARGUMENTS |= {"advance": 1, "finish": 1, "value": 1}
"""The members that are functions, each with the number of its arguments."""
_NOT_OF_A_CLASS = {"value"}
"""Users' classes were written before these members, and may have their names for something else."""
_OF_A_TUPLE = ("dimension", "gradient", "hessian", "names", "start", "lower", "upper")
_RESTRICTIONS = {
    "lower": ("lb", "lowerbound", "lowerbounds", "lowerlimit", "xmin", "bounds", "box", "limits", "nonneg"),
    "upper": ("ub", "upperbound", "upperbounds", "upperlimit", "xmax"),
    "project": ("proj", "projection", "projector", "projectonto", "feasibleset"),
    "prox": ("proximal", "proxop", "proxoperator"),
    "constraints": ("cons", "ineq", "eq", "inequalities", "equalities", "aub", "bub", "aeq", "beq", "subjectto"),
}
"""The members that change which problem is solved, each with what other libraries call it."""
_ALIKE = 0.8
"""A name counts as a slip for another if this part of their letters agree."""
_ROUGHLY = 1e-2
"""A projection that comes from an inner solver may move its own value by this part."""


class OwnFunction:
    """One member of an objective. It gets copies and its value is copied, since it may change or reuse either."""

    def __init__(self, name: str, function: Callable[..., Any]) -> None:
        self._name = name
        self._function = function
        self.is_single_precision = False
        """Whether it has returned floats of fewer than 64 bits."""

    def call(self, first: Array | int, *others: float) -> None:
        try:
            self._with_retries(first, *others)
        except (Exception, SystemExit) as error:
            raise self._failure(error) from error

    def values(self, x: Array, *others: float, shape: tuple[int, ...] | None = None) -> Array:
        """Return its value in this shape, or else as a vector of any length. An overflow counts as infinite."""
        return self._checked(lambda: self._with_retries(x, *others), shape)

    def vector(self, x: Array) -> Array:
        """Return its value in the shape of x. This is `values` with a short cut, as every round takes it."""
        try:
            given = self._function(x.copy())
        except (Exception, SystemExit) as error:
            return self._checked(partial(self._retried, error, x), x.shape)
        if type(given) is np.ndarray and given.dtype is x.dtype and given.shape == x.shape:
            return given.copy()
        return self._checked(lambda: given, x.shape)

    def _checked(self, compute: Callable[[], Any], shape: tuple[int, ...] | None) -> Array:
        try:
            given = compute()
            returned = np.asarray(given.toarray() if hasattr(given, "toarray") else given)  # SciPy's sparse matrices.
            value = np.array(returned, dtype=np.float64)
        except (OverflowError, FloatingPointError):
            return np.full(shape or 1, np.inf)
        except (Exception, SystemExit) as error:
            raise self._failure(error) from error
        self.is_single_precision |= returned.dtype.kind == "f" and returned.itemsize < value.itemsize
        shape = shape or (value.size,)
        if value.shape == shape:
            return value
        is_one_row = shape[0] == 1 and value.size == shape[-1]
        if not is_one_row:
            raise ObjectiveError(f"Its objective's {self._name} returned an array of shape {value.shape}, not {shape}.")
        return value.reshape(shape)

    def _with_retries(self, first: Array | int, *others: float) -> Any:
        try:
            return self._once(first, *others)
        except _PASSING as error:
            return self._retried(error, first, *others)

    def _once(self, first: Array | int, *others: float) -> Any:
        return self._function(first if isinstance(first, int) else first.copy(), *others)

    def _retried(self, error: BaseException, first: Array | int, *others: float) -> Any:
        """Call again after an error that may pass, and raise any other."""
        for wait_s in _WAITS_S if isinstance(error, _PASSING) else ():
            time.sleep(wait_s)
            try:
                return self._once(first, *others)
            except _PASSING as later:
                error = later
        raise error

    def _failure(self, error: BaseException) -> ObjectiveError:
        fact = f"Its objective's {self._name} raised {type(error).__name__}: {error}"
        if isinstance(error, _PASSING):
            return ObjectiveError(
                f"{fact}. It was tried {1 + len(_WAITS_S)} times. On a network, resume the run later."
            )
        return ObjectiveError(fact)


@dataclass
class Objective:
    """One agent's convex function f_i, with any restrictions that only this agent knows.

    Args:
        dimension: The number of unknowns, which is the same at every agent.
        gradient: The gradient of a smooth term. With a set, constraints, bounds or a prox it may be left out.
        hessian: That term's Hessian, dense or sparse. Without it, differences of the gradient serve.
        value: The objective's value, with any term that `prox` stands for. If all agents give one, the result has
            their sum.
        names: A name for each unknown.
        start: Where to begin. The agents' starts are averaged.
        lower: Lower bounds: one number for all unknowns, or one for each, with None for no bound.
        upper: Upper bounds, likewise.
        project: Gives the nearest point of a closed convex set, in which the answer must lie.
        constraints: Smooth convex functions that must be at most 0.
        jacobian: Their gradients, one to a row.
        prox: `prox(x, step)` gives the proximal point of a convex term that is added to the objective.
        advance: Is called with each round's number before its gradient, so that the objective may move.
        finish: Is called once with the answer.

    Examples:
        >>> bowl = Objective(2, lambda x: x - [3, 3], value=lambda x: sum((x - 3) ** 2) / 2)
        >>> disc = Objective(2, project=lambda x: x / max(1, np.linalg.norm(x)))
    """

    dimension: int
    gradient: Callable[[Array], ArrayLike] | None = None
    _: KW_ONLY
    hessian: Callable[[Array], Any] | None = None
    value: Callable[[Array], ArrayLike] | None = None
    names: Sequence[str] | None = None
    start: ArrayLike | None = None
    lower: ArrayLike | Sequence[float | None] | None = None
    upper: ArrayLike | Sequence[float | None] | None = None
    project: Callable[[Array], ArrayLike] | None = None
    constraints: Callable[[Array], ArrayLike] | None = None
    jacobian: Callable[[Array], Any] | None = None
    prox: Callable[[Array, float], ArrayLike] | None = None
    advance: Callable[[int], object] | None = None
    finish: Callable[[Array], object] | None = None


def is_objective(given: Any) -> bool:
    if isinstance(given, tuple):
        return len(given) > 1 and callable(given[1])
    return (
        isinstance(given, Objective | Subproblem)
        or callable(_member(given, "gradient"))
        or isinstance(_member(given, "dimension"), numbers.Integral)
    )


def _member(given: Any, name: str) -> Any:
    return given.get(name) if isinstance(given, Mapping) else getattr(given, name, None)


class Members:
    """The members of an object, a dict or a tuple that abnet will use, and warnings about the others."""

    def __init__(self, given: Any) -> None:
        if isinstance(given, tuple):
            given = dict(zip(_OF_A_TUPLE, given, strict=False))
        elif isinstance(given, Objective):
            given = {field.name: getattr(given, field.name) for field in fields(Objective)}
        self._is_dict = isinstance(given, Mapping)
        self.warnings: list[str] = []
        known = [name for name in (*_VALUES, *_ARGUMENTS) if self._is_dict or name not in _NOT_OF_A_CLASS]
        found = {name: _member(given, name) for name in known}
        self.used = {name: value for name, value in found.items() if value is not None}
        others = given if self._is_dict else (name for name in dir(given) if not name.startswith("_"))
        for name in (name for name in others if name not in found):
            self._check_unknown(str(name), given[name] if self._is_dict else None)
        for name, value in list(self.used.items()):
            self._check_kind(name, value)
        for name, partner in (("constraints", "jacobian"), ("jacobian", "constraints")):
            if name in self.used and partner not in self.used:
                self._pass_over(name, f"it has no `{partner}`. The jacobian has the constraints' gradients as rows")

    def function(self, name: str) -> OwnFunction | None:
        return OwnFunction(name, self.used[name]) if name in self.used else None

    def check_projection(self, dimension: int) -> None:
        """Pass over a class's `project` unless it gives a point, and leaves that point where it is."""
        project = self.function("project")
        if project is None or self._is_dict:
            return
        try:
            once = project.values(any_direction(dimension), shape=(dimension,))
            twice = project.values(once, shape=(dimension,))
        except ObjectiveError as error:
            if isinstance(error.__cause__, OSError):
                raise
            self._pass_over("project", f"it does not map a point to a point. {str(error).rstrip('.')}")
            return
        if np.linalg.norm(twice - once) > _ROUGHLY * np.linalg.norm([once, twice]):
            self._pass_over("project", "it moves the point that it has just given, as no projection does")

    def _check_unknown(self, name: str, value: Any) -> None:
        meant = _restriction_like(name)
        if not self._is_dict:
            if meant:
                self.warnings.append(f"Its objective's {quoted(name)} is not used. A restriction is called `{meant}`.")
            return
        is_label = isinstance(value, str) or (isinstance(value, numbers.Number) and meant in _ARGUMENTS)
        if meant and value is not None and not is_label:
            known = "`lower` and `upper`" if meant in _VALUES else f"`{meant}`"
            raise ObjectiveError(f"Its objective has {quoted(name)}, which would be ignored. Give it as {known}.")
        hint = suggestion(name, [*_VALUES, *_ARGUMENTS]) if callable(value) else ""
        self.warnings.append(f"Its objective's key {quoted(name)} is not used. {hint}".strip())

    def _check_kind(self, name: str, value: Any) -> None:
        if name in ("start", "lower", "upper") and callable(value):
            self._pass_over(name, "it is a function, and not numbers", is_label=name == "start")
        elif name in _ARGUMENTS and name != "gradient" and not callable(value):
            self._pass_over(name, f"`{name}` must be a function", is_label=isinstance(value, str))
        elif name in _ARGUMENTS and name != "gradient" and not _takes(value, _ARGUMENTS[name]):
            self._pass_over(name, f"it does not take {'(x, step)' if name == 'prox' else 'one argument'}")

    def _pass_over(self, name: str, reason: str, is_label: bool = False) -> None:
        if self._is_dict and not (is_label or name in _NOT_OF_A_CLASS):
            raise ObjectiveError(f"Its objective's `{name}` cannot be used, as {reason}.")
        del self.used[name]
        self.warnings.append(f"Its objective's `{name}` is not used, as {reason}.")


def _restriction_like(name: str) -> str | None:
    """Return the restriction that a name is a slip or another word for, if any."""
    plain = "".join(filter(str.isalnum, name.casefold()))
    for member, others in _RESTRICTIONS.items():
        spellings = [word for word in (member, *others) if word[0] == plain[:1] and len(word) > 3]
        if plain in others or difflib.get_close_matches(plain, spellings, 1, _ALIKE):
            return member
    return None


def _takes(function: Any, count: int) -> bool:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # Some compiled functions do not say.
        return True
    try:
        signature.bind(*[None] * count)
    except TypeError:
        return False
    return True
