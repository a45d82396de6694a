"""One attempt at a run, from opening the data to the result."""

import numpy as np

from abnet import limits
from abnet.data.profile import Profile
from abnet.errors import InputError, NetworkError, listed
from abnet.methods.base import Method
from abnet.models.inference import add_inference
from abnet.protocol.ledger import Ledger, Snapshot
from abnet.protocol.messages import Open, Restore
from abnet.protocol.totals import Totals
from abnet.records import Array
from abnet.result import Result
from abnet.steering import hessians
from abnet.steering.course import Course
from abnet.steering.dialogue import Answers, Talk, probe, run_rounds
from abnet.steering.pilot import Pilot
from abnet.steering.plan import Plan
from abnet.steering.problem import Problem, agree, set_up
from abnet.steering.separation import escape_direction


def conduct(result: Result, plan: Plan, ledger: Ledger) -> Talk[None]:
    """Fills in `result`. Set-up is repeated on every attempt, and gives the same bits each time."""
    settings = plan.settings
    shared = settings.model_copy(update={"weights": None})
    opened = yield {
        name: Open(run=result.id, settings=shared, place=plan.place(i)) for name, i in plan.positions.items()
    }
    profiles = _profiles(opened)
    fingerprints = {name: profile.fingerprint for name, profile in profiles.items()}
    snapshots = ledger.snapshots(result.id)
    if snapshots and (changed := [n for n, known in snapshots[0].fingerprints.items() if fingerprints[n] != known]):
        raise InputError(f"The data file of agent {listed(changed)} changed during the run. Start a new run.")
    design = agree(result, profiles)
    result.status = "running"
    problem = yield from set_up(design, profiles, settings)
    pilot, dimension = Pilot(plan, problem), len(problem.names)

    if course := _resumable(result, snapshots, opened):
        yield Restore(round=course.round)
    else:
        weighing = pilot.weighing()
        ranges = (yield from run_rounds(weighing, 0, None, dimension)).curvature_ranges if weighing else None
        course = pilot.first_course(ranges)
        ledger.record(result, Snapshot(fingerprints=fingerprints, course=course), problem.residuals)

    result.rounds, factor_sent = course.round, None
    while not result.finished:
        grant = pilot.grant(course)
        if course.factor is factor_sent:
            grant.factor = None
        factor_sent, result.step_size = course.factor, grant.step_size
        stretch = yield from run_rounds(grant, course.round, settings.window, dimension)
        outlook = pilot.decide(course, stretch)
        result.rounds, result.accuracy, result.residual = course.round, course.error, course.residual
        at_limit = course.round == settings.max_rounds
        if not course.finite and (outlook == "suspect" or (at_limit and problem.curvature == "full")):
            yield from _look_for_separation(result, problem, course)
        if outlook == "diverged":
            result.status = "diverged"
        elif not result.finished and (outlook == "near" or at_limit):
            yield from _test(result, problem, pilot, course, at_limit)
        if result.status == "diverged":
            result.message, result.accuracy = _diverged(result, plan.method), None
        ledger.record(result, Snapshot(fingerprints=fingerprints, course=course), stretch.residuals)


def _profiles(opened: Answers) -> dict[str, Profile]:
    profiles = {name: answer.profile for name, answer in opened.items() if answer.profile}
    if len(profiles) < len(opened):
        raise NetworkError(f"Agent {listed(opened.keys() - profiles.keys())} did not describe its data.")
    return profiles


def _resumable(result: Result, snapshots: list[Snapshot], opened: Answers) -> Course | None:
    """The last decision that every agent has a checkpoint for, or None to start from round 0."""
    courses = sorted((s.course for s in snapshots if 0 < s.course.round < s.course.until), key=lambda c: -c.round)
    lacking = [[name for name, answer in opened.items() if c.round not in answer.checkpoints] for c in courses]
    course = next((course for course, names in zip(courses, lacking, strict=True) if not names), None)
    if lacking and lacking[0]:
        warning = (
            f"The checkpoint of round {courses[0].round} is lost or damaged at agent {listed(lacking[0])}, "
            f"so the run went back to round {course.round if course else 0}."
        )
        result.warnings = list(dict.fromkeys([*result.warnings, warning]))[-limits.ATTEMPTS :]
    return course.model_copy() if course else None


