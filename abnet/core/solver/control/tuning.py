"""Choosing the step and the momentum, by racing candidates on a model of the problem.

Near the optimum each direction behaves like a one-dimensional quadratic in which agent i has curvature h_i. The
model is a few such scenarios, made from the range of curvature that each site reports. The method itself runs on
them, with one column for each candidate and scenario, and the candidate whose worst scenario is best wins.
"""

import math
from collections.abc import Mapping
from functools import lru_cache, partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import ObjectiveError
from abnet.base.records import Record
from abnet.core.graphs.uptime import LinkSchedule
from abnet.core.graphs.weights import Weights
from abnet.core.methods.base import Method
from abnet.core.methods.stacked import Mixing, estimates, mixing_of

MANY_AGENTS = 100
"""From this many agents, a race costs more than the rounds that a finer one would save."""
WORST_CONDITION = 200
"""No step is tuned for a greater ratio of curvatures, since such a race would outlast the rounds that it saves."""
_CANDIDATES = 40
"""With this many in a generation, the first grid has about three steps to an octave."""
_FEWER_CANDIDATES = 12
"""Among many agents a generation has only this many, about one to an octave."""
_GENERATIONS = 7
"""The noise shrinks by a quarter in each generation, so after this many it is finer than the model is true."""
_FINISH = 1e-7
"""A race ends at this error, far enough down for the rate to outweigh the transient."""
_PERIOD = 512
"""A schedule of links is raced on this many of its rounds, repeated, since working each out is slow."""
_PATIENCE = 2
"""Other weights are raced for this multiple of the leader's rounds, by when they have lost."""
_BEHIND = 0.7
"""Weights below this part of the leader's rate are given up. No later generation has been seen to make up for it.
Momentum takes about the root of a rate, so for plain steps the limit is the square of this."""
_CELL_BUDGET = 1.6e7
"""The search ends once agents times columns times rounds reach this, which takes about a second."""


class Tuning(Record):
    """The winner of a race."""

    weights: int = 0
    """Which of the plan's candidates."""
    step_size: float
    momentum: list[float] | None = None
    rate: float
    """The model's decay of the error: it shrinks by exp(-rate) in each round."""


class Given(NamedTuple):
    """What a search may not choose."""

    terms: int
    """How many coefficients of momentum there are."""
    steps: tuple[float, ...] | None = None
    """One for all agents, or one for each."""
    momentum: float | None = None


class _Race(NamedTuple):
    errors: Array
    rounds: int


