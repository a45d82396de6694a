"""Before round 1: choosing the coordinates and the start, and leaving out the columns that are redundant."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pydantic import Field

from abnet.base import limits
from abnet.base.arrays import Array
from abnet.base.errors import InputError, quoted
from abnet.base.fixed import Fixed
from abnet.core.objectives.coordinates import Coordinates
from abnet.core.objectives.objective import Traits
from abnet.core.objectives.penalty import Penalty
from abnet.core.protocol.messages import Start
from abnet.core.protocol.totals import Layout
from abnet.core.site import Question
from abnet.core.solver import hessians
from abnet.core.solver.hessians import SINGULAR
from abnet.core.solver.queries import Exchange, ask_exactly, curvature_for, start_at
from abnet.stats.design.design import Design
from abnet.stats.fitting.aliasing import (
    absorbed_columns,
    constant_columns,
    constant_relations,
    dependent_columns,
    dependent_relations,
    without_columns,
)
from abnet.stats.fitting.problem import ModelProblem
from abnet.stats.fitting.standard_errors import check_clusters
from abnet.stats.models.model import Model
from abnet.stats.models.moments import Moments, paired, pooled_moments, unpaired
from abnet.stats.settings.fit import Settings
from abnet.stats.site.model_rows import ModelRows

_FLOOR = 1e-2
"""A linear predictor that varies by less than this, in the target's units, counts as zero."""
_ILL_CONDITIONED = 1e-6
"""Below this ratio of eigenvalues the Hessian loses too many digits, so the columns are rotated."""


class Encode(Question):
    """Encode your rows for a fit, and add to the pooled moments."""

    grows_with_model = True
    design: Design
    rows: int
    """Of all sites."""
    left_out: list[str]
    """The folds whose rows are not fitted."""
    l2: float = Field(ge=0)
    in_pairs: bool = False
    """Whether to give the moments in the form of `paired`."""

    def answer(self, opened: ModelRows) -> Fixed:
        sums = opened.encode(self.design, self.rows, self.left_out, self.l2)
        return paired(sums, self.design.n_columns) if self.in_pairs else sums


def set_up_model(design: Design, rows: int, settings: Settings, left_out: Sequence[str] = ()) -> Exchange[ModelProblem]:
    """Set a model up on all but some folds, and start again without any columns that turn out to be redundant."""
    model = settings.family_model
    must_be_unique = bool(settings.tol) and not settings.is_penalised
    while True:
        sums = yield from _total_moments(Encode(design=design, rows=rows, left_out=list(left_out), l2=settings.l2))
        moments = pooled_moments(sums, rows, design.n_columns, design.indices is None)
        _check_can_be_fitted(model, design, moments, settings)
        redundant = constant_columns(design, moments) if must_be_unique else []
        relations = constant_relations(design, moments, redundant)
        if not redundant:
            if must_be_unique:
                _check_enough_rows(design, moments)
            problem = yield from _start(design, settings, moments, *_coordinates(model, design, moments, settings))
            if settings.is_penalised or problem.curvature == "diagonal":
                return with_l1(problem, settings.fixed_l1)
            problem, redundant = yield from _well_conditioned(problem)
            if not (redundant and must_be_unique):
                return problem
            relations = dependent_relations(problem, redundant)
        design = without_columns(design, redundant, relations)


def _total_moments(question: Encode) -> Exchange[Fixed]:
    width = question.design.n_columns
    if width > limits.DENSE_DIMENSION:
        total = unpaired((yield from ask_exactly(question.model_copy(update={"in_pairs": True}))), width)
        if total is not None:
            return total
    return (yield from ask_exactly(question))


def with_l1(problem: ModelProblem, l1: float) -> ModelProblem:
    """Return a model's problem with this L1 term."""
    design = problem.design
    by_column = l1 * problem.coordinates.penalised(design.n_columns, design.has_intercept_column)
    far = np.full(len(problem.origin), np.inf)
    penalty = Penalty(l1=design.layout.by_parameter(by_column), lower=-far, upper=far)
    return replace(problem, penalty=penalty if by_column.any() else None)


def warm_started(problem: ModelProblem, point: Array) -> Exchange[ModelProblem]:
    """Return the same problem on the same rows, to be solved from another point."""
    order = Start(coordinates=None, point=point, curvature=problem.curvature, holds_variance=problem.holds_variance)
    return replace(problem, origin=point, start=(yield from start_at(order, problem.layout(problem.curvature))))


def _start(
    design: Design, settings: Settings, moments: Moments, coordinates: Coordinates, origin: Array
) -> Exchange[ModelProblem]:
    model = settings.family_model
    curvature = curvature_for(len(origin))
    holds_variance = bool(model.largest_variance_parameter)
    order = Start(coordinates=coordinates, point=origin, curvature=curvature, holds_variance=holds_variance)
    start = yield from start_at(order, Layout(len(origin), curvature, coordinates.is_standard))
    traits = Traits(
        is_likelihood=True,
        is_quadratic=model.is_quadratic,
        has_intercept=design.has_intercept_column,
        floor=_FLOOR * ((moments.target_deviation if model.is_quadratic else 1) or 1),
        # Without an intercept the start is penalised too. With a scale, a ratio of deviances depends on the units.
        start_fits_worst=(design.has_intercept_column or not settings.is_penalised) and not model.has_scale,
        may_be_unbounded=model.can_separate and not settings.is_penalised,
    )
    return ModelProblem(
        traits,
        coordinates,
        curvature,
        origin,
        start,
        settings=settings,
        design=design,
        model=model,
        moments=moments,
        holds_variance=holds_variance,
    )