def _look_for_separation(result: Result, problem: Problem, course: Course) -> Talk[None]:
    direction = yield from escape_direction(problem)
    if direction is None:
        course.finite = True
        return
    result.status, result.accuracy = "no_finite_optimum", None
    result.message = (
        f"There is no finite optimum, because of separation: some rows are predicted perfectly by "
        f"{problem.columns_along(direction, 0.2)}, so coefficients grow without end. Add a penalty such as --l2 1, "
        "or leave the column out."
    )


def _diverged(result: Result, method: Method) -> str:
    if method.has_least_step:
        return (
            f"Diverged by round {result.rounds}. {method.name} converges only for steps in an interval, which may be "
            "empty for this graph and problem. Try another --step-size, a denser graph, or ab."
        )
    if result.settings.step_size is None:
        return f"Diverged by round {result.rounds} at every step that was tried. Check that the objective is convex."
    return f"Diverged by round {result.rounds}. Give a smaller --step-size, or none for an automatic one."


def _test(result: Result, problem: Problem, pilot: Pilot, course: Course, at_limit: bool) -> Talk[None]:
    """Decide on evidence that does not rely on the trackers: the total gradient at the agreed point."""
    settings, point = result.settings, course.point
    totals, spread = yield from probe(point, problem.curvature)
    if totals is None:
        result.status = "diverged"
        return
    course.newton = hessians.inverse_factor(totals.curvature)
    result.accuracy = error = pilot.error(course, point, totals.gradient, spread)
    converged = error <= settings.tol and settings.tol > 0
    if not (converged or at_limit):
        pilot.not_yet(course, error)
        return
    result.null_deviance = yield from _null_deviance(problem)
    if converged:
        result.status, result.message = "converged", f"Converged in {course.round} rounds."
    elif settings.tol:
        result.status = "round_limit"
        result.message = (
            f"Not converged after {course.round} rounds: the relative error is about {error:.1e}. Raise --max-rounds"
            + (", or leave the step and the preconditioner automatic." if _is_manual(result) else " or --tol.")
        )
    else:
        result.status = "round_limit"
        result.message = f"Ran the {course.round} rounds asked for. The relative error is about {error:.1e}."
    _describe(result, problem, course, totals)


def _null_deviance(problem: Problem) -> Talk[float | None]:
    if problem.family is None or problem.moments is None:
        return None
    if problem.coordinates.scale is not None:
        return problem.start.deviance
    null, _ = yield from probe(
        np.eye(1, len(problem.names))[0] * problem.family.link(problem.moments.target_mean), None
    )
    return null.deviance if null else None


def _is_manual(result: Result) -> bool:
    return result.settings.step_size is not None or result.settings.precondition == "none"


def _describe(result: Result, problem: Problem, course: Course, totals: Totals) -> None:
    settings, converged = result.settings, result.status == "converged"
    step: Array = np.zeros_like(course.point)
    if converged and settings.precondition == "auto" and problem.curvature == "full":
        # The error that was just measured is below the tolerance. Taking it off helps the smallest coefficients.
        step = hessians.solve(course.newton, totals.gradient)
    coefficients = problem.coordinates.raw_point(course.point - step)
    result.coefficients = dict(zip(problem.names, coefficients.tolist(), strict=True))
    if problem.family is None or problem.moments is None:
        return
    result.deviance = max(totals.deviance - (0.0 if settings.l2 else float(totals.gradient @ step)), 0.0)
    if converged and settings.l2:
        result.message += " A penalised fit has no standard errors: its estimates are biased, so they would mislead."
    elif converged:
        add_inference(result, problem.family, problem.coordinates, course.newton, problem.moments.aic_offset)
