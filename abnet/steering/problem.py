"""Before round 1: agreeing on the design and the coordinates, and refusing a problem with no unique answer."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from abnet.base import limits
from abnet.base.errors import InputError, NetworkError, listed, quoted
from abnet.base.records import Array
from abnet.models import find_model
from abnet.models.coordinates import Coordinates
from abnet.models.model import Model
from abnet.models.moments import Moments, pooled_moments
from abnet.protocol.messages import Prepare, Start
from abnet.protocol.totals import Totals
from abnet.results.fields import AgentRows
from abnet.results.result import Result
from abnet.steering import hessians
from abnet.steering.hessians import norm
from abnet.steering.queries import Exchange, exact_total, mean_residuals, totals_of
from abnet.study.agreement import Agreement
from abnet.study.design import Design
from abnet.study.profile import Profile
from abnet.study.settings import Settings

_COLLINEAR = 1e-7
"""The part of a column that the others must leave unexplained, as in R."""
_SINGULAR = 1e-13
"""Of the eigenvalues' ratio: the least that a Hessian resolves."""
_ILL_CONDITIONED = 1e-6


@dataclass(frozen=True)
class Problem:
    names: list[str]
    model: Model | None
    moments: Moments | None
    coordinates: Coordinates
    curvature: Literal["full", "diagonal"]
    start: Totals
    has_hessian: bool
    """False if it comes from differences of gradients."""
    residuals: Array
    """Of round 0."""

    @property
    def origin(self) -> Array:
        return np.eye(1, len(self.names))[0] * self.coordinates.start

    def typical_change(self, direction: Array) -> float:
        """Of an ordinary row's linear predictor along a direction, however extreme a few rows are."""
        assert self.moments is not None
        raw = self.coordinates.forward(direction)
        centre, spread = self.moments.ordinary
        return float(np.hypot(raw @ centre, norm(raw * spread)))

    def columns_along(self, direction: Array, least_part: float) -> str:
        """The coefficients that a direction in working coordinates moves most, in units of their columns' spread."""
        assert self.moments is not None
        size = abs(self.coordinates.forward(direction)) * self.moments.ordinary[1]
        return listed(quoted(self.names[j]) for j in np.flatnonzero(size >= least_part * size.max()))


def agree(result: Result, profiles: dict[str, Profile]) -> Design:
    agreement = Agreement(profiles, result.settings)
    result.warnings = list(dict.fromkeys([*result.warnings, *agreement.warnings]))
    if agreement.problems:
        raise InputError("\n".join(agreement.problems))
    result.design = agreement.design
    if agreement.design.family:
        result.agents = [AgentRows(name=name, rows=p.rows, rows_dropped=p.rows_dropped) for name, p in profiles.items()]
        result.rows = sum(profile.rows for profile in profiles.values())
    return agreement.design


def set_up(design: Design, profiles: dict[str, Profile], settings: Settings) -> Exchange[Problem]:
    names, rows = design.coefficient_names(), sum(profile.rows for profile in profiles.values())
    if settings.reference is not None and len(settings.reference) != len(names):
        raise InputError(
            f"The reference has {len(settings.reference)} values, but there are {len(names)} coefficients."
        )
    exact = all(profile.has_hessian for profile in profiles.values())
    whole = len(names) <= (limits.DENSE_DIMENSION if exact else limits.DIFFERENCED_DIMENSION)
    sums = exact_total((yield Prepare(design=design)))
    if design.family is None:
        return (yield from _start(names, None, None, Coordinates(), whole, exact))

    model, moments = find_model(design.family), pooled_moments(sums, rows, len(names))
    _refuse_constants(model, design, names, moments, rows, settings)
    coordinates = _standard(model, moments, settings.l2 / rows) if settings.precondition == "auto" else Coordinates()
    problem = yield from _start(names, model, moments, coordinates, whole)
    if settings.l2 or not whole:
        return problem
    values, vectors = hessians.conjugate_directions(problem.start.curvature)
    null = vectors[:, values < _SINGULAR * values[-1]]
    if values[0] < _ILL_CONDITIONED * values[-1] and settings.precondition == "auto":
        # Forming a Hessian squares the condition number. On orthogonal columns that costs no digits.
        rotation = np.eye(len(names))
        values, vectors = hessians.conjugate_directions(problem.start.curvature[1:, 1:] / problem.start.curvature[0, 0])
        rotation[1:, 1:] = vectors / np.sqrt(np.maximum(values, _SINGULAR * values[-1]))
        unrotated, coordinates = problem, coordinates.model_copy(update={"rotation": rotation})
        problem = yield from _start(names, model, moments, coordinates, True)
        null = _null_directions(problem.start.curvature, rotation)
    else:
        unrotated = problem
    if null.size and settings.tol:
        columns, count = unrotated.columns_along(np.linalg.norm(null, axis=1), 1e-4), null.shape[1]
        raise InputError(
            f"The columns {columns} are collinear, so there is no unique answer. Leave "
            f"{'one' if count == 1 else count} of them out, or add a penalty with --l2."
        )
    return problem


