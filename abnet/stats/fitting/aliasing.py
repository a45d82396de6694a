"""Finding the columns that the earlier ones make redundant. As in R they are left out, and the rest is fitted."""

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import InputError, listed, quoted
from abnet.core.solver import hessians
from abnet.core.solver.hessians import SINGULAR, norm
from abnet.stats.design.design import Design
from abnet.stats.fitting.problem import ModelProblem
from abnet.stats.models.moments import Moments

_COLLINEAR = 1e-7
"""The earlier columns must leave this part of a column unexplained, as in R."""


def constant_columns(design: Design, moments: Moments) -> list[int]:
    """Return the columns that are zero, or that are constant beside an intercept or a baseline."""
    is_constant = (moments.deviation == 0) & (design.intercept | (moments.mean == 0))
    is_constant[: design.has_intercept_column] = False
    return np.flatnonzero(is_constant).tolist()


def absorbed_columns(problem: ModelProblem, diagonal: Array) -> list[int]:
    """Return the columns that are constant within each site and stratum, so that the baselines absorb them."""
    scale = problem.coordinates.scale
    sd = problem.moments.ordinary[1] / (1.0 if scale is None else scale)
    return np.flatnonzero(diagonal < SINGULAR * sd**2 * problem.moments.weight).tolist()


def dependent_columns(hessian: Array, rotation: Array | None) -> list[int]:
    """Return the columns of which next to nothing is left beside the kept columns before them.

    `hessian` is that of the columns after any `rotation`, which resolves far smaller remainders.
    """
    if rotation is None:
        values, vectors = hessians.balanced_spectrum(hessian)
        root = (vectors * np.sqrt(np.where(values < SINGULAR * values[-1], 0.0, values))).T
    else:
        values, vectors = np.linalg.eigh(hessian)
        root = np.linalg.solve(rotation.T, vectors * np.sqrt(values.clip(0.0))).T
    basis = np.empty((len(root), len(root)))
    rank = 0
    dependent = []
    for j, column in enumerate(root.T):
        left = column
        for _ in range(2):  # Once is not enough in floating point.
            left = left - (basis[:rank] @ left) @ basis[:rank]
        if norm(left) <= _COLLINEAR * norm(column):
            dependent.append(j)
        else:
            basis[rank] = left / norm(left)
            rank += 1
    return dependent


def constant_relations(design: Design, moments: Moments, constant: list[int]) -> Array:
    """Return a row for each constant column: the combination of it and any intercept that is zero in every row."""
    relations = np.array([np.eye(1, design.n_columns, j)[0] for j in constant]).reshape(-1, design.n_columns)
    if design.has_intercept_column:
        relations[:, 0] = -moments.mean[constant]
    return relations


def dependent_relations(problem: ModelProblem, dependent: list[int]) -> Array:
    """Return a row for each dependent column: the combination of it and the kept ones that no fit can see."""
    width = problem.design.n_columns
    _, vectors = np.linalg.eigh(problem.start.curvature[:width, :width])
    null = problem.coordinates.forward(vectors[:, : len(dependent)]).T
    relations = np.linalg.lstsq(null[:, dependent], null)[0]
    sizes = abs(relations) * np.hypot(problem.moments.mean, problem.moments.deviation)
    return np.where(sizes > _COLLINEAR * sizes.max(axis=1, keepdims=True), relations, 0.0)


def without_columns(design: Design, redundant: list[int], relations: Array) -> Design:
    """Return the design with these columns aliased, which keeps the relations that made them so."""
    names = design.column_names()
    dropped = {*design.aliased, *(names[j] for j in redundant)}
    if len(redundant) == len(names) or design.indices:
        raise InputError(
            f"{listed(quoted(names[j]) for j in redundant)} cannot be estimated, being constant or collinear with "
            "other columns, or absorbed by the baselines. Choose other terms, or add a penalty with --l2."
        )
    aliased = [name for name in design.all_column_names() if name in dropped]
    named = [{names[j]: row[j].item() for j in np.flatnonzero(row)} for row in relations]
    return design.model_copy(update={"aliased": aliased, "relations": [*design.relations, *named]})


def aliasing_warning(names: list[str]) -> str:
    return (
        f"{listed(map(quoted, names))} cannot be estimated and {'were' if len(names) > 1 else 'was'} left out, where R "
        "prints NA. Such a column is constant, an empty cell, collinear with earlier columns, or absorbed by a "
        "baseline."
    )