def _coordinates(model: Model, design: Design, moments: Moments, settings: Settings) -> tuple[Coordinates, Array]:
    """Return coordinates in which the columns have unit spread, and the model without columns as the start.

    The columns are centred too, if an intercept can make up for that.
    """
    measure = np.where(moments.deviation > 0, moments.deviation, 1.0) if settings.standardize else None
    origin = np.zeros(design.layout.size)
    ancillary = origin[design.layout.n_coefficients :]
    ancillary[:] = model.ancillary_start(moments.sums)
    response_centre, response_scale = model.response_scale(moments)
    if settings.precondition == "none":
        ancillary[:1] /= math.hypot(response_centre, response_scale)
        return Coordinates(measure=measure), origin
    centre, sd = (moments.mean, moments.deviation) if model.is_quadratic else moments.ordinary
    if not design.has_intercept_column:
        sd = sd if model.absorbs_intercept else np.hypot(sd, centre)
        centre = np.zeros_like(centre)
    l2_per_row = settings.l2 / moments.weight * (1.0 if measure is None else measure**2)
    centre = centre.copy()
    scale = np.sqrt(sd**2 + l2_per_row)
    if design.has_intercept_column:
        centre[0] = 0.0
        scale[0] = 1.0
    scale[scale == 0] = 1.0
    coordinates = Coordinates(centre=centre, scale=scale, measure=measure, n_ancillary=len(ancillary))
    coordinates.response_scale = response_scale
    null = model.null_predictors(moments.sums)
    if design.has_intercept_column:
        coordinates.response_centre = response_centre
    elif design.constant_columns():
        null[0] += response_centre / response_scale
    else:
        coordinates.response_scale = math.hypot(response_centre, response_scale)
    if model.is_quadratic and design.has_intercept_column:
        coordinates.offset = null[0]
    else:
        constant = list(design.constant_columns())
        design.layout.coefficients(origin)[:, constant] = np.outer(null, scale[constant])
    return coordinates, origin


def _well_conditioned(problem: ModelProblem) -> Exchange[tuple[ModelProblem, list[int]]]:
    """Return the problem, on rotated columns if they are nearly collinear, and the columns that are wholly so."""
    design = problem.design
    width = design.n_columns
    # Every linear predictor has the same columns, so the first one's Hessian says all about them.
    hessian = problem.start.curvature[:width, :width]
    if problem.model.absorbs_intercept and problem.settings.tol:
        absorbed = absorbed_columns(problem, np.diag(hessian))
        if absorbed:
            return problem, absorbed
    if hessians.is_well_conditioned(hessian, _ILL_CONDITIONED):
        return problem, []
    values, _ = hessians.balanced_spectrum(hessian)
    rotation = None
    if values[0] < _ILL_CONDITIONED * values[-1] and problem.settings.precondition == "auto":
        rotation = _rotation(hessian, design.has_intercept_column)
        problem = yield from _rotated(problem, rotation)
    return problem, dependent_columns(problem.start.curvature[:width, :width], rotation)


def _rotation(hessian: Array, has_intercept_column: bool) -> Array:
    """Return a matrix that makes the columns orthogonal. Forming their Hessian then costs no digits."""
    free = slice(int(has_intercept_column), None)
    values, vectors = hessians.conjugate_directions(hessian[free, free] / hessian[0, 0])
    rotation = np.eye(len(hessian))
    rotation[free, free] = vectors / np.sqrt(np.maximum(values, SINGULAR * values[-1]))
    return rotation


def _rotated(problem: ModelProblem, rotation: Array) -> Exchange[ModelProblem]:
    origin = problem.origin.copy()
    if not problem.design.has_intercept_column:
        coefficients = problem.design.layout.coefficients(origin)
        coefficients[:] = np.linalg.solve(rotation, coefficients.T).T
    coordinates = problem.coordinates.model_copy(update={"rotation": rotation})
    return _start(problem.design, problem.settings, problem.moments, coordinates, origin)


def _check_can_be_fitted(model: Model, design: Design, moments: Moments, settings: Settings) -> None:
    objection = model.objection(moments.sums, moments.rows)
    if objection:
        raise InputError(objection)
    if not all(map(math.isfinite, model.null_predictors(moments.sums))):
        raise InputError(
            f"The target {quoted(design.target or 'label')} counts the same in every row, so there is nothing to fit."
        )
    if settings.cluster:
        check_clusters(settings.cluster, moments.clusters)


def _check_enough_rows(design: Design, moments: Moments) -> None:
    """Refuse more columns than rows, except in interactions, where a table of counts has as many cells as rows."""
    if moments.rows < design.n_columns and not design.effects:
        raise InputError(
            f"There are {design.n_columns} coefficients but only {moments.rows} complete rows, so the columns are "
            "collinear and there is no unique answer. Choose fewer, or add a penalty with --l2."
        )
