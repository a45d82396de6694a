"""A subproblem with a variable for what it shares, checked and compiled once by CVXPY."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import DataError, quoted, suggestion
from abnet.core.objectives.conic import ConicProblem
from abnet.core.objectives.ties import Tie


class CompiledProblem:
    """The user's problem as a minimisation, with one more variable s that holds the expressions of the ties."""

    def __init__(self, problem: Any, ties: Mapping[Any, Mapping[str, Any]], inputs: Sequence[str]) -> None:
        if not isinstance(problem, cp.Problem):
            raise DataError(f"Its Subproblem needs a cvxpy.Problem, not a {type(problem).__name__}.")
        self.ties: list[Tie] = []
        self._expressions: list[Any] = []
        for kind, named in ties.items():
            if not isinstance(named, Mapping):
                raise DataError(f"Its Subproblem's `{kind}` must be a dict of expressions by name.")
            for name, given in named.items():
                self._add_tie(str(name), kind, given)
        is_negated = isinstance(problem.objective, cp.Maximize)
        self._cost = -problem.objective.expr if is_negated else problem.objective.expr
        self._size = sum(tie.size for tie in self.ties)
        self._shared = cp.Variable(self._size + 1)
        """CVXPY takes no variable of size 0, so it has a last entry that stays 0."""
        self._constraints = [*problem.constraints, *self._definitions(), self._shared[self._size] == 0]
        self._whole = cp.Problem(cp.Minimize(self._cost), self._constraints)
        self.variables = [variable for variable in self._whole.variables() if variable is not self._shared]
        self._check(self._whole)
        self._parameters = self._whole.parameters()
        self.inputs = [self._named(name)[0].name() for name in inputs]
        self._turn = threading.RLock()

    def _add_tie(self, name: str, kind: Any, given: Any) -> None:
        try:
            expression = given if isinstance(given, cp.Expression) else cp.Constant(np.asarray(given, np.float64))
        except (TypeError, ValueError):
            raise DataError(f"Its tie {quoted(name)} is no CVXPY expression. Give one without == or <=.") from None
        if name in (tie.name for tie in self.ties):
            raise DataError(f"It gives the name {quoted(name)} to two kinds of tie.")
        if expression.is_complex() or not (expression.is_convex() if kind == "limit" else expression.is_affine()):
            needed = "convex" if kind == "limit" else "affine"
            raise DataError(f"Its `{kind}` tie {quoted(name)} must be real and {needed}, by CVXPY's rules.")
        self.ties.append(Tie(name=name, kind=kind, shape=expression.shape))
        self._expressions.append(expression)

    def _definitions(self) -> Iterator[Any]:
        """Yield the constraints that make s the ties' expressions. That of a limit may also take up slack."""
        first = 0
        for tie, expression in zip(self.ties, self._expressions, strict=True):
            part = self._shared[first : first + tie.size]
            flat = cp.vec(expression, order="C")
            yield part >= flat if tie.kind == "limit" else part == flat
            first += tie.size

    def _check(self, own: Any) -> None:
        if own.is_mixed_integer():
            raise DataError("Its subproblem has integer or boolean variables, so it is not convex.")
        if not own.is_dcp():
            culprit = "objective" if not own.objective.is_dcp() else "constraints"
            raise DataError(f"Its subproblem is not convex, by CVXPY's rules. Look at its {culprit}.")

    def _named(self, name: str) -> list[Any]:
        found = [parameter for parameter in self._parameters if parameter.name() == name]
        if not found:
            names = [parameter.name() for parameter in self._parameters]
            raise DataError(f"Its subproblem has no parameter {quoted(str(name))}. {suggestion(str(name), names)}")
        return found

    def checked(self, given: Mapping[str, Any]) -> dict[str, Array]:
        """Return values for some parameters as arrays, or say why one does not suit its parameter."""
        values = {}
        for name, value in given.items():
            for parameter in self._named(name):
                try:
                    values[name] = np.array(value, np.float64)
                    if not np.isfinite(values[name]).all():
                        raise ValueError("every value must be a finite number")
                    cp.Parameter(parameter.shape, **parameter.attributes).value = values[name]
                except (TypeError, ValueError) as error:
                    shape = parameter.shape or "one number"
                    raise DataError(
                        f"The value does not suit its parameter {quoted(name)} ({shape}): {error}"
                    ) from None
        return values

    def check_complete(self, values: Mapping[str, Array]) -> None:
        with self.with_values(values):
            for parameter in self._parameters:
                if parameter.value is None:
                    raise DataError(f"Its parameter {quoted(parameter.name())} has no value.")

    @contextmanager
    def with_values(self, values: Mapping[str, Array]) -> Iterator[None]:
        """Have the problem alone, with one run's parameters in force. The owner's values then come back."""
        with self._turn:
            replaced = [(each, each.value) for each in self._parameters if each.name() in values]
            try:
                for parameter, _ in replaced:
                    parameter.value = values[parameter.name()]
                yield
            finally:
                for parameter, own in replaced:
                    parameter.value = own

    @cached_property
    def _without_cost(self) -> Any:
        return cp.Problem(cp.Minimize(0), [*self._constraints, *self._cost.domain])

    def conic(self, values: Mapping[str, Array], has_cost: bool = True) -> ConicProblem:
        """Return the problem as matrices, with one run's parameters."""
        with self.with_values(values):
            problem = self._whole if has_cost else self._without_cost
            return ConicProblem(problem, self._shared, self._size)

    def adopt(self, values: Mapping[str, Array], solution: Any) -> tuple[float, Array, dict[str, Any]]:
        """Give the variables a solution's values. Return the cost, the ties' expressions and the variables by name."""
        with self.with_values(values), np.errstate(all="ignore"):
            self._whole.unpack(solution)
            expressions = np.concatenate([[], *(np.ravel(expression.value) for expression in self._expressions)])
            plan = {variable.name(): np.real(_dense(variable.value)).tolist() for variable in self.variables}
            return float(np.sum(self._cost.value)), expressions, plan


def _dense(value: Any) -> Array:
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value)
