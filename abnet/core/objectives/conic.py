"""A subproblem as the matrices of a cone programme, which Clarabel solves in units that suit it.

    minimise x'Px / 2 + q'x,    where b - Ax lies in a product of cones.

Clarabel's tolerances are absolute for small numbers, and its own scaling spans only four orders. So the rows, the
columns and the cost are scaled here first, in a way that gives the same matrices whatever the user's units are.
"""

from collections.abc import Iterator
from copy import copy
from types import SimpleNamespace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from abnet.base.arrays import Array, Indices
from abnet.base.errors import DataError, ObjectiveError

_EXACT = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}
_EXACT |= {"reduced_tol_gap_abs": 1e-8, "reduced_tol_gap_rel": 1e-8, "reduced_tol_feas": 1e-8}
_CAUTIOUS = {"max_step_fraction": 0.9, "equilibrate_max_iter": 50, "max_iter": 500}
_RESOLUTION = 1e-10
"""A cost or a move below this many of its unit is lost on the solver."""
_MARGIN = 32.0
"""Clarabel loses digits of small variables and not of large ones, so the units are this much finer than they seem."""
_FAILURES = {
    "infeasible": "Its subproblem is infeasible by itself: no plan meets its own constraints.",
    "unbounded": "Its subproblem is unbounded: its cost falls for ever, whatever the others do.",
}


class Scaled(NamedTuple):
    """The programme's matrices after each row is multiplied by a factor, and each variable measured in a unit."""

    row_factors: Array
    units: Array
    p: Any
    q: Array
    a: Any
    b: Array
    money: float | None
    """The unit of the cost, unless there is no cost."""


class LocalSolution(NamedTuple):
    shared: Array
    cost: float
    """It leaves out any constant term, which says nothing of what is at stake."""
    is_least: bool
    """No plan could cost less: the cost is constant, or is 0 and cannot be negative."""
    whole: Any
    """CVXPY's solution, for all the variables."""


