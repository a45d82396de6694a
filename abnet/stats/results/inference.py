"""From the estimates and their covariance to the table that a statistician expects."""

from typing import Any

import numpy as np

from abnet.base.arrays import Array
from abnet.stats.results.distributions import critical_value, two_sided_p


def wald_table(coefficients: dict[str, float], root: Array, df: int | None) -> dict[str, Any]:
    """Return the result's fields of inference.

    `root` times its transpose is the covariance, and `df` is None for z tests.
    """
    errors = dict(zip(coefficients, np.linalg.norm(root, axis=1).tolist(), strict=True))
    statistics = {name: value / errors[name] if errors[name] else None for name, value in coefficients.items()}
    reach = critical_value(df)
    return {
        "covariance": (root @ root.T).tolist(),
        "standard_errors": errors,
        "statistic": "t" if df else "z",
        "statistics": statistics,
        "p_values": {name: None if value is None else two_sided_p(value, df) for name, value in statistics.items()},
        "intervals": {name: (b - reach * errors[name], b + reach * errors[name]) for name, b in coefficients.items()},
    }
