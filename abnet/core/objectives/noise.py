"""Noise in a gradient, as from single precision or an inner solver. Differences over short steps show it."""

import numpy as np

from abnet.base.arrays import Array
from abnet.core.objectives.differences import Gradient, any_direction

_SHORT_STEPS = (1e-8, 1e-6)
_LONG_STEPS = (1e-4, 1e-3)
"""Of the point's size. Noise makes the slopes over short steps disagree, and curvature those over long ones."""
_DISAGREEMENT = 1e-2
_DOUBLE_ROUNDING = 1e-13
_ENDS = 3e-5 * np.array([-1.0, 1.1])
_GROWTH = 1e3
"""With those ends, a cubic's variance about a parabola grows by far more than this, and that of noise not at all."""
_SPACINGS = 1e-6 * np.array([-3.1, -1.9, -0.7, 0.0, 1.3, 2.3, 2.9])
"""Of the point's size. They are well above the spacing of single precision, and so short that a parabola fits."""


def seems_noisy(gradient: Gradient, x: Array) -> bool:
    """Return whether slopes along a line agree better over long steps than short ones. That takes 3 gradients, or 5."""
    direction = any_direction(len(x)) * max(float(abs(x).max()), 1.0)
    here = gradient(x)

    def disagreement(steps: tuple[float, float]) -> float:
        near, far = ((gradient(x + step * direction) - here) / step for step in steps)
        beyond_rounding = np.linalg.norm(near - far) - _DOUBLE_ROUNDING * np.linalg.norm(here) / steps[0]
        return float(max(beyond_rounding, 0.0) / (np.linalg.norm([near, far]) or 1.0))

    over_short_steps = disagreement(_SHORT_STEPS)
    return over_short_steps > _DISAGREEMENT and disagreement(_LONG_STEPS) < over_short_steps / 10


def noise_variances(gradient: Gradient, x: Array) -> Array:
    """Return the variance of each entry of the gradient, as the lesser along two short lines beside x.

    Noise is everywhere. Kinks meet at x, so that the far line seldom crosses one, and the near line climbs no wall.
    """
    sizes = np.where(x == 0, abs(x).max() or 1.0, abs(x))
    pattern = any_direction(len(x))
    offsets = _SPACINGS.max() * sizes * [100 * np.roll(pattern, 1), -1000 * pattern[::-1]]
    return np.minimum(*(_of_noise_alone(gradient, x + offset, pattern * sizes) for offset in offsets))


def _of_noise_alone(gradient: Gradient, centre: Array, direction: Array) -> Array:
    """Return the variances along a line, unless they grow with its length, as those from curvature do."""
    spacings = np.append(_SPACINGS, _ENDS)
    values = np.array([gradient(centre + spacing * direction) for spacing in spacings])
    short = _about_a_parabola(_SPACINGS, values[: len(_SPACINGS)])
    long = _about_a_parabola(spacings, values)
    return np.where(short > long / _GROWTH, short.clip(max=1e40), 0.0)


def _about_a_parabola(spacings: Array, values: Array) -> Array:
    parabolas = np.vander(spacings / spacings.max(), 3)
    left = values - parabolas @ np.linalg.lstsq(parabolas, np.nan_to_num(values))[0]
    variances = (left**2).sum(axis=0) / (len(spacings) - 3)
    return np.where(variances > (_DOUBLE_ROUNDING * abs(values).max(axis=0)) ** 2, variances, 0.0)
