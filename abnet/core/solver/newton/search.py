"""Newton's method on network totals, safeguarded by a line search, until there is evidence of an optimum.

With an L1 term or bounds the step is proximal Newton's, and where a Hessian is too dear that of L-BFGS.
"""

import math
from typing import NamedTuple

import numpy as np

from abnet.base.arrays import Array
from abnet.core.protocol.outcome import Evidence
from abnet.core.protocol.totals import Totals
from abnet.core.solver import hessians
from abnet.core.solver.around import examine_around, examine_wide
from abnet.core.solver.evidence import (
    ZERO,
    examine_smooth,
    is_trusted,
    of_short_step,
    snapped,
    tolerance_of,
    tolerances,
)
from abnet.core.solver.hessians import norm
from abnet.core.solver.newton.line_search import UnboundedError, advance, line_search
from abnet.core.solver.newton.quasi_newton import QuasiNewton, Watch
from abnet.core.solver.newton.valley import Valley
from abnet.core.solver.problem import DIFFERENCED, Problem
from abnet.core.solver.queries import ROUNDING, SMALL, Exchange, probe

_STEPS = 400
"""A search on an exponential wall gains a fixed distance in each step, and is down from the highest in this many."""
_EXAMINED_EVERY = 8
"""The point is examined after this many steps even if it still moves, which ends a zigzag in a valley."""
_COARSE = 1e-4
"""Differences along the coordinates do not resolve a smaller eigenvalue, so they are taken again along the axes."""
_MODEL_ERROR = 1e-2
"""A slope below this part of the steepest may be nothing but the steepest's error."""
_MOST_SETBACKS = 10
"""A search is stuck once it has rested at this many points that the evidence refutes. A kink counts for more."""


def search(problem: Problem, point: Array, watch: Watch) -> Exchange[tuple[Array, Evidence | None]]:
    """Search from a point until there is evidence of an optimum. Return the last point, with any evidence about it."""
    point = problem.penalty.clip(point) if problem.penalty else point
    newton = _Newton(problem, point, watch)
    try:
        if problem.traits.has_flats and problem.penalty:  # A start on a flat says nothing of the answer's size.
            yield from newton.follow(-point[None], np.zeros_like(point))
        if problem.has_cheap_hessian or (problem.penalty and problem.curvature == "full"):
            evidence = yield from newton.solve()
        else:
            evidence = yield from _by_quasi_newton(problem, newton, watch)
    except UnboundedError:
        return newton.point, Evidence(False, None, falls_for_ever=True)
    return (newton.point if evidence is None or evidence.point is None else evidence.point), evidence


def _by_quasi_newton(problem: Problem, newton: "_Newton", watch: Watch) -> Exchange[Evidence | None]:
    """Take steps of L-BFGS until they rest. If a Hessian can be afforded then, Newton's method does the rest."""
    evidence = None
    valley = Valley(problem, watch)
    for _ in range(_MOST_SETBACKS):
        quasi_newton = QuasiNewton(problem, newton.point)
        is_at_rest = yield from quasi_newton.search(watch if problem.traits.is_likelihood else valley.watch)
        newton.point = quasi_newton.point
        if not is_at_rest:
            return None
        if len(newton.point) <= DIFFERENCED:
            return (yield from newton.solve())
        if problem.traits.is_likelihood and not problem.traits.may_be_unbounded:
            return of_short_step(quasi_newton.recent_move, tolerance_of(problem))
        evidence = yield from examine_wide(problem, newton.point, quasi_newton.diagonal, earlier=quasi_newton.hessian)
        evidence = yield from valley.confirm(evidence)
        if evidence.ways_on is None:
            return evidence
        yield from newton.go_on(evidence, np.zeros_like(newton.point))
    return evidence