class ConicProblem:
    """Minimises cost + linear's + stiffness'(s - centre)^2 / 2, where s is the first `size` entries of `shared`.

    The parameters keep the values that they had when this was made. No earlier solve changes a bit of a later one.
    """

    def __init__(self, problem: Any, shared: Any, size: int) -> None:
        self._problem = problem
        try:
            self._data, self._chain, self._inverse = problem.get_problem_data(cp.CLARABEL, solver_opts={})
        except Exception as error:
            raise _failed_with(error) from error
        self._shared = self._data[cp.settings.PARAM_PROB].var_id_to_col[shared.id] + np.arange(size)
        self._a = sparse.csc_array(self._data["A"])
        self._definitions = self._a.indices[self._a.indptr[self._shared]]
        """The one row in which each entry of s stands."""
        self._is_never_negative = problem.objective.expr.is_nonneg()
        self._b = self._data["b"]
        self._q = self._data["c"]
        self._p = sparse.csc_array(self._data.get("P", (len(self._q), len(self._q))))
        row_factors, units = self._equilibrium()
        self._equilibrated = self._scaled(row_factors * _MARGIN, units / _MARGIN)
        self.shared_units = units[self._shared]
        self.least_move = _RESOLUTION * self.shared_units
        money = _unit_of(np.append(units * self._q, units**2 * self._p.diagonal()), quantile=0.5)
        self.natural_stiffness = None if money is None else money / units[self._shared] ** 2
        """The pull that costs a unit of money over a unit of each shared value, if there is a cost."""

    def _equilibrium(self) -> tuple[Array, Array]:
        """Return factors for the rows, and units for the variables, that bring the programme's entries near 1.

        This is the scaling of Curtis and Reid (1972), which is least squares on the entries' logarithms. Every factor
        is a power of 2, and so changes no digit.
        """
        dims = self._data["dims"]
        b = np.where(np.isfinite(self._b), self._b, 0.0)
        costs = sparse.csr_array([self._q, np.sqrt(abs(self._p.diagonal()))])
        entries = sparse.bmat([[self._a, sparse.csr_array(b[:, None])], [costs, None]], format="coo")
        entries.eliminate_zeros()
        cones = _cone_of_each_row(dims, len(b))
        count = cones.max() + 2
        # The roots of P's diagonal are the last row, and take the root of the cost's factor.
        of_rows = sparse.csr_array(
            (np.append(np.ones(len(b) + 1), 0.5), (np.arange(len(b) + 2), np.append(cones, [count - 1] * 2)))
        )
        of_columns = sparse.eye(entries.shape[1], format="csr")
        equations = sparse.hstack([of_rows[entries.row], of_columns[entries.col]])
        factors = 2.0 ** lsqr(equations, -np.log2(abs(entries.data)), atol=1e-6, btol=1e-6)[0].round()
        size = _unit_of(factors[cones] * b) or 1.0
        row_factors = factors[cones] / size
        # A far bound would loosen the tolerance of every other row, which is relative to the largest entry of b.
        bounds = slice(dims.zero, dims.zero + dims.nonneg)
        row_factors[bounds] /= 2.0 ** np.log2((row_factors * b)[bounds].clip(1.0)).round()
        return row_factors, factors[count:-1] * size

    def _attempts(self, linear: Array, stiffness: Array, centre: Array) -> Iterator[tuple[Scaled, dict[str, Any]]]:
        """Yield units and options to try: the problem's own, those of the present values, and the user's."""
        own = self._equilibrated
        yield own, _EXACT
        yield own, _CAUTIOUS
        for values in (centre, linear / stiffness):
            size = 2.0 ** np.log2(abs(values / own.units[self._shared]).max(initial=1.0)).round()
            yield self._scaled(own.row_factors / size, own.units * size), _EXACT
        yield self._scaled(np.ones(len(self._b)), np.ones(len(self._q)))._replace(money=1.0), _CAUTIOUS

    def _scaled(self, row_factors: Array, units: Array) -> Scaled:
        p = sparse.csc_array(_diagonal(units) @ self._p @ _diagonal(units))
        a = sparse.csc_array(_diagonal(row_factors) @ self._a @ _diagonal(units))
        q = units * self._q
        return Scaled(row_factors, units, p, q, a, row_factors * self._b, _unit_of(np.append(q, p.diagonal())))

    def solve(self, linear: Array, stiffness: Array, centre: Array) -> LocalSolution:
        """Solve as exactly as Clarabel can, or else with caution and in other units."""
        for scaled, options in self._attempts(linear, stiffness, centre):
            try:
                found = self._solved(scaled, options, linear, stiffness, centre)
                solution = self._chain.invert(found, self._inverse)
            except Exception as error:
                raise _failed_with(error) from error
            if solution.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
                shared = self._polished(found, unconstrained=centre - linear / stiffness)
                return LocalSolution(shared, float(found.obj_val), self._is_least(solution.opt_val), solution)
        failure = _FAILURES.get(solution.status.removesuffix("_inaccurate"))
        if failure:
            raise DataError(failure)
        raise ObjectiveError(f"Its local solver failed with the status {solution.status}. Check the problem's scaling.")

    def ray(self, target: Array, stiffness: Array) -> tuple[Array, float]:
        """Return s on the ray that minimises its cost + stiffness'(s - target)^2 / 2, and that cost.

        A ray d can be followed for ever, at a cost of q'd for each length of it: -Ad lies in the cones, and Pd = 0.
        """
        scaled = self._equilibrated
        curved = scaled.p[np.flatnonzero(scaled.p.diagonal())]
        dims = copy(self._data["dims"])
        dims.zero += curved.shape[0]
        a = sparse.vstack([curved, scaled.a], format="csr")
        row_sizes = abs(a).max(axis=1).toarray().ravel()
        is_linear = np.arange(len(row_sizes)) < dims.zero + dims.nonneg
        a = _diagonal(1 / np.where(is_linear & (row_sizes > 0), row_sizes, 1.0)) @ a
        units = scaled.units * (abs(target / scaled.units[self._shared]).max() or 1.0)
        origin = self._spread(target) / units
        curvature = self._spread(stiffness) * units**2
        money = _unit_of(np.append(units * self._q, curvature)) or 1.0
        matrices = {"P": _diagonal(curvature / money), "c": units * self._q / money, "A": a.tocsc(), "b": -a @ origin}
        data = self._data | matrices | {"dims": dims}
        result = self._chain.solve_via_data(self._problem, data, solver_opts=dict(_EXACT))
        if str(result.status) not in ("Solved", "AlmostSolved"):
            raise ObjectiveError(f"Its local solver failed with the status {result.status}.")
        ray = units * (origin + result.x)
        return ray[self._shared], float(self._q @ ray)

    def _polished(self, found: Any, unconstrained: Array) -> Array:
        """Return s without the trace of a price that an interior-point method leaves on a limit that does not bind.

        Given the plan, the best s of a limit is its expression, or else the point to which the pull alone would lead.
        """
        shared = found.x[self._shared]
        expressions = shared - found.s[self._definitions]
        return np.where(found.is_slack[self._definitions], np.maximum(expressions, unconstrained), shared)

    def _is_least(self, cost: float) -> bool:
        money = self._equilibrated.money
        return money is None or bool(self._is_never_negative and cost < _RESOLUTION * money)

    def _solved(self, scaled: Scaled, options: dict[str, Any], linear: Array, stiffness: Array, centre: Array) -> Any:
        """Return Clarabel's result in the user's units. It solves for s - centre, and so meets no large constant."""
        units = scaled.units
        origin = self._spread(centre)
        curvature = self._spread(stiffness) * units**2
        money = scaled.money or _unit_of(curvature) or 1.0
        matrices = {
            "P": (scaled.p + _diagonal(curvature)) / money,
            "c": (scaled.q + self._spread(linear) * units) / money,
            "A": scaled.a,
            "b": scaled.b - scaled.a @ (origin / units),
        }
        result = self._chain.solve_via_data(self._problem, self._data | matrices, solver_opts=dict(options))
        x = origin + units * result.x
        return SimpleNamespace(
            x=x,
            s=result.s / scaled.row_factors,
            z=money * scaled.row_factors * result.z,
            obj_val=x @ (self._p @ x / 2 + self._q),
            is_slack=abs(np.array(result.z)) < np.array(result.s),
            status=result.status,
            solve_time=result.solve_time,
            iterations=result.iterations,
        )

    def _spread(self, of_shared: Array) -> Array:
        return np.bincount(self._shared, of_shared, len(self._q)).astype(np.float64)


def _failed_with(error: Exception) -> ObjectiveError:
    return ObjectiveError(f"Its local solver failed with {type(error).__name__}: {error}")


def _diagonal(entries: Array) -> Any:
    places = np.arange(len(entries) + 1)
    return sparse.csc_array((entries, places[:-1], places))


def _cone_of_each_row(dims: Any, rows: int) -> Indices:
    """Return a number for each row. The rows of one cone share theirs, since they must share a factor."""
    triangles = [order * (order + 1) // 2 for order in dims.psd]
    sizes = [1] * (dims.zero + dims.nonneg) + list(dims.soc) + triangles + [3] * (dims.exp + len(dims.p3d))
    sizes.append(rows - sum(sizes))
    return np.repeat(np.arange(len(sizes)), sizes)


def _unit_of(numbers: Array, quantile: float = 0.25) -> float | None:
    """Return a power of 2 near a quantile of the sizes. A low one is not moved by a few huge bounds or penalties."""
    sizes = abs(numbers[np.isfinite(numbers) & (numbers != 0)])
    return float(2.0 ** np.quantile(np.log2(sizes), quantile).round()) if sizes.size else None