def _null_directions(rotated_hessian: Array, rotation: Array) -> Array:
    """By R's rule: a column is collinear if next to nothing is left of it beside the columns before it."""
    values, vectors = np.linalg.eigh(rotated_hessian)
    root = np.linalg.solve(rotation.T, vectors * np.sqrt(values.clip(0.0))).T
    lengths = np.linalg.norm(root, axis=0)
    count = np.count_nonzero(abs(np.diag(np.linalg.qr(root / lengths, "r"))) < _COLLINEAR)
    return np.linalg.svd(root / lengths)[2][len(root) - count :].T / lengths[:, None]


def _start(
    names: list[str],
    model: Model | None,
    moments: Moments | None,
    coordinates: Coordinates,
    whole: bool,
    has_hessian: bool = True,
) -> Exchange[Problem]:
    curvature: Literal["full", "diagonal"] = "full" if whole else "diagonal"
    answers = yield Start(coordinates=coordinates, curvature=curvature)
    start = totals_of(answers, len(names), curvature)
    if start is None:
        raise NetworkError("An agent gave no totals for round 0.")
    return Problem(names, model, moments, coordinates, curvature, start, has_hessian, mean_residuals(answers, 1))


def _standard(model: Model, moments: Moments, l2_per_row: float) -> Coordinates:
    """Centred columns of unit spread, starting from the model with an intercept alone."""
    mean, spread = (moments.mean, moments.deviation) if model.is_quadratic else moments.ordinary
    centre, scale = mean.copy(), np.sqrt(spread**2 + l2_per_row)
    centre[0], scale[0] = 0.0, 1.0
    scale[scale == 0] = 1.0
    intercept = model.null_predictor(moments.target_mean)
    if model.is_quadratic:
        return Coordinates(centre=centre, scale=scale, offset=intercept)
    return Coordinates(centre=centre, scale=scale, start=intercept)


def _refuse_constants(
    model: Model, design: Design, names: list[str], moments: Moments, rows: int, settings: Settings
) -> None:
    if not math.isfinite(model.null_predictor(moments.target_mean)):
        raise InputError(
            f"The target {quoted(design.target or 'label')} counts as {moments.target_mean:g} in every row, "
            "so there is nothing to fit."
        )
    if settings.l2 or not settings.tol:
        return
    if constant := [quoted(names[j]) for j in np.flatnonzero(moments.deviation == 0)[1:]]:
        raise InputError(
            f"{listed(constant)} {'are' if len(constant) > 1 else 'is'} constant, and so collinear with the intercept. "
            "Choose other columns with --features, or add a penalty with --l2."
        )
    if rows < len(names):
        raise InputError(
            f"There are {len(names)} coefficients but only {rows} complete rows, so the columns are collinear and "
            "there is no unique answer. Choose fewer --features, or add a penalty with --l2."
        )
