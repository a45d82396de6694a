"""Choosing the L1 penalty by cross-validation, on a path of fits of which each starts from the one before."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import InputError, listed
from abnet.core.solver.queries import Exchange
from abnet.stats.fitting.cross_validation import CrossValidation
from abnet.stats.fitting.problem import ModelProblem
from abnet.stats.fitting.setup import warm_started, with_l1

_STEPS = 40
"""A path of its own has this many penalties, so that neighbours differ by about a sixth."""
_DEPTH = 1e-3
_DEPTH_IF_WIDE = 1e-2
"""The least penalty, as a part of the one that sets every coefficient to zero. glmnet stops as early on wide data."""


class LassoPath(NamedTuple):
    """The penalties from the greatest down, and how each has done."""

    penalties: list[float]
    deviances: Array
    """Held out, and summed over the folds."""
    errors: Array

    @property
    def best(self) -> float:
        """Return the penalty with the least deviance, and of several the greatest."""
        return self.penalties[int(self.deviances.round(9).argmin())]


def choose_l1(validation: CrossValidation) -> Exchange[float]:
    """Return the best penalty for all the rows, and put the path in the run's result."""
    result = validation.run.result
    path = yield from cross_validate(validation, [])
    problem, points = yield from _follow(validation, path.penalties, [])
    is_penalised = (
        problem.design.layout.by_parameter(
            problem.coordinates.penalised(problem.design.n_columns, problem.design.has_intercept_column)
        )
        > 0
    )
    result.path = [
        {"l1": l1, "deviance": deviance, "std_error": error, "nonzero": int(np.count_nonzero(point[is_penalised]))}
        for l1, deviance, error, point in zip(
            path.penalties, path.deviances.tolist(), path.errors.tolist(), points, strict=True
        )
    ]
    result.l1 = path.best
    result.stage = None
    if len(path.penalties) > 1 and path.best == path.penalties[-1] > 0:
        result.warn("The least penalty that was tried did best, so a smaller one, or none, may do better still.")
    return path.best


def cross_validate(validation: CrossValidation, unused: list[str]) -> Exchange[LassoPath]:
    """Try every penalty on every fold, with no use of some folds at all."""
    folds = [fold for fold in validation.folds if fold not in unused]
    if len(folds) < 2:
        raise InputError("Choosing the penalty within each fold needs at least 3 folds.")
    given = validation.settings.l1
    penalties = sorted(set(given), reverse=True) if isinstance(given, list) else (yield from _own(validation, unused))
    by_fold = []
    for fold in folds:
        problem, points = yield from _follow(validation, penalties, [fold, *unused])
        by_fold.append((yield from validation.deviances(problem, points, fold, unused)))
    # The error is glmnet's: that of the mean over the folds, each of which counts by its rows or events.
    weights = yield from validation.evidence(folds)
    totals = np.sum(by_fold, axis=0)
    counted = weights > 0
    gaps = np.array(by_fold)[counted] / weights[counted, None] - totals / weights.sum()
    variances = weights.sum() * (weights[counted] @ gaps**2) / max(np.count_nonzero(counted) - 1, 1)
    return LassoPath(penalties, totals, np.sqrt(variances))


def _own(validation: CrossValidation, unused: list[str]) -> Exchange[list[float]]:
    """Return penalties that fall evenly on the log scale, from the least that leaves no coefficient."""
    problem = yield from validation.set_up(unused, 1.0)
    if problem.penalty is None:
        raise InputError("The model has no coefficient for --l1 to act on.")
    is_penalised = problem.penalty.l1 > 0
    gradient = problem.start.gradient
    if problem.design.offsets or problem.settings.precondition == "none":  # The start is not the null model.
        everything = with_l1(problem, 1e3 * float(abs(gradient).max() / problem.penalty.l1[is_penalised].min()))
        null = yield from validation.solve(everything, unused)
        gradient = (yield from warm_started(problem, null)).start.gradient
    greatest = float((abs(gradient[is_penalised]) / problem.penalty.l1[is_penalised]).max()) or 1.0
    depth = _DEPTH if sum(validation.rows.values()) > len(gradient) else _DEPTH_IF_WIDE
    return [float(f"{penalty:.4g}") for penalty in 1.001 * greatest * np.geomspace(1, depth, _STEPS)]


def _follow(
    validation: CrossValidation, penalties: list[float], left_out: list[str]
) -> Exchange[tuple[ModelProblem, list[Array]]]:
    """Return the problem without some folds, and its optimum at each penalty."""
    smooth = replace((yield from validation.set_up(left_out, penalties[0])), penalty=None)
    rows = f"without fold {listed(left_out)}" if left_out else "on all the rows"
    points: list[Array] = []
    for count, l1 in enumerate(penalties, 1):
        validation.run.result.stage = f"Fitting penalty {count} of {len(penalties)} {rows}."
        if points:
            smooth = yield from warm_started(smooth, points[-1])
        points.append((yield from validation.solve(with_l1(smooth, l1 * validation.share(left_out)), left_out)))
    return smooth, points
