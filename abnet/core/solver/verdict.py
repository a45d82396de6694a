"""The verdict: a run's status and accuracy, from the evidence about its last point. Nothing else says `converged`."""

import numpy as np

from abnet.base.arrays import Array, Flags
from abnet.core.protocol.outcome import Doubt, Estimate, Evidence, Outcome
from abnet.core.protocol.totals import Totals
from abnet.core.solver import hessians
from abnet.core.solver.around import examine
from abnet.core.solver.evidence import FINEST, examine_smooth
from abnet.core.solver.newton.line_search import Descent
from abnet.core.solver.problem import DIFFERENCED, Problem
from abnet.core.solver.queries import SMALL, Exchange, probe

_FLAT = (
    "The objective is flat around the answer, as far as rounding shows, so other points are as good. "
    "A penalty such as --l2 1e-6 would single one out."
)
_PARTIAL = (
    "With so many coefficients the check is partial, and the error is not measured. To test the answer, solve again "
    "with a smaller --tol and another --start."
)
_TIED = (
    "The columns with non-zero coefficients are collinear, so other answers are as good. Add --l2 to single one out."
)
_AT_A_KINK = (
    "The objective is not smooth at the answer, so the gradients there need not sum to 0. If the unknowns are prices, "
    "the plans made at them may miss the demand. abnet.Subproblem gives plans that meet it."
)
_CAUSES: dict[Doubt, tuple[str, str]] = {
    "kink": (
        "the objective is not smooth there: its gradient jumps at a kink",
        "Give that term as a prox, or state each agent's problem as an abnet.Subproblem.",
    ),
    "negative curvature": ("the objective curves downwards there, so it is not convex", "Try another --start."),
    "noise": (
        "the gradients have noise, such as that of single precision or of an inner solver",
        "Compute them more exactly, or raise --tol.",
    ),
    "overflow": (
        "its gradient is not a finite number there, or close by",
        "If its domain ends there, give that as a bound. Otherwise it may have no minimum.",
    ),
    "rounding": ("rounding hides any slope that is left", "Raise --tol, or bring the unknowns to like sizes."),
}
_NO_MINIMUM = (
    "The objective never rises again, so it has no minimum. Check for a missing bound. If it is a dual function, the "
    "shared constraint is infeasible."
)
_PROBES = 80
"""Under separation each step adds about 1 to the log odds, so a proof appears within half as many probes."""
_ARRIVED = 1e-7
"""A Newton step that changes the linear predictor by less has found a finite optimum."""


def judge(problem: Problem, outcome: Outcome) -> Outcome:
    """Return the outcome with the status, the accuracy and the words that its evidence bears out."""
    evidence = outcome.evidence
    tol = problem.settings.tol
    if outcome.escape is not None:
        return outcome._replace(status="no_finite_optimum", message=problem.why_unbounded(outcome.escape))
    if evidence is None:
        return outcome
    if evidence.falls_for_ever:
        return outcome._replace(status="diverged", message=f"Diverged in {outcome.took}. {_NO_MINIMUM}", estimate=None)
    if evidence.is_infeasible:
        return outcome._replace(status="infeasible", accuracy=None, estimate=None)
    error = evidence.error
    outcome = outcome._replace(accuracy=error)
    is_near = error is None or error <= max(tol, SMALL)
    if not (evidence.is_optimal and is_near and (tol >= FINEST or (tol and error is not None and error <= tol))):
        return outcome._replace(status="round_limit", message=_not_shown(problem, outcome, evidence))
    sentences = [f"Converged in {outcome.took}."]
    if error is not None and error > tol:
        reason, _ = _CAUSES[evidence.doubt or "rounding"]
        sentences.append(f"The relative error is about {error:.0e}, and cannot reach --tol, as {reason}.")
    if error is None and not problem.traits.is_likelihood:
        sentences.append(_PARTIAL)
    if problem.traits.moves:
        sentences.append("The optimum may move on: --tol 0 follows it until --max-rounds.")
    notes = {_FLAT: evidence.is_flat, _AT_A_KINK: evidence.doubt == "kink", _TIED: _has_ties(problem, outcome.estimate)}
    warnings = (*outcome.warnings, *(note for note, holds in notes.items() if holds))
    return outcome._replace(status="converged", message=" ".join(sentences), warnings=warnings)


def _not_shown(problem: Problem, outcome: Outcome, evidence: Evidence) -> str:
    """Say how a run has stopped without an answer, with the likely cause and what would help."""
    error = evidence.error
    is_known = error is not None and error < 1 / SMALL
    if problem.traits.moves:
        if error is not None and error < 1:
            return f"Followed the optimum for {outcome.took}. The relative lag is about {error:.1e}."
        return f"Ran {outcome.took}, but x is not shown to be near the optimum. Try another --step-size."
    how_far = f" The relative error is about {error:.1e}." if is_known else ""
    if not problem.settings.tol:
        return f"Ran {outcome.took}, with no tolerance to meet.{how_far or ' The error is not known.'}"
    doubt = evidence.doubt or ("rounding" if evidence.is_optimal else None)
    if doubt is None or (outcome.is_out_of_rounds and doubt not in ("kink", "negative curvature")):
        opening = (
            "Not converged after {}." if outcome.is_out_of_rounds else "Stopped after {}, as the run makes no progress."
        )
        return f"{opening.format(outcome.took)}{how_far} {outcome.message}"
    reason, advice = _CAUSES[doubt]
    stop = "" if outcome.is_out_of_rounds else ", as the run makes no progress"
    return (
        f"Stopped after {outcome.took}{stop}. abnet does not know whether its best point is the answer. The likely "
        f"cause is that {reason}.{how_far} {advice}"
    )


