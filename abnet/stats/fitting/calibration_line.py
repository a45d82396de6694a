"""The logistic regression of the outcome on the predicted log odds, by Newton's method on totals."""

import numpy as np

from abnet.base.arrays import Array, Packed
from abnet.core.site import Question
from abnet.core.solver.queries import Exchange, ask
from abnet.stats.models.logistic import MODEL as LOGISTIC
from abnet.stats.site.scored_rows import ScoredRows

_STEPS = 40
_ARRIVED = 1e-9
_LONGEST = 2.0
"""A step changes the log odds of a typical row by at most this much, so that Newton's method cannot run away."""


class LineSums(Question):
    """For each part, the gradient and Hessian of a line with the slope held at 1, and of one with a free slope."""

    parts: list[int]
    centres: list[float]
    lines: Packed
    """For each part: the first line's intercept, and the second line's height at the centre and its slope."""

    def answer(self, opened: ScoredRows) -> Array:
        sums = []
        for part, centre, (intercept, height, slope) in zip(self.parts, self.centres, self.lines, strict=True):
            sample, _, score = opened.part(part)
            held = LOGISTIC.mean(score + intercept)
            x = score - centre
            free = LOGISTIC.mean(height + slope * x)
            residuals = sample.weighted(sample.y - free)
            variances = sample.weighted(free * (1 - free))
            of_held = [sample.total(sample.y - held), sample.total(held * (1 - held))]
            sums.append([*of_held, residuals.sum(), residuals @ x, variances.sum(), variances @ x, variances @ x**2])
        return np.array(sums)


def calibration_lines(parts: list[int], centres: list[float], sds: list[float]) -> Exchange[tuple[Array, Array]]:
    """Return each part's calibration intercept and slope, and their standard errors. NaN is one that does not exist.

    `centres` and `sds` are the mean and the standard deviation of each part's log odds.
    """
    lines = np.zeros((len(parts), 3))
    lines[:, 0] = np.negative(centres)  # Both lines start where the mean row has even odds.
    moves = np.full((len(parts), 2), np.inf)
    variances = np.empty((len(parts), 2))
    for _ in range(_STEPS):
        moving = np.flatnonzero((moves > _ARRIVED).any(axis=1))
        if not len(moving):
            break
        question = LineSums(parts=[parts[j] for j in moving], centres=[centres[j] for j in moving], lines=lines[moving])
        for j, sums in zip(moving, (yield from ask(question)).reshape(-1, 7), strict=True):
            shift = np.clip(sums[0] / sums[1], -_LONGEST, _LONGEST)
            turn = _newton_step(sums[2:4], sums[4:])
            variances[j] = 1 / sums[1], _newton_step(np.array([0.0, 1.0]), sums[4:])[1]
            moves[j] = abs(shift), np.hypot(turn[0], turn[1] * sds[j])
            lines[j] += np.nan_to_num([shift, *(turn * min(1.0, _LONGEST / moves[j, 1]))])
    return np.where(moves <= _ARRIVED, lines[:, [0, 2]], np.nan), np.sqrt(variances)


def _newton_step(gradient: Array, hessian: Array) -> Array:
    """Solve a 2 by 2 system, given the upper triangle. The step is NaN if the predictions do not vary."""
    a, b, c = hessian
    determinant = a * c - b * b
    if not determinant > 1e-12 * a * max(c, a * 1e-6):
        return np.full(2, np.nan)
    return np.array([c * gradient[0] - b * gradient[1], a * gradient[1] - b * gradient[0]]) / determinant
