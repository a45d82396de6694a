"""From the point at which a fit ends to the fields of its result."""

from typing import Any

import numpy as np

from abnet.base.arrays import Array, Packed
from abnet.base.errors import InputError
from abnet.core.protocol.totals import Totals
from abnet.core.site import Question
from abnet.core.solver.newton.line_search import Descent
from abnet.core.solver.queries import Exchange, ask, probe
from abnet.stats.fitting import doubts
from abnet.stats.fitting.aliasing import aliasing_warning
from abnet.stats.fitting.column_summaries import summarise_columns
from abnet.stats.fitting.hypotheses import proportional_hazards, term_tests
from abnet.stats.fitting.problem import ModelProblem
from abnet.stats.fitting.standard_errors import cluster_doubts, information_factor, is_robust, sandwich_root
from abnet.stats.models.model import Dispersion, Fit, Model
from abnet.stats.results.distributions import wald_table
from abnet.stats.site.model_rows import ModelRows

_NULL_STEPS = 50
"""Newton's method finds one intercept in a handful of steps, even with some of them halved."""


class FitFields:
    """Works out a fit's coefficients, figures and standard errors. `totals` were taken a tiny `step` from the point."""

    def __init__(self, problem: ModelProblem, point: Array, totals: Totals, step: Array) -> None:
        self._problem = problem
        self._settings = problem.settings
        self._point = point
        self._totals = totals
        self._step = step
        design = problem.design
        self._raw = problem.coordinates.raw_point(point)
        self._estimates = problem.model.natural(self._raw, design.layout)
        self.fields: dict[str, Any] = design.named(self._estimates)
        self.notes: list[str] = []
        """Sentences for the end of the run's message."""
        self.warnings: list[str] = []

    def work_out(self, has_converged: bool) -> Exchange[None]:
        """Fill in `fields`. Only an unpenalised model that has converged gets an AIC and standard errors."""
        model = self._problem.model
        self._describe_design(model)
        fit = yield from self._fit(model, has_converged)
        self.fields |= model.figures(fit)
        self.warnings += model.warnings(fit, self._estimates.ancillary)
        self.warnings += doubts.about_units(self._problem)
        if self._settings.cluster:
            self.fields["clusters"] = self._problem.moments.clusters
        dispersion = model.dispersion(fit)
        if has_converged and dispersion and not self._settings.is_penalised:
            yield from self._add_standard_errors(model, dispersion)
            problem = self._problem
            self.fields["column_summaries"] = yield from summarise_columns(problem.design, problem.moments.rows)
            if model.has_proportional_hazards:
                yield from self._test_hazards()
            return
        self.fields["aic"] = None
        if has_converged and self._settings.is_penalised:
            self.notes.append(
                "A penalised fit has no standard errors: its estimates are biased, so they would mislead."
            )
        elif has_converged:
            self.notes.append("There are no standard errors, as there are only as many rows as coefficients.")

    def _test_hazards(self) -> Exchange[None]:
        tests, obstacle = yield from proportional_hazards(self._problem, self._point, self._totals.curvature)
        self.fields["proportional_hazards"] = tests or None
        self.warnings += [obstacle] if obstacle else []
        if is_robust(self._problem):
            self.warnings += doubts.about_test_of_hazards(self._problem, tests)

    def _describe_design(self, model: Model) -> None:
        design = self._problem.design
        moments = self._problem.moments
        if model.absorbs_intercept:
            mean_row = {"means": moments.mean.tolist(), "mean_offset": moments.mean_offset}
            design = design.model_copy(update=mean_row)
        self.fields["design"] = design
        self.fields["aliased"] = model.coefficient_names(design.aliased, design.classes)
        if design.aliased:
            self.warnings.append(aliasing_warning(design.aliased))

    def _fit(self, model: Model, has_converged: bool) -> Exchange[Fit]:
        moments = self._problem.moments
        deviance = self._totals.deviance
        if not self._settings.is_penalised:
            deviance -= float(self._totals.gradient @ self._step)
        null_deviance = None
        if model.has_null_model:
            deviance = max(deviance, 0.0)
            null_deviance = yield from _null_deviance(self._problem)
        closing_sums = np.empty(0)
        if model.has_closing_sums and has_converged:
            closing_sums = yield from ask(ClosingSums(point=self._point))
        return Fit(deviance, null_deviance, moments.sums, moments.rows, len(self._point), closing_sums)

    def _add_standard_errors(self, model: Model, dispersion: Dispersion) -> Exchange[None]:
        problem = self._problem
        factor = yield from information_factor(problem, self._point, self._totals.curvature)
        root = self._for_coefficients(model, factor * np.sqrt(dispersion.value))
        hidden = len(root) - len(self.fields["coefficients"])
        if is_robust(problem):
            sandwich = yield from sandwich_root(problem, self._point, factor)
            if sandwich is None:
                self.notes.append("There are no standard errors, as the rows' gradients are too large.")
                return
            sandwich = self._for_coefficients(model, sandwich)
            if self._settings.cluster:
                self.warnings += cluster_doubts(problem, sandwich, root)
            root = sandwich
        else:
            self.warnings += doubts.about_weights(problem)
        self.fields |= wald_table(self.fields["coefficients"], root[hidden:], dispersion.df)
        self.fields["term_tests"] = (
            term_tests(problem.design, self._estimates.coefficients, root, dispersion.df) or None
        )
        groups = self.fields.get("groups" if problem.design.group else "clusters")
        if groups:
            self.warnings += doubts.about_few_groups(problem, groups, self.fields["statistics"])
        self.fields["robust"] = is_robust(problem)

    def _for_coefficients(self, model: Model, root: Array) -> Array:
        """Return a root of the coefficients' covariance, from one of all the parameters in working coordinates."""
        return model.natural_changes(self._raw, self._problem.coordinates.forward(root), self._problem.design.layout)


def _null_deviance(problem: ModelProblem) -> Exchange[float | None]:
    """Return the deviance of the model with only the offsets and any intercept, as in R."""
    design = problem.design
    point = np.zeros(design.layout.size)
    if design.has_intercept_column:
        null_predictors = np.array(problem.model.null_predictors(problem.moments.sums))
        design.layout.coefficients(point)[:, 0] = null_predictors - problem.coordinates.offset
    totals: Totals | None = problem.start
    if not np.array_equal(point, problem.origin):
        totals, _ = yield from probe(problem, point, "diagonal")
    if totals is None:
        return None
    descent = Descent(problem, point, totals, "diagonal")
    # With offsets, that point is only near the null model.
    for _ in range(_NULL_STEPS if design.offsets and design.has_intercept_column else 0):
        slope = descent.totals.gradient[0]
        curvature = descent.totals.curvature.flat[0]
        if slope**2 <= 1e-14 * descent.totals.deviance * curvature:
            break
        yield from descent.try_step(-np.eye(1, len(point))[0] * slope / curvature)
    return descent.totals.deviance


class ClosingSums(Question):
    grows_with_model = True
    point: Packed

    def answer(self, opened: ModelRows) -> Array:
        if opened.loss is None:
            raise InputError("It was asked for a total of a fit before its rows were encoded.")
        return opened.loss.closing_sums(self.point)