class _QuadraticModel(NamedTuple):
    """The gradient and the Hessian at a point, with the Hessian's conjugate directions as columns."""

    gradient: Array
    hessian: Array
    curvatures: Array
    """Along each direction, or 0 where rounding hides it."""
    directions: Array

    def steps(self, all_directions: bool) -> tuple[Array, Array, bool]:
        """Return the Newton step, steepest descent where no curvature shows, and whether no direction was left out.

        Beside a steep wall the slopes of the flat directions are mere error, and following them leads far astray.
        """
        slopes = self.gradient @ self.directions
        is_curved = self.curvatures > 0
        is_flat = self.curvatures < _COARSE * self.curvatures.max()
        is_doubtful = is_flat & (abs(slopes) < _MODEL_ERROR * abs(slopes[is_curved]).max(initial=0.0))
        is_complete = all_directions or not is_doubtful.any()
        if not is_complete:
            slopes[is_doubtful] = 0.0
        newton_step = -self.directions[:, is_curved] @ (slopes[is_curved] / self.curvatures[is_curved])
        return newton_step, -self.directions[:, ~is_curved] @ slopes[~is_curved], is_complete

    @property
    def steepest_descent(self) -> Array:
        return -hessians.solve(hessians.inverse_factor(np.diag(self.hessian)), self.gradient)


