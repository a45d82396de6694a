"""Choosing the step and the momentum, by racing candidates on a model of the problem.

Near the optimum each direction behaves like a one-dimensional quadratic in which agent i has curvature h_i. The
model is a few such scenarios, made from the range of curvature that each site reports. The method itself runs on
them, with one column for each candidate and scenario, and the candidate whose worst scenario is best wins.
"""

import math
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from abnet.base.errors import ObjectiveError
from abnet.base.records import Array, Record
from abnet.graphs.weights import Weights
from abnet.methods.base import Method
from abnet.steering.stacked import estimates

_CANDIDATES = 40
_GENERATIONS = 7
_FINISH = 1e-7
_CELL_BUDGET = 1.2e8
"""Agents times columns times rounds, over all generations: a couple of seconds."""


class Tuning(Record):
    step_size: float
    momentum: list[float] | None = None
    rate: float
    """The model's decay of the error: it shrinks by exp(-rate) in each round."""


class _Race(NamedTuple):
    errors: Array
    rounds: int


def scenarios(ranges: Array, total: tuple[float, float] | None) -> Array:
    """Curvatures, with a row for each agent and a column for each scenario.

    `ranges` has each site's least, mean and greatest curvature. `total` is the least and greatest of their sum, or
    None if the preconditioner makes that sum 1 in every direction.
    """
    least, mean, greatest = ranges.T
    n = len(mean)
    share = mean / mean.sum() if mean.sum() > 0 else np.full(n, 1 / n)
    cases = 5 if n <= 128 else 1  # Each costs n^2 a round.
    extreme = np.argsort(-greatest, kind="stable")[:cases]
    if total is not None:
        low, high = total
        top = greatest * math.sqrt(high / greatest.sum()) if greatest.sum() > 0 else share * high
        low = max(low, high / 200)
        alone = [np.maximum(np.eye(1, n, i)[0] * greatest[i], share * low) for i in extreme]
        return np.column_stack([1.05 * top, *(share * level for level in np.geomspace(low, high, 4)[:3]), *alone])
    columns = [0.9 * share, 1.1 * share]
    for i, own in [
        *((i, greatest[i]) for i in extreme),
        *((i, least[i]) for i in np.argsort(least - mean)[: cases // 2]),
    ]:
        column = share * max(1 - own, 0.0) / max(1 - share[i], 1e-9)
        column[i] = own if n > 1 else 1.0
        columns.append(column)
    return np.column_stack([column for column in columns if column.sum() > 0.5])


def tune(method: Method, weights: Weights, curvatures: Array, with_momentum: bool) -> Tuning:
    scale = float(curvatures.sum(axis=0).max()) or 1.0
    model = np.round(curvatures / scale, 6)
    try:
        tuning = _search(method, weights.A.tobytes(), weights.B.tobytes(), model.tobytes(), len(model), with_momentum)
    except Exception as error:
        raise ObjectiveError(
            f"Choosing a step for {method.name} raised {type(error).__name__}: {error}. Its functions must also work "
            "on arrays with one row per agent; otherwise give --step-size."
        ) from error
    return tuning.model_copy(update={"step_size": tuning.step_size / scale})


@lru_cache(maxsize=8)
def _search(method: Method, a: bytes, b: bytes, model: bytes, n: int, with_momentum: bool) -> Tuning:
    """A coarse grid of plain steps, then generations drawn around the best few."""
    weights = Weights(np.frombuffer(a).reshape(n, n), np.frombuffer(b).reshape(n, n))
    curvatures = np.frombuffer(model).reshape(n, -1)
    terms = method.momentum_terms * with_momentum
    random = np.random.default_rng(0)
    candidates = np.zeros((_CANDIDATES, 1 + terms))
    candidates[:, 0] = np.linspace(math.log(1e-2 / n**2), math.log(2.0 * n), _CANDIDATES)
    horizon = min(max(400, 8 * n * n), 6000) if n < 200 else 600
    spread = np.diag([0.3] + [0.25] * terms)
    cells = 0.0
    for generation in range(_GENERATIONS if terms else 3):
        race = _race(method, weights, curvatures, candidates, horizon)
        elite = candidates[np.argsort(race.errors, kind="stable")[:6]]
        cells += curvatures.size * _CANDIDATES * race.rounds
        if cells > _CELL_BUDGET and generation:
            break
        noise = random.standard_normal(candidates.shape) @ spread * 0.75**generation
        if generation:
            noise += random.standard_normal((_CANDIDATES, len(elite))) @ (elite - elite[0]) / 3
        candidates = elite[0] + noise
        candidates[0] = elite[0]
    rate = -math.log(min(max(race.errors.min(), 1e-300), 0.9)) / race.rounds
    return Tuning(step_size=math.exp(elite[0, 0]), momentum=elite[0, 1:].tolist() or None, rate=rate)


def _race(method: Method, weights: Weights, curvatures: Array, candidates: Array, horizon: int) -> _Race:
    """Each candidate's worst error, when the first reaches the finish or at the horizon. The optimum is 0."""
    n, count = curvatures.shape
    # The sites' own optima differ, as real ones do. Otherwise a step could look stable for lack of disagreement.
    pull = np.random.default_rng(1).standard_normal((n, count))
    pull = (pull - pull.mean(axis=0)) * curvatures.mean(axis=0)
    h, b = np.tile(curvatures, len(candidates)), np.tile(pull, len(candidates))
    log_step, *momentum = np.repeat(candidates, count, axis=0).T.copy()
    run = estimates(method, weights, lambda x: h * x + b, np.ones_like(h), np.exp(log_step), momentum or None)
    errors, rounds = np.zeros(len(candidates)), 0
    while rounds < horizon:
        # Three rounds in a row, so that an oscillation is not caught at a zero.
        stride = max(6, rounds // 8)
        recent = [abs(x).max(axis=0) for x in islice(run, stride - 3, stride)]
        errors = np.nan_to_num(np.max(recent, axis=0), nan=np.inf).reshape(-1, count).max(axis=1)
        rounds += stride
        if errors.min() < _FINISH:
            break
    return _Race(errors, rounds)
