"""Fitting a model to all folds but some, and measuring it on those."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from abnet.base import limits
from abnet.base.arrays import Array, Packed
from abnet.base.errors import InputError, listed, plural, quoted
from abnet.base.text import clean
from abnet.core.rules.profile import Profile
from abnet.core.site import Question
from abnet.core.solver.queries import Exchange, ask
from abnet.stats.data.numbers import label_key
from abnet.stats.design.design import Design
from abnet.stats.design.levels import commonest_spellings, in_sort_order
from abnet.stats.fitting.aliasing import aliasing_warning
from abnet.stats.fitting.problem import ModelProblem
from abnet.stats.fitting.run import AnalysisRun, InnerFitError
from abnet.stats.fitting.setup import set_up_model
from abnet.stats.fitting.solve import solve
from abnet.stats.formula.tree import SITE
from abnet.stats.settings.fit import Settings
from abnet.stats.site.model_rows import ModelRows

_FOLD_TOL = 1e-4
"""The rounds of a fold's fit stop at this error. The Newton step that ends every narrow fit then about squares it."""


class FoldSizes(Question):
    """The rows in each fold, and what they count for."""

    folds: list[str]

    def answer(self, opened: ModelRows) -> Array:
        parts = [opened.held_out([fold]) for fold in self.folds]
        return np.array([[rows.sum(), opened.inspection.row_weights(rows).sum()] for rows in parts])


class FoldEvents(Question):
    """What the events in each fold count for, and what all its rows do."""

    design: Design
    folds: list[str]

    def answer(self, opened: ModelRows) -> Array:
        samples = [opened.inspection.outcomes(self.design, opened.held_out([fold])) for fold in self.folds]
        return np.array([[sample.total(sample.y), sample.total(1.0)] for sample in samples])


class HeldOutDeviance(Question):
    """One fold's deviance at each of some points."""

    grows_with_model = True
    design: Design
    fold: str
    unused: list[str]
    points: Packed

    def answer(self, opened: ModelRows) -> Array:
        return opened.held_out_deviances(self.design, [self.fold], self.unused, self.points)


class CrossValidation:
    """The folds of one run, and the fits that leave some of them out."""

    def __init__(self, run: AnalysisRun, design: Design, settings: Settings) -> None:
        self.run = run
        self.design = design
        self.settings = settings
        self.folds = fold_labels(run.profiles, settings)
        self.rows: dict[str, int] = {}
        self.weights: dict[str, float] = {}
        self.rounds = 0

    def count(self) -> Exchange[None]:
        sizes = (yield from ask(FoldSizes(folds=self.folds))).reshape(-1, 2)
        self.rows = dict(zip(self.folds, map(round, sizes[:, 0].tolist()), strict=True))
        self.weights = dict(zip(self.folds, sizes[:, 1].tolist(), strict=True))

    def evidence(self, folds: list[str]) -> Exchange[Array]:
        """Return what each fold counts for in a mean over the folds: its rows, or in a Cox model its events."""
        if self.settings.family_model.has_proportional_hazards:
            return (yield from ask(FoldEvents(design=self.design, folds=folds)))[::2]
        return np.array([self.weights[fold] for fold in folds])

    def share(self, left_out: Sequence[str]) -> float:
        """Return the part of all the rows that is fitted. As in glmnet, a penalty is scaled by it."""
        return 1 - sum(self.weights[fold] for fold in left_out) / sum(self.weights.values())

    def set_up(self, left_out: Sequence[str], l1: float) -> Exchange[ModelProblem]:
        """Return the problem without some folds. `l1` is the penalty for all the rows."""
        share = self.share(left_out)
        changes: dict[str, Any] = {"l1": l1 * share, "l2": self.settings.l2 * share, "cluster": None}
        is_narrow = self.design.layout.size <= limits.DENSE_DIMENSION
        if is_narrow and self.run.plan.settings.is_automatic_ab and self.settings.tol:
            changes["tol"] = min(math.sqrt(self.settings.tol), max(_FOLD_TOL, self.settings.tol))
        rows = sum(count for fold, count in self.rows.items() if fold not in left_out)
        try:
            problem = yield from set_up_model(self.design, rows, self.settings.model_copy(update=changes), left_out)
        except InputError as error:
            raise InputError(f"{_without(left_out)}{error}") from None
        if problem.design.aliased:
            self.run.result.warn(_without(left_out) + aliasing_warning(problem.design.aliased))
        return problem

    def solve(self, problem: ModelProblem, left_out: Sequence[str]) -> Exchange[Array]:
        """Return the optimum in working coordinates, or end the whole run as this fit has ended."""
        inner = self.run.inner()
        outcome = yield from solve(inner, problem, only_predicts=True)
        self.run.step = inner.step
        self.rounds += inner.result.rounds
        if outcome.estimate is None or outcome.status != "converged":
            self.run.result.status = outcome.status
            self.run.result.message = _without(left_out) + outcome.message
            raise InnerFitError
        return outcome.estimate.point

    def deviances(
        self, problem: ModelProblem, points: list[Array], fold: str, unused: Sequence[str] = ()
    ) -> Exchange[Array]:
        raw = np.array([problem.coordinates.raw_point(point) for point in points])
        return ask(HeldOutDeviance(design=problem.design, fold=fold, unused=list(unused), points=raw))


def fold_labels(profiles: Mapping[str, Profile], settings: Settings) -> list[str]:
    """Return the folds in which any site has rows."""
    is_exact = settings.exact_levels or settings.fold_plan == SITE
    votes = ((fold, profile.rows) for profile in profiles.values() for fold in profile.folds)
    labels = list(commonest_spellings(votes, clean if is_exact else label_key).values())
    if not 2 <= len(labels) <= (limits.AGENTS if settings.fold_plan == SITE else limits.FOLDS):
        raise InputError(
            f"The rows fall into {len(labels)} {plural('fold', len(labels))}, but there must be from 2 to "
            f"{limits.FOLDS}. Choose other --folds."
        )
    return [name for name in profiles if name in labels] if settings.fold_plan == SITE else in_sort_order(labels)


def _without(left_out: Sequence[str]) -> str:
    return f"Without {plural('fold', len(left_out))} {listed(map(quoted, left_out))}: " if left_out else ""