class _Newton:
    """One loop of model, line search and examination."""

    def __init__(self, problem: Problem, point: Array, watch: Watch) -> None:
        self._problem = problem
        self._watch = watch
        self._tol = tolerance_of(problem)
        self._floor = problem.traits.floor or ZERO
        self._least_gradient = math.inf
        self._has_retreated = False
        self.point = point

    def solve(self) -> Exchange[Evidence | None]:
        """Return the evidence about the last point, or None if the steps end without any."""
        problem = self._problem
        setbacks = 0
        is_at_rest = False
        for count in range(1, _STEPS + 1):
            with_care = (is_at_rest or count > _EXAMINED_EVERY) and not problem.penalty
            model = yield from _quadratic_model(problem, self.point, with_care)
            if model is None:
                break
            start = self.point
            step, pull = self._newton_step(model)
            if not self._watch(start, pull):
                break
            radii = tolerances(start + step, np.diag(model.hessian), self._tol, self._floor if setbacks else 0.0)
            evidence = yield from self._examine_if_short(model, step, radii)
            if evidence and evidence.is_optimal:
                return evidence
            rounding = ROUNDING * abs(model.hessian) @ abs(start)
            is_complete = yield from self._descend(model, step, rounding, is_at_rest)
            is_at_rest = bool((abs(self.point - start) <= radii).all())
            if not (is_at_rest and is_complete) and count % _EXAMINED_EVERY:
                continue
            evidence = yield from examine_around(problem, self.point, model.hessian)
            if (yield from self._stands(evidence, model, rounding)):
                return evidence
            yield from self.go_on(evidence, rounding)
            has_stalled = (abs(self.point - start) <= radii / SMALL).all()
            setbacks += 4 if evidence.doubt == "kink" else int(has_stalled)
            if setbacks > _MOST_SETBACKS:
                break
        return None

    def _newton_step(self, model: _QuadraticModel) -> tuple[Array, Array]:
        """Return the step to the model's minimum, and the gradient as adjusted for any L1 term or bounds."""
        problem = self._problem
        penalty = problem.penalty
        if penalty is None:
            return model.steps(all_directions=True)[0], model.gradient
        hessian = problem.metric(model.hessian)
        if not (problem.traits.is_likelihood or hessians.is_well_conditioned(hessian, _COARSE)):
            # Where the model is flat, this damping keeps a step to about the point's own size.
            reach = np.maximum(abs(self.point), abs(self.point).max() or 1.0)
            sharpest = np.maximum(abs(self.point - penalty.clip(self.point - model.gradient)), 1e-100)
            hessian = hessian + np.diag(sharpest / reach + hessians.SINGULAR * abs(hessian).diagonal())
        factor = hessians.inverse_factor(hessian)
        target = penalty.clip(self.point - problem.newton_step(self.point, model.gradient, factor))
        return target - self.point, problem.stationarity(self.point, model.gradient, factor)

    def _examine_if_short(self, model: _QuadraticModel, step: Array, radii: Array) -> Exchange[Evidence | None]:
        """Return the cheap evidence, if the step is so short that it may well end at the optimum."""
        problem = self._problem
        if is_trusted(problem, problem.metric(model.hessian)) and problem.penalty and (abs(step) <= radii).all():
            return of_short_step(problem.relative_size(step, self.point), 1.0)._replace(point=self.point + step)
        if (abs(step) > np.maximum(radii / math.sqrt(self._tol), self._tol * ZERO)).any():
            return None
        return (yield from examine_smooth(problem, self.point, Totals(np.empty(0), model.gradient, model.hessian)))

    def _descend(self, model: _QuadraticModel, step: Array, rounding: Array, is_at_rest: bool) -> Exchange[bool]:
        """Move to a better point, and return whether no direction was left out."""
        problem = self._problem
        penalty = problem.penalty
        if penalty and problem.traits.is_likelihood:
            self.point, _ = yield from advance(
                problem, Totals(np.empty(0), model.gradient, model.hessian), self.point, step, None
            )
            return True
        if penalty:
            found = yield from line_search(problem, self.point, step, rounding, penalty.longest(self.point, step))
            # A step on a flat may be far longer than the part of it that is taken.
            blur = np.minimum(ROUNDING * (abs(self.point) + abs(step)), SMALL * max(norm(found), norm(self.point)))
            self.point = snapped(penalty, penalty.clip(found), blur)
            return True
        newton_step, flat_step, is_complete = model.steps(all_directions=is_at_rest)
        self.point = yield from line_search(problem, self.point, newton_step, rounding)
        if flat_step.any():
            first_trial = flat_step / abs(flat_step).max() * SMALL * max(norm(self.point), self._floor)
            self.point = yield from line_search(problem, self.point, first_trial, rounding)
        return is_complete

    def _stands(self, evidence: Evidence, model: _QuadraticModel, rounding: Array) -> Exchange[bool]:
        """Return whether the evidence ends the search. A flat is doubted at first, and the point then moves."""
        if not (evidence.is_flat or (evidence.is_optimal and evidence.doubt == "rounding")):
            return evidence.is_optimal or evidence.falls_for_ever
        problem = self._problem
        # On a steep wall every other slope is lost in rounding, so flatness shows nothing until the foot is reached.
        if 0 < norm(model.gradient) < self._least_gradient / 2 and not problem.penalty:
            self._least_gradient = norm(model.gradient)
            self.point = yield from line_search(problem, self.point, model.steepest_descent, rounding)
            return False
        if self._has_retreated or evidence.flat is None:
            return True
        # Far out, rounding makes any slope look flat. If this is really flat, a point nearer the start is as good.
        self._has_retreated = True
        way = self.point - problem.origin
        nearer = problem.origin + (way - np.linalg.pinv(evidence.flat) @ evidence.flat @ way)
        if norm(nearer) > norm(self.point) / 2:
            return True
        self.point = problem.penalty.clip(nearer) if problem.penalty else nearer
        return False

    def go_on(self, evidence: Evidence, rounding: Array) -> Exchange[None]:
        """Take any ways down that the evidence has found. On a saddle itself there is no slope to follow."""
        if evidence.ways_on is None:
            return
        if evidence.doubt == "negative curvature":
            self.point = self.point + evidence.ways_on[0]
        yield from self.follow(evidence.ways_on, rounding)

    def follow(self, ways_on: Array, rounding: Array) -> Exchange[None]:
        """Search along the steps that the evidence shows to lead down. Each costs exchanges, so only along some."""
        penalty = self._problem.penalty
        for step in ways_on[: 2 * _MOST_SETBACKS]:
            step = penalty.clip(self.point + step) - self.point if penalty else step
            longest = penalty.longest(self.point, step) if penalty else math.inf
            self.point = yield from line_search(self._problem, self.point, step, rounding, longest)
            self.point = penalty.clip(self.point) if penalty else self.point


def _quadratic_model(problem: Problem, point: Array, with_care: bool) -> Exchange[_QuadraticModel | None]:
    """Measure the model. Without a Hessian, forward differences serve until the search drags on or must end."""
    basis = np.eye(len(point)) if with_care and not problem.has_hessian else None
    totals: Totals | None = problem.start
    if basis is not None or not np.array_equal(point, problem.origin):
        totals, _ = yield from probe(problem, point, "full", basis=basis)
    if totals is None:
        return None
    if problem.penalty:
        return _QuadraticModel(totals.gradient, totals.curvature, np.empty(0), np.empty(0))
    values, vectors = hessians.conjugate_directions(totals.curvature)
    if not problem.has_hessian and values[0] < _COARSE * values[-1] and len(point) > 1:
        basis = vectors / abs(vectors).max(axis=0)
        closer, _ = yield from probe(problem, point, "full", basis=basis)
        if closer:
            values, vectors = hessians.conjugate_directions(closer.curvature)
            vectors = basis @ vectors
    curvatures = np.where(abs(values) > hessians.SINGULAR * values[-1], abs(values), 0.0)
    return _QuadraticModel(totals.gradient, totals.curvature, curvatures, vectors)
