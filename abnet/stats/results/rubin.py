"""Rubin's rules: one estimate and one covariance from the fits of several completed copies, as in `mice::pool`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from abnet.base.arrays import Array
from abnet.stats.results.distributions import critical_value, two_sided_p

_LEAST_SHARE = 1e-4
"""Copies that agree would have endless degrees of freedom. This is mice's floor on the share that is missing."""


def barnard_rubin(between: float, total: float, copies: int, complete_df: float) -> float:
    """Return the degrees of freedom of an estimate with this variance between the copies, and in total."""
    share = max((1 + 1 / copies) * between / total if total else 0.0, _LEAST_SHARE)
    of_copies = (copies - 1) / share**2
    of_rows = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - share)
    return of_copies * of_rows / (of_copies + of_rows)


def pooled_table(names: Sequence[str], estimates: Array, within: Array, complete_df: float) -> dict[str, Any]:
    """Return a result's coefficients and fields of inference.

    `estimates` has a row for each copy, and `within` is the mean of their covariances.
    """
    copies = len(estimates)
    mean = estimates.mean(axis=0)
    between = np.atleast_2d(np.cov(estimates, rowvar=False))
    total = within + (1 + 1 / copies) * between
    variances = np.diag(total)
    errors = np.sqrt(variances)
    df = np.array([barnard_rubin(between[i, i], total[i, i], copies, complete_df) for i in range(len(names))])
    share = np.divide((1 + 1 / copies) * np.diag(between), variances, out=np.zeros(len(names)), where=variances > 0)
    reach = errors * np.array([critical_value(own) for own in df])
    statistics = [float(mean[i] / error) if error else None for i, error in enumerate(errors)]
    by_coefficient = {
        "coefficients": mean.tolist(),
        "standard_errors": errors.tolist(),
        "statistics": statistics,
        "p_values": [None if value is None else two_sided_p(value, df[i]) for i, value in enumerate(statistics)],
        "intervals": list(zip((mean - reach).tolist(), (mean + reach).tolist(), strict=True)),
        "degrees_of_freedom": df.tolist(),
        "missing_information": (share + (1 - share) * 2 / (df + 3)).tolist(),
    }
    fields: dict[str, Any] = {field: dict(zip(names, own, strict=True)) for field, own in by_coefficient.items()}
    return fields | {
        "statistic": "t",
        "covariance": total.tolist(),
        "between_covariance": between.tolist(),
        "imputations": copies,
        "complete_df": complete_df,
    }
