"""Fitting a model that is set up, and writing its result."""

from dataclasses import replace

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import InputError
from abnet.core.protocol.outcome import Outcome
from abnet.core.solver import hessians
from abnet.core.solver.minimise import minimise
from abnet.core.solver.queries import Exchange, probe
from abnet.core.solver.verdict import unbounded
from abnet.stats.fitting.problem import ModelProblem
from abnet.stats.fitting.profile_likelihood import best_start
from abnet.stats.fitting.rare_outcomes import has_few_unusual_weights
from abnet.stats.fitting.result_fields import FitFields
from abnet.stats.fitting.run import AnalysisRun
from abnet.stats.fitting.setup import warm_started
from abnet.stats.results.declarations import Reveals, withhold

_ROUGH_TOL = 1e-2
"""The plain model is only where the search for the variance parameter starts."""
_WORSE = 1.01
"""No optimum has a deviance above this multiple of that of the model without columns."""
_WITHHELD = (
    "Figures at a point that --start, --step-size or --momentum has chosen could show a single row, so the sites' "
    f"rules withhold them. Raise --max-rounds, with a --tol above 0 and at most {_ROUGH_TOL}."
)


def fit(run: AnalysisRun, problem: ModelProblem) -> Exchange[None]:
    """Solve the problem by the run's method, and fill in the run's result."""
    outcome = yield from solve(run, problem)
    if outcome.estimate:
        fields = FitFields(problem, *outcome.estimate)
        yield from fields.work_out(outcome.status == "converged")
        if fields.fields.get("column_summaries") and (yield from has_few_unusual_weights(run, problem.design)):
            del fields.fields["column_summaries"]
            fields.notes.append("The columns' means are withheld, as they would show the few rows of unusual weight.")
        for name, value in fields.fields.items():
            setattr(run.result, name, value)
        message = " ".join([outcome.message, *fields.notes])
        outcome = outcome._replace(message=message, warnings=(*outcome.warnings, *fields.warnings))
    run.conclude(outcome)


def solve(run: AnalysisRun, problem: ModelProblem, only_predicts: bool = False) -> Exchange[Outcome]:
    """Return the outcome, without its point if the operator has chosen that and a site's rules forbid it.

    A start, a step and a momentum all steer a run. Only at the optimum is the point the data's own.
    """
    settings = problem.settings
    if settings.starts and problem.model.has_ancillary:
        raise InputError("--starts is for models whose only parameters are their coefficients. Use --start.")
    if settings.starts and run.guards_points:
        raise InputError("A site's rule min_cell_rows forbids --starts, as a chosen point could single out a row.")
    outcome = yield from _solve(run, problem, only_predicts)
    if not (run.guards_points and settings.is_steered and outcome.estimate):
        return outcome
    fits_worse = problem.traits.start_fits_worst and outcome.estimate.totals.deviance > _WORSE * problem.start.deviance
    if outcome.status == "converged" and settings.tol <= _ROUGH_TOL and not fits_worse:
        return outcome
    withhold(run.result, Reveals.SUMS_AT_THE_POINT)
    return Outcome("round_limit", f"Stopped after {run.result.rounds} rounds, short of the optimum. {_WITHHELD}")


def _solve(run: AnalysisRun, problem: ModelProblem, only_predicts: bool) -> Exchange[Outcome]:
    """Return the outcome. A variance parameter is first held at 0, and then found roughly, before all are fitted."""
    if not problem.holds_variance:
        return (yield from minimise(run, (yield from _from_given_start(run, problem))))
    rough = replace(problem, settings=problem.settings.model_copy(update={"tol": _ROUGH_TOL}))
    plain = yield from _minimise(run.inner(), rough)
    if plain.estimate is None:
        return plain
    free = yield from warm_started(replace(problem, holds_variance=False), plain.estimate.point)
    start = yield from best_start(free, plain.estimate.point)
    if start is None:
        return _without_optimum(problem.model.endless_variance())
    if start[-1]:
        at_best = yield from warm_started(free, start)
        return (yield from _minimise(run, (yield from _from_given_start(run, at_best))))
    is_answer, words = problem.model.without_variance()
    if not (is_answer or only_predicts):  # Predictions have a limit even if the parameters have none.
        return _without_optimum(words)
    run.result.warn(words)
    return (yield from _minimise(run, (yield from warm_started(problem, plain.estimate.point))))


def _from_given_start(run: AnalysisRun, problem: ModelProblem) -> Exchange[ModelProblem]:
    """Return the problem from the user's start, if there is one and it is no trap."""
    if problem.settings.start is None or run.is_inner:
        return problem
    design = problem.design
    named = design.named(problem.model.natural(problem.coordinates.raw_point(problem.origin), design.layout))
    given, warnings = problem.settings.start_among({**(named["coefficients"] or {}), **(named["ancillary"] or {})})
    point = problem.coordinates.working_point(problem.model.internal(design.estimates(given, given)))
    totals, _ = yield from probe(problem, point, problem.curvature)
    if run.guards_points and (totals is None or totals.deviance > problem.start.deviance):
        run.result.warn("--start fits worse than the usual start, so under the sites' rules the fit began as usual.")
        return (yield from warm_started(problem, problem.origin))
    if totals is None:
        raise InputError("The model has no finite loss at --start. Give other values, or none.")
    is_worse = totals.deviance > problem.start.deviance
    # From far out, separation looks like an optimum. And only the search for a variance is sure to find its best.
    has_faded = problem.traits.may_be_unbounded and hessians.has_faded(totals.curvature, problem.first_factor)
    if has_faded and problem.settings.tol and (is_worse or (yield from unbounded(problem))):
        run.result.warn("--start predicts some rows almost for certain, so the fit began as usual instead.")
        return (yield from warm_started(problem, problem.origin))
    if problem.model.largest_variance_parameter and is_worse:
        return (yield from warm_started(problem, problem.origin))
    run.result.warn(*warnings)
    return replace((yield from warm_started(problem, point)), is_warm=True)


def _without_optimum(reason: str) -> Outcome:
    return Outcome("no_finite_optimum", f"There is no finite optimum, as {reason}")


def _minimise(run: AnalysisRun, problem: ModelProblem) -> Exchange[Outcome]:
    """Minimise a model with a variance parameter, in which its loss is not convex."""
    outcome = yield from minimise(run, problem)
    estimate = outcome.estimate
    if estimate and problem.holds_variance:
        estimate.point[-1] = 0.0
    elif estimate and outcome.status == "converged" and _is_saddle(problem, estimate.point, estimate.totals.curvature):
        message = "Stopped where the likelihood is level but has no maximum. The data say too little of the spread."
        return outcome._replace(status="round_limit", message=message)
    return outcome


def _is_saddle(problem: ModelProblem, point: Array, hessian: Array) -> bool:
    is_free = problem.penalty.piece(point).is_free if problem.penalty else np.ones(len(point), bool)
    return not hessians.is_positive_definite(problem.metric(hessian[is_free][:, is_free]))
