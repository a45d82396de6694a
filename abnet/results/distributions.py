"""Tail probabilities of z and t. `df` is None for the normal distribution."""

import math

_Z_975 = 1.959963984540054


def two_sided_p(statistic: float, df: int | None) -> float:
    if df is None:
        return math.erfc(abs(statistic) / math.sqrt(2))
    square = statistic * statistic
    x, rest = df / (df + square), square / (df + square)
    if not (x > 0 and rest > 0):
        return float(x > 0)
    a, b = df / 2, 0.5
    if x < (a + 1) / (a + b + 2):
        return _incomplete_beta(a, b, x, rest)
    return 1 - _incomplete_beta(b, a, rest, x)


def critical_value(df: int | None) -> float:
    """The half-width of a 95% interval, in standard errors."""
    if df is None:
        return _Z_975
    low, high = _Z_975, 13.0
    for _ in range(55):
        middle = (low + high) / 2
        low, high = (middle, high) if two_sided_p(middle, df) > 0.05 else (low, middle)
    return low


def _incomplete_beta(a: float, b: float, x: float, rest: float) -> float:
    """I_x(a, b) by its continued fraction (DLMF 8.17.22), evaluated from the tail. `rest` is 1 - x."""
    fraction = 1.0
    for m in range(200 + 2 * int(math.sqrt(a + b)), -1, -1):
        fraction = 1 - (a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1)) / fraction
        if m:
            fraction = 1 + m * (b - m) * x / ((a + 2 * m - 1) * (a + 2 * m)) / fraction
    log_front = a * math.log(x) + b * math.log(rest) + math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
    return math.exp(log_front) / (a * fraction)
