"""From the optimum and the total Hessian to the table that a statistician expects."""

import math

import numpy as np

from abnet.base.records import Array
from abnet.models.coordinates import Coordinates
from abnet.models.model import Model
from abnet.results.distributions import critical_value, two_sided_p
from abnet.results.fields import ResultFields


def add_inference(
    result: ResultFields, model: Model, coordinates: Coordinates, factor: Array, aic_offset: float
) -> None:
    """`factor` times its transpose is the inverse Hessian in working coordinates."""
    assert result.coefficients is not None and result.rows is not None and result.deviance is not None
    rows, count, deviance = result.rows, len(result.coefficients), result.deviance
    if (estimated := model.dispersion(deviance, rows, count)) is None:
        result.message += " There are no standard errors, as there are only as many rows as coefficients."
        return
    dispersion, df = estimated
    result.aic = model.aic(deviance, aic_offset, rows, count)
    errors = np.linalg.norm(coordinates.forward(factor), axis=1) * math.sqrt(dispersion)
    half_width = critical_value(df)
    result.statistic = "t" if df else "z"
    result.standard_errors, result.statistics, result.p_values, result.intervals = {}, {}, {}, {}
    for (name, value), error in zip(result.coefficients.items(), errors.tolist(), strict=True):
        result.standard_errors[name] = error
        result.statistics[name] = value / error if error else None
        result.p_values[name] = two_sided_p(value / error, df) if error else None
        result.intervals[name] = (value - half_width * error, value + half_width * error)
