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


def without_columns(design: Design, redundant: list[int]) -> Design:
    """Return the design with these columns aliased."""
    names = design.column_names()
    dropped = {*design.aliased, *(names[j] for j in redundant)}
    if len(redundant) == len(names) or design.indices:
        raise InputError(
            f"{listed(quoted(names[j]) for j in redundant)} cannot be estimated, being constant or collinear with "
            "other columns, or absorbed by the baselines. Choose other terms, or add a penalty with --l2."
        )
    return design.model_copy(update={"aliased": [name for name in design.all_column_names() if name in dropped]})


def aliasing_warning(names: list[str]) -> str:
    return (
        f"{listed(map(quoted, names))} cannot be estimated and {'were' if len(names) > 1 else 'was'} left out, where R "
        "prints NA. Such a column is constant, an empty cell, collinear with earlier columns, or absorbed by a "
        "baseline."
    )
