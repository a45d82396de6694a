"""What a saved fit says of the uncertainty of any combination of its coefficients."""

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import InputError
from abnet.stats.design.design import Design
from abnet.stats.results.fields import ResultFields
from abnet.stats.results.prediction import fitted_design
from abnet.stats.results.rubin import barnard_rubin


def check_has_errors(model: ResultFields) -> Design:
    """Return the design of a fit that has standard errors, or say why it has none."""
    settings = model.fit_settings
    if settings.analysis != "fit":
        raise InputError(f"The result is that of {settings.analysis}, so it holds no model.")
    design = fitted_design(model)
    if model.status != "converged":
        raise InputError(f"The model did not converge: its run ended as {model.status}.")
    if settings.is_penalised:
        raise InputError("The fit is penalised, so it has no covariance, interval or test: its estimates are biased.")
    if not model.standard_errors:
        raise InputError(f"The fit has no standard errors. {model.message}")
    return design


def variance_of(model: ResultFields, weights: Array) -> float:
    used = np.flatnonzero(weights)
    if model.covariance is not None:
        return max(_quadratic_form(model.covariance, weights), 0.0)
    if len(used) > 1:
        raise InputError("The result is from an earlier abnet, and lacks the covariance that this needs. Fit it again.")
    return float(np.sum((weights * list((model.standard_errors or {}).values())) ** 2))


def _quadratic_form(matrix: list[list[float]], weights: Array) -> float:
    used = np.flatnonzero(weights)
    return float(weights[used] @ np.array([matrix[i] for i in used]).reshape(len(used), len(weights)) @ weights)


def degrees_of_freedom(model: ResultFields, weights: Array) -> float | None:
    """Return those of the t distribution of a combination, or None if it is normal."""
    if model.imputations and model.between_covariance and model.complete_df:
        between = _quadratic_form(model.between_covariance, weights)
        return barnard_rubin(between, variance_of(model, weights), model.imputations, model.complete_df)
    return (model.rows or 0) - len(weights) if model.statistic == "t" else None
