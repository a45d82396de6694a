"""The decisions between stretches of rounds: step back, renew the preconditioner, retune, and when to look next."""

import math
from typing import Literal

import numpy as np

from abnet import limits
from abnet.protocol.messages import Grant
from abnet.protocol.totals import Totals
from abnet.records import Array
from abnet.steering import hessians, separation
from abnet.steering.course import Course
from abnet.steering.dialogue import Stretch
from abnet.steering.plan import Plan
from abnet.steering.problem import Problem
from abnet.steering.tuning import Tuning, scenarios, tune

Outlook = Literal["go on", "near", "suspect", "diverged"]

_BLOWN_UP = 1e4
_WORSE_FIT = 2.0
_GROWTH = 4.0
_SETTLED = 0.15
_RETUNE = 0.15
_LEAST_CAUTION = 2.0**-40


class Pilot:
    def __init__(self, plan: Plan, problem: Problem) -> None:
        self._plan, self._problem, self._settings = plan, problem, plan.settings
        self._automatic = plan.settings.step_size is None
        self._preconditioned = plan.settings.precondition == "auto"
        self._is_linear = problem.family is not None and problem.family.escape is None
        self._is_constant = self._is_linear or not (self._preconditioned or plan.settings.tol)
        """Whether the first Hessian is the only one that matters."""
        self._first_factor = hessians.inverse_factor(problem.start.curvature)
        self._units = hessians.diagonal_root(problem.start.curvature)
        self._units /= self._units[0] if problem.family else self._units.max()

    def weighing(self) -> Grant | None:
        """The grant of no rounds that gives the first preconditioner and asks for the sites' curvatures."""
        factor = self._first_factor if self._preconditioned else None
        return Grant(until=0, factor=factor, weigh=self._problem.curvature) if self._automatic else None

    def first_course(self, ranges: Array | None) -> Course:
        problem, level = self._problem, self._problem.residuals[0, 0].item()
        n = len(self._plan.positions)
        ranges = np.full((n, 3), 1 / n) if ranges is None else ranges
        course = Course(
            tuning=self._tuning(ranges, 1.0),
            ranges=ranges,
            factor=self._first_factor if self._preconditioned else None,
            newton=self._first_factor,
            settled=self._is_constant,
            finite=self._is_linear or problem.family is None or self._settings.l2 > 0 or not self._settings.tol,
            first_level=level,
            best_level=level,
            best_deviance=problem.start.deviance,
            point=problem.origin,
            anchor_point=problem.origin,
            gradient=problem.start.gradient,
        )
        if problem.family and problem.moments:
            course.floor = 1e-2 * ((problem.moments.target_deviation if self._is_linear else 1.0) or 1.0)
        self._schedule(course, None)
        return course

    def grant(self, course: Course) -> Grant:
        settings, kind = self._settings, self._problem.curvature
        blind = not (settings.tol or self._automatic or self._preconditioned) and course.until < settings.max_rounds
        return Grant(
            until=course.until,
            anchor=course.anchor,
            factor=course.factor,
            step_size=settings.step_size or course.tuning.step_size * course.caution,
            momentum=course.tuning.momentum,
            weigh=kind if course.weigh else None,
            save=True,
            measure=not blind,
            curvature=None if course.settled else kind,
        )

    def decide(self, course: Course, stretch: Stretch) -> Outlook:
        """Update the course with the rounds that have just run."""
        residuals, totals = stretch.residuals, stretch.totals
        course.round, course.anchor, course.weigh = course.until, None, False
        level = float(np.sqrt(np.mean(residuals[-max(len(residuals) // 4, 2) :, 0] ** 2)))
        path = float(residuals[:, 2].sum())
        course.travelled += path
        if not course.first_level:  # Some methods' trackers start at zero.
            course.first_level = course.best_level = next((value for value in residuals[:, 0].tolist() if value), 0.0)
        if stretch.overflowed or not level <= _BLOWN_UP * course.first_level:
            return self._step_back(course)
        course.residual = None if self._settings.reference is None else residuals[-1, 3].item()
        if totals is None:
            self._schedule(course, None)
            return "go on"
        point = totals.point / len(self._plan.positions)
        if self._automatic and totals.deviance > _WORSE_FIT * self._problem.start.deviance > 0:
            return self._step_back(course)
        # Where the loss is nearly linear the gradient stays level, and progress shows as a straight path.
        straight = path < 1.2 * _norm(point - course.point)
        fits_better = totals.deviance < (1 - 1e-4) * course.best_deviance
        improved = level < course.best_level or (straight and (fits_better or level < 1.5 * course.best_level))
        if not improved and self._is_unstable(course, point, residuals, level):
            return self._step_back(course)
        if not course.floor:
            course.floor = 1e-3 * residuals[0, 2].item() * float(self._units.min())
        if improved:
            course.anchor, course.anchor_point, course.travelled = "drop", point, 0.0
            course.best_level, course.best_round = min(level, course.best_level), course.round
            course.best_deviance = min(totals.deviance, course.best_deviance)
            self._recover(course)
        if stretch.curvature_ranges is not None:
            self._retune(course, stretch.curvature_ranges)
        change = self._take_curvature(course, totals, renew=improved)
        self._note_stiffness(course, point, totals.gradient)
        course.error = self.error(course, point, totals.gradient, residuals[-1, 1].item())
        if course.error > 0.1:
            course.settled = self._is_constant
        course.settled |= course.error < (3e-2 if change < _SETTLED else 1e-5)
        self._schedule(course, residuals)
        if not course.finite and totals.curvature.ndim == 2 and self._has_faded(totals.curvature):
            return "suspect"
        return "near" if course.error <= self._settings.tol and self._settings.tol else "go on"

    def error(self, course: Course, point: Array, gradient: Array, spread: float) -> float:
        """The relative error of the agreed point and of the agents around it."""
        step = course.stiffness * hessians.solve(course.newton, gradient)
        size = max(_norm(self._units * point), course.floor, 1e-300)
        error = _norm(self._units * step) / size
        if course.factor is not None:
            # Where the Hessian is zero, only the preconditioner's growth shows how far there may be to go.
            error = max(error, _norm(self._units * hessians.solve(course.factor, gradient)) / size / 2)
        if course.newton.ndim == 1:
            # No Newton step will polish the answer, so rare columns must be right on their own scale too.
            raw_step, raw_point = map(self._problem.coordinates.forward, (step, point))
            error = max(error, _norm(raw_step) / max(_norm(raw_point), course.floor, 1e-300))
        return min(max(error, spread / max(_norm(point), course.floor, 1e-300)), 1e300)

    def not_yet(self, course: Course, error: float) -> None:
        """The estimate was near, but the test at the agreed point failed."""
        course.error = error
        self._schedule(course, None)

    def _has_faded(self, hessian: Array) -> bool:
        return bool(hessians.relative_spectrum(hessian, self._first_factor)[0] < separation.SUSPECT)

    def _is_unstable(self, course: Course, point: Array, residuals: Array, level: float) -> bool:
        """A saturating loss never overflows: it shows as much movement that leads nowhere, above rounding noise."""
        size = max(_norm(point), course.floor)
        moving = residuals[-1, 2] > 1e-9 * size
        if self._automatic and moving and level > 30 * course.best_level:
            return True
        patience = (4 if self._automatic else 20) * self._time_constant(course)
        # With a falling step the agents close in on a point that hardly moves, but ever more slowly.
        slowing = (np.diff(residuals[:, 2]) < 0).all()
        circling = course.travelled > 4 * _norm(point - course.anchor_point) and not slowing
        growing = level > 100 * course.best_level
        return bool(moving and course.round - course.best_round > patience and (circling or growing))

    def _step_back(self, course: Course) -> Outlook:
        if not self._automatic or self._plan.method.has_least_step or course.caution < _LEAST_CAUTION:
            return "diverged"
        course.caution /= 2
        course.calm_needed *= 2 if course.calm else 1
        course.calm, course.settled = 0, self._is_constant
        if course.tuning.momentum:
            course.tuning = self._tuning(course.ranges, course.caution)
        course.anchor, course.best_round, course.travelled = "return", course.round, 0.0
        course.point, course.error, course.residual = course.anchor_point, None, None
        self._schedule(course, None)
        return "go on"

    def _recover(self, course: Course) -> None:
        """A step back may have been for a landscape that is now behind. Each relapse doubles the wait."""
        if course.caution < 1 and self._preconditioned:
            course.calm += 1
            if course.calm % course.calm_needed == 0:
                course.caution *= 2

    def _take_curvature(self, course: Course, totals: Totals, renew: bool) -> float:
        """Returns how far the Hessian has moved from the one in use."""
        hessian = totals.curvature
        if not hessian.size:
            return 0.0
        spectrum = hessians.relative_spectrum(hessian, course.newton if course.factor is None else course.factor)
        change = float(abs(spectrum - 1).max())
        course.newton = hessians.inverse_factor(hessian)
        # A Hessian from a bad place is trusted only where it makes the step shorter.
        if course.factor is not None and (renew or spectrum[-1] > 2):
            course.factor = hessians.renewed_factor(hessian, course.factor, _GROWTH if renew else 1.0)
            course.weigh = self._automatic and renew and 0.02 < change < 0.5
        return change

    def _retune(self, course: Course, ranges: Array) -> None:
        moved = abs(ranges[:, 2] - course.ranges[:, 2]).max() / max(course.ranges[:, 2].max(), 1e-300)
        wants_momentum = self._plan.method.momentum_terms and course.caution == 1 and not course.tuning.momentum
        if moved > _RETUNE or wants_momentum:
            course.ranges, course.tuning = ranges, self._tuning(ranges, course.caution)

    def _tuning(self, ranges: Array, caution: float) -> Tuning:
        plan, problem = self._plan, self._problem
        if not self._automatic:
            # Only the pace of the checks is needed, which the graph's size sets.
            return Tuning(step_size=0.0, rate=1 / (2 + plan.graph.lead**2))
        total = None
        if problem.curvature == "diagonal":
            total = 0.0, float(ranges[:, 2].sum())
        elif not self._preconditioned:
            spectrum = np.linalg.eigvalsh(problem.start.curvature)
            total = max(spectrum[0].item(), 0.0), spectrum[-1].item()
        if total is not None and not total[1] > 0:
            total = 1.0, 1.0
        return tune(plan.method, plan.weights, scenarios(ranges, total), self._preconditioned and caution == 1)

    def _note_stiffness(self, course: Course, point: Array, gradient: Array) -> None:
        """What remains of the error lies along the last move, so that move shows what gradient goes with what error."""
        if course.newton.ndim == 1 and course.error is not None:
            moved = _norm(self._units * (point - course.point))
            explained = _norm(self._units * hessians.solve(course.newton, gradient - course.gradient))
            if explained > 0 and moved > 1e-12 * _norm(self._units * point):
                course.stiffness = max(course.stiffness, 2 * moved / explained)
        course.point, course.gradient = point, gradient

    def _time_constant(self, course: Course) -> float:
        return max(1 / course.tuning.rate, 2.0, self._plan.graph.lead)

    def _schedule(self, course: Course, residuals: Array | None) -> None:
        """Look often while the Hessian moves. After that, look when the tolerance should have been reached."""
        tol, unit = self._settings.tol, min(self._time_constant(course), 100.0)
        since_trouble = course.round if course.anchor != "return" else 0
        if not course.settled or course.anchor == "return":
            rounds = max(1.3 * unit, since_trouble / 6)
        else:
            rounds = max(12 * unit, 2 * course.round)
            if tol and course.error:
                rate = _observed_rate(residuals) or course.tuning.rate
                if residuals is None or len(residuals) < 4 * unit:
                    rate = max(rate, course.tuning.rate)
                rounds = min(rounds, max(math.log(course.error / tol) / rate + 1, unit / 2, course.round / 50))
        rounds = min(max(math.ceil(rounds), 3), limits.GRANT_ROUNDS)
        course.until = min(course.round + rounds, self._settings.max_rounds)


def _norm(vector: Array) -> float:
    return float(np.linalg.norm(vector))


def _observed_rate(residuals: Array | None) -> float | None:
    """The decay of the tracker over the later part of a stretch."""
    if residuals is None or len(residuals) < 4 or not (residuals[:, 0] > 0).all():
        return None
    logs = np.log(residuals[len(residuals) // 3 :, 0])
    return max(-float(np.polyfit(np.arange(len(logs)), logs, 1)[0]), 1e-9)
