"""A subproblem with a quadratic pull on what it shares, compiled once by CVXPY and solved by Clarabel."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import DataError, ObjectiveError, quoted, suggestion
from abnet.core.objectives.ties import Tie

_EXACT = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}
_EXACT |= {"reduced_tol_gap_abs": 1e-8, "reduced_tol_gap_rel": 1e-8, "reduced_tol_feas": 1e-8}
_CAUTIOUS = {"max_step_fraction": 0.9, "equilibrate_max_iter": 50, "max_iter": 500}
_FAILURES = {
    "infeasible": "Its subproblem is infeasible by itself: no plan meets its own constraints.",
    "unbounded": "Its subproblem is unbounded: its cost falls for ever, whatever the others do.",
}


class CompiledProblem:
    """Minimises cost + linear's + |weights * (s - centre)|^2 / 2, where s holds the expressions of the ties."""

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
        size = max(sum(tie.size for tie in self.ties), 1)
        self._shared = cp.Variable(size)
        self._weights, self._weighted_centre, self._linear = (cp.Parameter(size) for _ in range(3))
        self._constraints = [*problem.constraints, *self._definitions()]
        self._pull = self._linear @ self._shared
        self._pull += cp.sum_squares(cp.multiply(self._weights, self._shared) - self._weighted_centre) / 2
        own = cp.Problem(cp.Minimize(self._cost), self._constraints)
        self.variables = [variable for variable in own.variables() if variable is not self._shared]
        self._check(own)
        self._whole = cp.Problem(cp.Minimize(self._cost + self._pull), self._constraints)
        self._parameters = own.parameters()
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
        return cp.Problem(cp.Minimize(self._pull), [*self._constraints, *self._cost.domain])

    def solve(
        self, values: Mapping[str, Array], linear: Array, weights: Array, centre: Array, has_cost: bool = True
    ) -> tuple[Array, float, Any]:
        """Return s, the cost, and the whole solution. No earlier solve changes a bit of them."""
        if not self.ties:
            linear, weights, centre = np.eye(3, 1, -1)
        problem = self._whole if has_cost else self._without_cost
        with self.with_values(values):
            self._linear.value = linear
            self._weights.value = weights
            self._weighted_centre.value = weights * centre
            solution = _solved(problem)
        shared = np.asarray(solution.primal_vars[self._shared.id]).ravel()
        pull = linear @ shared + np.sum((weights * (shared - centre)) ** 2) / 2
        return shared[: sum(tie.size for tie in self.ties)], float(solution.opt_val - pull), solution

    def adopt(self, values: Mapping[str, Array], solution: Any) -> tuple[float, Array, dict[str, Any]]:
        """Give the variables a solution's values. Return the cost, the ties' expressions and the variables by name."""
        with self.with_values(values), np.errstate(all="ignore"):
            self._whole.unpack(solution)
            expressions = np.concatenate([[], *(np.ravel(expression.value) for expression in self._expressions)])
            plan = {variable.name(): np.real(_dense(variable.value)).tolist() for variable in self.variables}
            return float(np.sum(self._cost.value)), expressions, plan


def _dense(value: Any) -> Array:
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value)


def _solved(problem: Any) -> Any:
    """Solve as exactly as Clarabel can, or else with caution. This is `problem.solve` without its side effects."""
    try:
        data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts={})
        for options in (_EXACT, _CAUTIOUS):
            solution = chain.invert(chain.solve_via_data(problem, data, solver_opts=dict(options)), inverse)
            if solution.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
                return solution
    except Exception as error:
        raise ObjectiveError(f"Its local solver failed with {type(error).__name__}: {error}") from error
    failure = _FAILURES.get(solution.status.removesuffix("_inaccurate"))
    if failure:
        raise DataError(failure)
    raise ObjectiveError(f"Its local solver failed with the status {solution.status}. Check the problem's scaling.")