def with_evidence(problem: Problem, outcome: Outcome) -> Exchange[Outcome]:
    """Return the outcome with evidence about its point, which is gathered now if the solver stopped without any."""
    point = outcome.point
    if outcome.evidence or outcome.status != "round_limit" or point is None:
        return outcome
    if problem.traits.is_likelihood:
        totals = outcome.estimate.totals if outcome.estimate else (yield from probe(problem, point, None))[0]
        stopped = outcome._replace(evidence=Evidence(False, outcome.accuracy))
        return stopped if outcome.estimate or totals is None else at_point(problem, stopped, point, totals)
    is_affordable = problem.has_cheap_hessian or len(point) <= DIFFERENCED
    totals, _ = yield from probe(problem, point, "full" if is_affordable else None)
    if totals is None:
        has_gradient = is_affordable and (yield from probe(problem, point, None))[0] is not None
        return outcome._replace(evidence=Evidence(False, None, "overflow")) if has_gradient else overflowed(outcome)
    if problem.settings.tol and is_affordable and not problem.traits.moves:
        evidence = yield from examine(problem, point, totals, may_polish=False)
    else:
        evidence = yield from examine_smooth(problem, point, totals, may_polish=False)
    return outcome._replace(evidence=evidence)


def with_constraints(inner: Evidence, error: float, tol: float) -> Evidence:
    """Return the evidence about a constrained problem, from that of its last minimisation and its residuals."""
    is_met = error <= max(tol, inner.error or 0.0)
    return inner._replace(is_optimal=inner.is_optimal and is_met, error=max(error, inner.error or 0.0))


def of_least_violation(inner: Evidence, violation: float, tol: float) -> Evidence:
    """Return whether a violation that has been minimised by itself, on its own scale, is still far from 0."""
    cannot_shrink = inner.is_optimal and SMALL * violation > tol
    return Evidence(False, None, is_infeasible=cannot_shrink)


def of_residuals(error: float, tol: float, is_noise: bool) -> Evidence:
    """Return the evidence of exact local solves, which are optimal together once the ties and their prices agree."""
    return Evidence(tol > 0 and (error <= tol or is_noise), error, "noise" if is_noise else None)


def is_separated(gap: float, given_way: float) -> bool:
    """Return whether the plans stay on one side of a plane, however hard they are pushed towards the other.

    The gap is a part of the plans' sizes, and how far they gave way a part of the push. Plans that gave way so little
    could close the gap only far beyond their own sizes.
    """
    return gap > max(_ARRIVED, given_way / SMALL)


def is_way_down(fall: float, missed: float) -> bool:
    """Return whether the agents' rays, which they can follow for ever, meet the ties and together lower the cost.

    The fall is a part of the money at stake, and what the rays miss a part of the ties' values.
    """
    return fall > max(SMALL**2, missed / SMALL**2)


def overflowed(outcome: Outcome) -> Outcome:
    message = f"Diverged in {outcome.took}. The gradient overflowed. Check that the objective is convex."
    return outcome._replace(status="diverged", message=message, evidence=None, estimate=None)


def unbounded(problem: Problem) -> Exchange[Outcome | None]:
    """Return the outcome of a model that can be shown to fall for ever, or else None.

    A fading Hessian is only a suspicion: one far outlier looks the same. So Newton's method is followed on the totals
    until it either arrives or finds a proof: a direction along which no row at any site is fitted worse.
    """
    metric = problem.start.curvature / np.diag(problem.start.curvature).min()
    descent = Descent(problem, problem.origin, problem.start, "full")
    for _ in range(_PROBES):
        step = descent.newton_step()
        if not float(np.sqrt(step @ metric @ step)) > _ARRIVED:
            return None
        direction = step / problem.typical_change(step)
        there = yield from descent.try_step(step, direction)
        if there is not None and there.rows_against == 0:
            return Outcome("no_finite_optimum", "", escape=direction)
    return None


def at_point(problem: Problem, outcome: Outcome, point: Array, totals: Totals, step: Array | None = None) -> Outcome:
    """Return the outcome with its estimate. `totals` are those at `point`, and the answer is `step` short of it."""
    step = np.zeros_like(point) if step is None else step
    answer = problem.penalty.clip(point - step) if problem.penalty else point - step
    return outcome._replace(estimate=Estimate(answer, totals, step))


def _has_ties(problem: Problem, estimate: Estimate | None) -> bool:
    if not (problem.traits.is_likelihood and problem.penalty and estimate and estimate.totals.curvature.ndim == 2):
        return False
    is_free: Flags = problem.penalty.piece(estimate.point).is_free
    hessian = estimate.totals.curvature[is_free][:, is_free]
    return bool(is_free.any() and hessians.balanced_spectrum(hessian)[0][0] < hessians.SINGULAR)
