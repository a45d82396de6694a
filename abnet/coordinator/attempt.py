"""One attempt at a run, from opening the data to the result."""

import numpy as np

from abnet.base import limits
from abnet.base.errors import InputError, NetworkError, listed
from abnet.base.records import Array
from abnet.coordinator.ledger import Ledger, Snapshot
from abnet.methods.base import Method
from abnet.protocol.messages import Open, Restore
from abnet.protocol.totals import Totals
from abnet.results.inference import add_inference
from abnet.results.result import Result
from abnet.steering import hessians
from abnet.steering.controller import Controller
from abnet.steering.plan import Plan
from abnet.steering.problem import Problem, agree, set_up
from abnet.steering.queries import Answers, Exchange, probe, run_rounds
from abnet.steering.separation import escape_direction
from abnet.steering.state import ControlState
from abnet.study.profile import Profile


def run_attempt(result: Result, plan: Plan, ledger: Ledger) -> Exchange[None]:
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
    controller, dimension = Controller(plan, problem), len(problem.names)

    if state := _resumable(result, snapshots, opened):
        yield Restore(round=state.round)
    else:
        asking = controller.spectrum_grant()
        ranges = (yield from run_rounds(asking, 0, None, dimension)).curvature_ranges if asking else None
        state = controller.first_state(ranges)
        ledger.record(result, Snapshot(fingerprints=fingerprints, state=state), problem.residuals)

    result.rounds, factor_sent = state.round, None
    while not result.finished:
        grant = controller.grant(state)
        if state.curvature.factor is factor_sent:
            grant.factor = None
        factor_sent, result.step_size = state.curvature.factor, grant.step_size
        progress = yield from run_rounds(grant, state.round, settings.window, dimension)
        outlook = controller.decide(state, progress)
        result.rounds, result.accuracy, result.residual = state.round, state.accuracy.error, state.residual
        at_limit = state.round == settings.max_rounds
        if not state.finite and (outlook == "suspect" or (at_limit and problem.curvature == "full")):
            yield from _look_for_separation(result, problem, state)
        if outlook == "diverged":
            result.status = "diverged"
        elif not result.finished and (outlook == "near" or at_limit):
            yield from _test(result, problem, controller, state, at_limit)
        if result.status == "diverged":
            result.message, result.accuracy = _diverged(result, plan.method), None
        ledger.record(result, Snapshot(fingerprints=fingerprints, state=state), progress.residuals)


def _profiles(opened: Answers) -> dict[str, Profile]:
    profiles = {name: answer.profile for name, answer in opened.items() if answer.profile}
    if len(profiles) < len(opened):
        raise NetworkError(f"Agent {listed(opened.keys() - profiles.keys())} did not describe its data.")
    return profiles


def _resumable(result: Result, snapshots: list[Snapshot], opened: Answers) -> ControlState | None:
    """The last decision that every agent has a checkpoint for, or None to start from round 0."""
    states = sorted((s.state for s in snapshots if 0 < s.state.round < s.state.until), key=lambda c: -c.round)
    lacking = [[name for name, answer in opened.items() if c.round not in answer.checkpoints] for c in states]
    state = next((state for state, names in zip(states, lacking, strict=True) if not names), None)
    if lacking and lacking[0]:
        warning = (
            f"The checkpoint of round {states[0].round} is lost or damaged at agent {listed(lacking[0])}, "
            f"so the run went back to round {state.round if state else 0}."
        )
        result.warnings = list(dict.fromkeys([*result.warnings, warning]))[-limits.ATTEMPTS :]
    return state.copied() if state else None


def _look_for_separation(result: Result, problem: Problem, state: ControlState) -> Exchange[None]:
    direction = yield from escape_direction(problem)
    if direction is None:
        state.finite = True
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


def _test(
    result: Result, problem: Problem, controller: Controller, state: ControlState, at_limit: bool
) -> Exchange[None]:
    """Decide on evidence that does not rely on the trackers: the total gradient at the agreed point."""
    settings, point = result.settings, state.accuracy.point
    totals, spread = yield from probe(point, problem.curvature)
    if totals is None:
        result.status = "diverged"
        return
    state.curvature.newton = hessians.inverse_factor(totals.curvature)
    result.accuracy = error = controller.error(state, totals.gradient, spread)
    converged = error <= settings.tol and settings.tol > 0
    if not (converged or at_limit):
        controller.schedule(state)
        return
    result.null_deviance = yield from _null_deviance(problem)
    if converged:
        result.status, result.message = "converged", f"Converged in {state.round} rounds."
    elif settings.tol:
        result.status = "round_limit"
        result.message = (
            f"Not converged after {state.round} rounds: the relative error is about {error:.1e}. Raise --max-rounds"
            + (", or leave the step and the preconditioner automatic." if _is_manual(result) else " or --tol.")
        )
    else:
        result.status = "round_limit"
        result.message = f"Ran the {state.round} rounds asked for. The relative error is about {error:.1e}."
    _describe(result, problem, state, totals)


def _null_deviance(problem: Problem) -> Exchange[float | None]:
    if problem.model is None or problem.moments is None:
        return None
    if problem.coordinates.scale is not None:
        return problem.start.deviance
    null, _ = yield from probe(
        np.eye(1, len(problem.names))[0] * problem.model.null_predictor(problem.moments.target_mean), None
    )
    return null.deviance if null else None


def _is_manual(result: Result) -> bool:
    return result.settings.step_size is not None or result.settings.precondition == "none"


def _describe(result: Result, problem: Problem, state: ControlState, totals: Totals) -> None:
    settings, converged = result.settings, result.status == "converged"
    step: Array = np.zeros_like(state.accuracy.point)
    if converged and settings.precondition == "auto" and problem.curvature == "full":
        # The error that was just measured is below the tolerance. Taking it off helps the smallest coefficients.
        step = hessians.solve(state.curvature.newton, totals.gradient)
    coefficients = problem.coordinates.raw_point(state.accuracy.point - step)
    result.coefficients = dict(zip(problem.names, coefficients.tolist(), strict=True))
    if problem.model is None or problem.moments is None:
        return
    result.deviance = max(totals.deviance - (0.0 if settings.l2 else float(totals.gradient @ step)), 0.0)
    if converged and settings.l2:
        result.message += " A penalised fit has no standard errors: its estimates are biased, so they would mislead."
    elif converged:
        add_inference(result, problem.model, problem.coordinates, state.curvature.newton, problem.moments.aic_offset)
