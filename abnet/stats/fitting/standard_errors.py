"""The covariance of a fit's parameters: from the model, or from a sandwich over rows or clusters."""

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import InputError, listed, plural, quoted
from abnet.core.solver import hessians
from abnet.core.solver.queries import Exchange, probe
from abnet.stats.fitting.doubts import FEW_GROUPS
from abnet.stats.fitting.problem import ModelProblem

_LEAST_CLUSTERS = 3
"""The clusters' gradients sum to zero, so two of them hold a single number."""
_VANISHED = 1e-6
"""A sandwich error below this part of the model's own is nothing but rounding."""


def is_robust(problem: ModelProblem) -> bool:
    """Return whether the errors are a sandwich: on request, or where R turns to one by itself."""
    by_itself = problem.model.is_robust_under_fractional_weights and problem.moments.has_fractional_weights
    return bool(problem.settings.robust or problem.settings.cluster or by_itself)


def check_clusters(column: str, clusters: int) -> None:
    if clusters < _LEAST_CLUSTERS:
        raise _unsupported(column, clusters)


def _unsupported(column: str, clusters: int) -> InputError:
    return InputError(
        f"{quoted(column)} has {clusters} {plural('cluster', clusters)}, which cannot support standard errors for "
        "these terms. Leave out --cluster, or choose a finer one."
    )


def information_factor(problem: ModelProblem, point: Array, hessian: Array) -> Exchange[Array]:
    """Return F for which F F' is the model's own covariance of its parameters, before any dispersion."""
    if problem.model.uses_expected_information:
        expected, _ = yield from probe(problem, point, "information")
        hessian = expected.curvature if expected else hessian
    if not problem.model.holds_ancillary_in_errors:
        return hessians.inverse_factor(hessian)
    width = problem.design.layout.n_coefficients
    return np.pad(hessians.inverse_factor(hessian[:width, :width]), ((0, len(point) - width), (0, 0)))


def sandwich_root(problem: ModelProblem, point: Array, factor: Array) -> Exchange[Array | None]:
    """Return a root of the sandwich covariance, given one of the inverse Hessian. None if the sums overflow."""
    meat, _ = yield from probe(problem, point, "scores")
    if meat is None:
        return None
    values, vectors = np.linalg.eigh(factor.T @ meat.curvature @ factor)
    is_resolved = values > _VANISHED**2 * values[-1]
    return factor @ (vectors * np.sqrt(np.where(is_resolved, values, 0.0)))


def cluster_doubts(problem: ModelProblem, root: Array, model_root: Array) -> list[str]:
    """Return warnings about errors over clusters. `root` and `model_root` have a row for each coefficient.

    An error that the clusters cannot show at all is set to zero in `root`, which leaves it without a test.
    """
    clusters = problem.moments.clusters
    column = problem.settings.cluster or ""
    has_vanished = np.linalg.norm(root, axis=1) <= _VANISHED * np.linalg.norm(model_root, axis=1)
    if has_vanished.all():
        raise _unsupported(column, clusters)
    root[has_vanished] = 0.0
    doubts = []
    if clusters < FEW_GROUPS or clusters <= len(root):
        doubts.append(
            f"There are only {clusters} clusters of {quoted(column)} for {len(root)} "
            f"{plural('coefficient', len(root))}, so the standard errors may be far too small."
        )
    if has_vanished.any():
        names = listed(quoted(problem.names[j]) for j in np.flatnonzero(has_vanished))
        doubts.append(f"The clusters cannot show the error of {names}, so it stands as 0, with no test.")
    return doubts
