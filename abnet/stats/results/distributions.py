"""Tail probabilities of the z, t, F and chi-squared statistics.

`df` is None for z, which needs no SciPy and so loads none.
"""

import math
from typing import Any, NotRequired

import numpy as np
from typing_extensions import TypedDict

from abnet.base.arrays import Array

_Z_975 = 1.959963984540054


def two_sided_p(statistic: float, df: float | None) -> float:
    if df is None:
        return math.erfc(abs(statistic) / math.sqrt(2))
    from scipy.special import stdtr

    return float(2 * stdtr(df, -abs(statistic)))


def critical_value(df: float | None) -> float:
    """Return the half-width of a 95% interval, in standard errors."""
    if df is None:
        return _Z_975
    from scipy.special import stdtrit

    return float(stdtrit(df, 0.975))


def chi_squared_p(statistic: float, df: int) -> float:
    """Return the upper tail. For whole degrees of freedom it is a short sum, which saves loading SciPy."""
    half = statistic / 2
    if half <= 0:
        return 1.0
    powers = (df / 2 - k for k in range(1, df // 2 + 1))
    terms = (math.exp(power * math.log(half) - half - math.lgamma(power + 1)) for power in powers)
    return min(math.fsum(terms) + (math.erfc(math.sqrt(half)) if df % 2 else 0.0), 1.0)


class ChiSquared(TypedDict):
    statistic: float
    df: int
    p_value: float
    f: NotRequired[float]
    df_residual: NotRequired[int]
    f_p_value: NotRequired[float]


def f_p(statistic: float, df: int, df_residual: int) -> float:
    from scipy.special import fdtrc

    return float(fdtrc(df, df_residual, statistic))


def with_f_test(test: ChiSquared, df_residual: int) -> ChiSquared:
    """Return a Wald test with its F form, which allows for an estimated dispersion."""
    f = test["statistic"] / test["df"]
    return {**test, "f": f, "df_residual": df_residual, "f_p_value": f_p(f, test["df"], df_residual)}


def chi_squared(estimate: Array, covariance: Array) -> ChiSquared:
    """Test whether a vector with this covariance is zero."""
    scale = np.sqrt(np.diag(covariance))
    scaled = estimate / scale
    statistic = float(scaled @ np.linalg.pinv(covariance / np.outer(scale, scale), 1e-14, hermitian=True) @ scaled)
    return ChiSquared(statistic=statistic, df=len(estimate), p_value=chi_squared_p(statistic, len(estimate)))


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