def scenarios(ranges: Array, total: tuple[float, float] | None) -> Array:
    """Return the model's curvatures, with a row for each agent and a column for each scenario.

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
        low = max(low, high / WORST_CONDITION)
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


def tune(
    method: Method,
    choices: Mapping[int, Weights],
    curvatures: Array,
    given: Given,
    schedule: LinkSchedule | None = None,
) -> Tuning:
    """Return the best weights, step and momentum. Given steps count as a `step_size` of 1 times them.

    The search is quickest if the best weights come first.
    """
    scale = float(curvatures.sum(axis=0).max()) or 1.0
    model = np.round(curvatures / scale, 6)
    given = given._replace(steps=given.steps and tuple(step * scale for step in given.steps))
    frozen = tuple((i, a.tobytes(), b.tobytes()) for i, (a, b) in choices.items())
    try:
        tuning = _best(method, frozen, model.tobytes(), len(model), given, schedule)
    except Exception as error:
        raise ObjectiveError(
            f"Choosing a step for {method.name} raised {type(error).__name__}: {error}. Its functions must also work "
            "on arrays with one row per agent; otherwise give --step-size."
        ) from error
    return tuning.model_copy(update={"step_size": tuning.step_size / scale})


@lru_cache(maxsize=8)
def _best(
    method: Method,
    choices: tuple[tuple[int, bytes, bytes], ...],
    model: bytes,
    n: int,
    given: Given,
    schedule: LinkSchedule | None,
) -> Tuning:
    """Search for each choice of weights in turns, and give up one that is far behind."""
    curvatures = np.frombuffer(model).reshape(n, -1)
    searches = [
        _Search(
            method,
            i,
            mixing_of(Weights(*(np.frombuffer(m).reshape(n, n) for m in matrices)), schedule, _PERIOD),
            curvatures,
            given,
        )
        for i, *matrices in choices
    ]
    for generation in range(1 if given.steps else _GENERATIONS if given.terms and given.momentum is None else 3):
        horizon = min(max(400, 8 * n * n), 6000) if n < 200 else 600
        for search in searches:
            horizon = min(horizon, _PATIENCE * search.advance(generation, horizon))
        searches.sort(key=lambda search: -search.best.rate)
        least_rate = (_BEHIND if generation else _BEHIND**2) * searches[0].best.rate
        searches = [search for search in searches if search.best.rate >= least_rate]
        if generation and searches[0].cells > _CELL_BUDGET:
            break
    return searches[0].best


class _Search:
    """A coarse grid of plain steps, then generations drawn around the best few."""

    def __init__(self, method: Method, index: int, mixing: Mixing, curvatures: Array, given: Given) -> None:
        steps = 1.0 if given.steps is None else np.array(given.steps)[:, None]
        self._race = partial(_race, method, mixing, curvatures, steps)
        self._index = index
        n = len(curvatures)
        count, least, most = (_CANDIDATES, 1e-2 / n**2, 2 * n) if n < MANY_AGENTS else (_FEWER_CANDIDATES, 10 / n**2, n)
        self._random = np.random.default_rng(0)
        is_momentum_free = given.momentum is None
        self._noise_scale = np.diag([0.3] + [0.25 * is_momentum_free] * given.terms)
        self._least_momentum = 0.0 if method.takes_momentum else -math.inf
        if given.steps is None:
            grid = np.linspace(math.log(least), math.log(most), count)
            self._candidates = np.column_stack([grid, np.full((count, given.terms), given.momentum or 0.0)])
        elif given.terms and is_momentum_free:
            self._candidates = np.column_stack([np.zeros(count), np.linspace(0, 1, count, endpoint=False)])
        else:
            self._candidates = np.array([[0.0] + [given.momentum] * given.terms])
        self._size = curvatures.size * len(self._candidates)
        self.cells = 0

    def advance(self, generation: int, horizon: int) -> int:
        """Race one generation and draw the next. Return the rounds that the race took."""
        race = self._race(self._candidates, horizon)
        random = self._random
        elite = self._candidates[np.argsort(race.errors, kind="stable")[:6]]
        rate = -math.log(min(max(race.errors.min(), 1e-300), 0.9)) / race.rounds
        momentum = elite[0, 1:].tolist() or None
        self.best = Tuning(weights=self._index, step_size=math.exp(elite[0, 0]), momentum=momentum, rate=rate)
        self.cells += self._size * race.rounds
        noise = random.standard_normal(self._candidates.shape) @ self._noise_scale * 0.75**generation
        if generation:
            noise += random.standard_normal((len(noise), len(elite))) @ (elite - elite[0]) / 3
        self._candidates = elite[0] + noise
        self._candidates[:, 1:] = self._candidates[:, 1:].clip(self._least_momentum)
        self._candidates[0] = elite[0]
        return race.rounds


def _race(
    method: Method, mixing: Mixing, curvatures: Array, steps: Array | float, candidates: Array, horizon: int
) -> _Race:
    """Return each candidate's worst error, when the first reaches the finish or at the horizon. The optimum is 0."""
    n, count = curvatures.shape
    # The sites' own optima differ, as real ones do. Otherwise a step could look stable for lack of disagreement.
    pull = np.random.default_rng(1).standard_normal((n, count))
    pull = (pull - pull.mean(axis=0)) * curvatures.mean(axis=0)
    h = np.tile(curvatures, len(candidates))
    b = np.tile(pull, len(candidates))
    log_step, *momentum = np.repeat(candidates, count, axis=0).T.copy()
    run = estimates(method, mixing, lambda x: h * x + b, np.ones_like(h), steps * np.exp(log_step), momentum or None)
    errors = np.zeros(len(candidates))
    rounds = 0
    while rounds < horizon:
        # Three rounds in a row, so that an oscillation is not caught at a zero.
        stride = max(6, rounds // 8)
        recent = [abs(x).max(axis=0) for x in islice(run, stride - 3, stride)]
        errors = np.nan_to_num(np.max(recent, axis=0), nan=np.inf).reshape(-1, count).max(axis=1)
        rounds += stride
        if errors.min() < _FINISH:
            break
    return _Race(errors, rounds)
