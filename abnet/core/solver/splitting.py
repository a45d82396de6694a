"""Douglas-Rachford splitting, with a step for each tie and Anderson acceleration.

Each term has a copy z of the ties' entries that it uses. With means taken over the copies of an entry,

    x = prox(z),    slope = (z - x) / step,    r = mean(x) - step mean(slope) - x,    z+ = z + r.

At a solution the copies agree and their slopes sum to 0. An iteration takes one local solve and one total, from which
the inner products of the r's follow too. `split_site.py` has an agent's side, and `split_steps.py` the steps.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import listed, plural, quoted
from abnet.core.protocol.messages import Ask
from abnet.core.protocol.outcome import Evidence, Outcome
from abnet.core.solver import verdict
from abnet.core.solver.newton.steps import NewtonSteps, Observer
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import SMALL, Exchange, ask
from abnet.core.solver.split_steps import WAIT, Squares, StepControl
from abnet.core.solver.split_trial import Trial
from abnet.core.split_site import Iterate, Recede, Separate, TrySteps

_MEMORY = 50
_RIDGE = 1e-9
"""This part of the moves' sizes keeps Anderson's weights bounded where the residual hardly changes."""
_LOCAL_ERROR = 1e-10
"""The part of a cost, and the size of a mismatch, that a local solver cannot resolve."""
_PATIENCE = 1000
"""A run is stuck after this many iterations, and three times all before, without halving its error."""
_PUSH = 1e6
"""To find ties that cannot be met, the plans are pushed by this multiple of their sizes."""
_RUNAWAY = 10.0
"""Whenever some tie's values have grown by this factor, the total cost may have no minimum."""


class _Totals(NamedTuple):
    """What one solve at every agent has given. The sums of squares are over each entry's copies."""

    mean: Array
    mean_slope: Array
    apart: Array
    """The squares of the copies around their mean."""
    slope_squares: Array
    cost_size: float = 0.0
    cost: float = 0.0
    could_cost_less: bool = True
    """If no agent's plan could, then all that is left is to meet the ties, whatever the prices."""


class _Anderson:
    """The inner products of the last residuals, and the mix of their plain steps that should leave the least."""

    def __init__(self) -> None:
        self.gram = np.empty((0, 0))
        self.mean_slopes: list[Array] = []
        self._moves: list[float] = []

    def add(self, products: Array, square: float, mean_slope: Array, move: float) -> None:
        self.gram = np.block([[self.gram, products[:, None]], [products, square]])
        self.mean_slopes.append(mean_slope)
        self._moves.append(move)

    @property
    def has_grown(self) -> bool:
        return len(self.gram) > 1 and self.gram[-1, -1] > (1 + 2e-4) * self.gram[-2, -2]

    def remember(self, kept: list[int]) -> list[float]:
        """Forget all but these solves, and return the weight of each but the last."""
        self.gram = self.gram[np.ix_(kept, kept)]
        self.mean_slopes = [self.mean_slopes[k] for k in kept]
        self._moves = [self._moves[k] for k in kept]
        differences = np.diff(np.eye(len(kept)), axis=0)
        changes = differences @ self.gram @ differences.T
        ridge = _RIDGE * (sum(self._moves[1:]) + np.trace(changes)) + 1e-300
        mix = np.linalg.solve(changes + ridge * np.eye(len(changes)), differences @ self.gram[-1])
        weights: list[float] = (-mix @ differences)[:-1].tolist()
        return weights


class SplittingSteps:
    """Runs the iteration on totals, at the lead agent or at the coordinator."""

    def __init__(self, problem: Problem, observer: Observer) -> None:
        ties = problem.ties
        assert ties is not None and ties.copies is not None
        self._problem = problem
        self._observer = observer
        self._ties = ties
        self._copies = ties.copies
        self._control = StepControl(ties, problem.is_warm)
        self._is_equal = ties.is_of_kind("equal")
        self._anderson = _Anderson()
        self._largest = np.zeros((2, len(ties.ties)))
        """The largest sizes that each tie's values and prices have had."""
        self._noisy_steps = 0
        self._values_before = np.full(ties.size, np.inf)

    @staticmethod
    def rounds_of(task: object, on_the_edges: int) -> int:
        """Return the rounds that a sweep counts as. A round is one iteration, however deep the trees are."""
        return int(isinstance(task, Ask) and task.question == Iterate.__name__)

    def solve(self, start: Array | None = None) -> Exchange[Outcome]:
        """Iterate until the ties are met, or cannot be, or the rounds are spent."""
        problem = self._problem
        tol = problem.settings.tol
        order = Iterate(mean=problem.origin, mean_slope=np.zeros_like(problem.origin), steps=self._control.steps)
        self._observer.watch(0, problem.origin, np.zeros_like(problem.origin))
        best = Outcome(accuracy=math.inf)
        halved = 0, math.inf
        next_test = 2 * WAIT
        count = 0
        while True:
            totals = yield from self._iterate(order)
            count += 1
            mismatches, error = self._errors(totals)
            is_best = error <= (best.accuracy or 0.0)
            best = Outcome(accuracy=error, best_point=totals.mean) if is_best else best
            best = best._replace(last_is_best=is_best)
            halved = (count, error) if error < halved[1] / 2 else halved
            self._observer.watch(count, totals.mean, self._copies * totals.mean_slope, math.sqrt(totals.apart.sum()))
            is_out_of_rounds = count >= problem.settings.max_rounds
            is_noise = self._noisy_steps > 2 and (best.accuracy or 0.0) < SMALL**2
            is_stuck = tol > 0 and (is_noise or count > 4 * halved[0] + _PATIENCE)
            if (tol and error <= tol) or is_stuck or is_out_of_rounds:
                least_error = max(best.accuracy or 0.0, min(tol, _LOCAL_ERROR))
                if not (yield from self._is_held_back(totals, max(tol, least_error))):
                    evidence = verdict.of_residuals(least_error, tol, is_noise)
                    return self._stopped(best, evidence, count, is_out_of_rounds)
                if is_out_of_rounds:
                    return self._stopped(best, Evidence(False, None), count, is_out_of_rounds)
                best = best._replace(accuracy=math.inf)
                halved = count, math.inf
                order = self._restart(totals, was_best=is_best)
                continue
            if count >= next_test:
                next_test = 2 * count
                is_stalled = count > halved[0] + WAIT or mismatches.max() > SMALL**0.5
                broken = (yield from self._ties_that_cannot_be_met(totals)) if is_stalled else []
                if broken:
                    return self._infeasible(totals, broken, count)
            if count >= WAIT and (yield from self._falls_for_ever(totals)):
                evidence = Evidence(False, None, falls_for_ever=True)
                return Outcome(best_point=totals.mean, evidence=evidence, took=_in_words(count), last_is_best=True)
            order = self._next_order(totals, was_plain=not order.weights, was_best=is_best)

    def _iterate(self, order: Iterate) -> Exchange[_Totals]:
        size = self._ties.size
        sums = yield from ask(order)
        cost_size, cost, above_least, move, *products = sums[4 * size :]
        copies = self._copies
        offset, mean_slope, apart, slope_squares = self._means(sums[: 4 * size])
        shift = offset - self._control.steps * mean_slope
        of_means = np.array([-shift @ (copies * earlier) for earlier in self._anderson.mean_slopes])
        square = float((apart / self._control.steps + copies * self._control.steps * mean_slope**2).sum())
        self._anderson.add(of_means - products, square, mean_slope, move)
        return _Totals(order.mean + offset, mean_slope, apart, slope_squares, cost_size, cost, above_least > 0)

    def _means(self, moments: Array) -> tuple[Array, Array, Array, Array]:
        """Return the copies' mean offset and mean slope, their squares around that mean, and their slopes' squares."""
        offsets, offset_squares, slopes, slope_squares = moments.reshape(4, -1)
        offset = offsets / self._copies
        return offset, slopes / self._copies, (offset_squares - self._copies * offset**2).clip(0.0), slope_squares

    def _squares(self, totals: _Totals) -> Squares:
        """Sort the sums by their meaning. The copies of an `equal` tie are values, and those of the others prices."""
        of_copies = totals.apart, totals.apart + self._copies * totals.mean**2
        of_slopes = self._copies * totals.mean_slope**2, totals.slope_squares
        squares = Squares(*np.where(self._is_equal, [*of_copies, *of_slopes], [*of_slopes, *of_copies]))
        is_unused = self._control.is_noise(np.sqrt(squares.values))
        is_free = self._control.is_price_noise(np.sqrt(squares.prices))
        return squares._replace(mismatch=squares.mismatch * ~is_unused, disagreement=squares.disagreement * ~is_free)

    def _by_tie(self, totals: _Totals) -> Array:
        """Return for each tie the norms of its mismatch and its values, and of its prices' disagreement and size."""
        return np.sqrt([np.bincount(self._ties.owners, part) for part in self._squares(totals)])

    def _errors(self, totals: _Totals) -> tuple[Array, float]:
        """Return each tie's relative mismatch, and the largest relative error of the ties, the prices and the cost.

        A value or a price that is 0 at the answer is judged by a part of what it has been.
        """
        mismatch, values, disagreement, prices = self._by_tie(totals)
        self._largest = np.maximum(self._largest, [values, prices])
        value_scales, price_scales = np.maximum([values, prices], SMALL * self._largest).clip(1e-300)
        mismatches = np.where(
            mismatch > _LOCAL_ERROR * np.minimum(1, 1e3 * value_scales.max()), mismatch / value_scales, 0.0
        )
        if not totals.could_cost_less:
            return mismatches, float(mismatches.max())
        at_stake = self._at_stake(values, prices)
        worth = disagreement * value_scales
        is_resolved = worth > _LOCAL_ERROR * (totals.cost_size or 1.0)
        of_prices = np.minimum(disagreement / price_scales, worth / max(at_stake, 1e-300)) * is_resolved
        is_unmet = ~self._is_equal & (mismatches > 0)[self._ties.owners]
        unpaid = abs(self._copies @ (totals.mean * totals.mean_slope * is_unmet))
        of_cost = unpaid / max(abs(totals.cost), SMALL * (at_stake + totals.cost_size)) if totals.cost_size else 0.0
        return mismatches, float(max(mismatches.max(), of_prices.max(), of_cost / 10))

    def _at_stake(self, values: Array, prices: Array) -> float:
        """Return what the ties' values are worth. Where nothing is traded in the end, what once was sets a floor."""
        return float(np.maximum(values, SMALL**2 * self._largest[0]) @ prices)

    def _is_held_back(self, totals: _Totals, claimed: float) -> Exchange[bool]:
        """Return whether a wrong step holds some tie back by more than the claimed error, and if so mend that step."""
        ties = self._ties
        if claimed > SMALL:
            return False
        _, values, _, prices = self._by_tie(totals)
        money = max(self._at_stake(values, prices), SMALL * totals.cost_size)
        mismatch, values, disagreement, prices = np.sqrt([ties.group_sums(part) for part in self._squares(totals)])
        value_scales, price_scales = np.maximum([values, prices], SMALL * self._largest[:, ties.owners])
        disagreement *= (disagreement > claimed * prices) & totals.could_cost_less
        mismatch *= mismatch > np.maximum(claimed * values, _LOCAL_ERROR)
        worth = ties.group_means(np.maximum(disagreement * value_scales, mismatch * price_scales)).clip(money)
        gain = 10 * np.maximum(claimed * worth, _LOCAL_ERROR * totals.cost_size).clip(1e-100)

        trial = Trial(ties, self._control.stiffness, partial(self._try, totals))
        is_stiff = yield from trial.held_by_stiffness(disagreement, gain)
        is_slack = yield from trial.held_by_slackness(mismatch, gain)
        if not (is_stiff | is_slack).any():
            return False
        self._control.leap(
            is_stiff | is_slack, np.where(is_stiff, 10 * money / prices.clip(1e-100), values), 10 * money
        )
        self._largest[:] = 0.0
        self._noisy_steps = 0
        return True

    def _try(self, totals: _Totals, stiffness: Array) -> Exchange[Squares]:
        order = TrySteps(mean=totals.mean, mean_slope=totals.mean_slope, steps=self._control.steps_of(stiffness))
        return self._squares(_Totals(*self._means((yield from ask(order)))))

    def _next_order(self, totals: _Totals, was_plain: bool, was_best: bool) -> Iterate:
        order = Iterate(mean=totals.mean, mean_slope=totals.mean_slope, was_best=was_best)
        anderson = self._anderson
        count = len(anderson.gram)
        if anderson.has_grown and not was_plain:
            order.remembered = [count - 2]
        elif self._control.has_changed(self._squares(totals), totals.cost_size, totals.could_cost_less):
            return self._restart(totals, was_best)
        else:
            self._noisy_steps += anderson.has_grown  # Only an inexact solve lets a plain step make things worse.
            order.remembered = list(range(count))[-_MEMORY - 1 :]
        order.weights = anderson.remember(order.remembered)
        return order

    def _restart(self, totals: _Totals, was_best: bool) -> Iterate:
        """Return the order that brings new steps, with which the history begins again."""
        self._anderson = _Anderson()
        return Iterate(mean=totals.mean, mean_slope=totals.mean_slope, was_best=was_best, steps=self._control.steps)

    def _value_scales(self, totals: _Totals) -> Array:
        _, values, _, _ = self._by_tie(totals)
        scales = np.maximum(values, _LOCAL_ERROR * self._largest[0].max() + 1e-100)[self._ties.owners]
        return np.sqrt(self._ties.group_means(scales**2))

    def _falls_for_ever(self, totals: _Totals) -> Exchange[bool]:
        """Return whether the values are running away, on a way that every agent can follow for ever at a gain."""
        values = np.sqrt(self._squares(totals).values)
        before = self._values_before = np.where(np.isinf(self._values_before), values, self._values_before)
        if not (self._ties.group_sums(values) > _RUNAWAY * self._ties.group_sums(before)).any():
            return False
        self._values_before = np.maximum(values, before)
        _, sizes, _, prices = self._by_tie(totals)
        at_stake = float(sizes @ prices) + totals.cost_size + 1e-100
        order = Recede(
            mean=totals.mean,
            mean_slope=totals.mean_slope,
            has_grown=(values > math.sqrt(_RUNAWAY) * before).astype(np.float64),
            scales=self._value_scales(totals),
            push=_PUSH**2 * at_stake,
        )
        cost, missed = yield from ask(order)
        return verdict.is_way_down(-cost / at_stake, math.sqrt(missed))

    def _ties_that_cannot_be_met(self, totals: _Totals) -> Exchange[list[str]]:
        """Return the ties in which a plane parts all that the agents can do from all that meets the ties."""
        scales = self._value_scales(totals)
        growth = -self._control.steps * totals.mean_slope
        growth = np.where(self._ties.is_of_kind("limit"), growth.clip(0.0), growth)
        weights = np.where(self._is_equal, 1 / self._control.steps, growth)
        squares = np.where(self._is_equal, totals.apart, self._copies) * (weights * scales) ** 2
        length = math.sqrt(squares.sum())
        if not length:
            return []
        order = Separate(mean=totals.mean, weights=weights / length, scales=scales, push=_PUSH)
        gap, normal_square, tilt_square = yield from ask(order)
        normal = math.sqrt(max(normal_square, 1.0))
        if not verdict.is_separated(gap / normal, math.sqrt(tilt_square) / normal):
            return []
        shares = np.sqrt(np.bincount(self._ties.owners, squares)) / length
        return [tie.name for tie, share in zip(self._ties.ties, shares, strict=True) if share > SMALL]

    def _infeasible(self, totals: _Totals, broken: list[str], count: int) -> Outcome:
        names = list(map(quoted, broken))
        message = f"No plans within the agents' own constraints meet the {plural('tie', len(names))} {listed(names)}."
        evidence = Evidence(False, None, is_infeasible=True)
        return Outcome(
            message=message, best_point=totals.mean, evidence=evidence, took=_in_words(count), last_is_best=True
        )

    def _stopped(self, best: Outcome, evidence: Evidence, count: int, is_out_of_rounds: bool) -> Outcome:
        advice = (
            "Raise --max-rounds." if is_out_of_rounds else "Raise --tol, or check that the total cost has a minimum."
        )
        message = f"Each agent keeps its best plan so far. {advice}"
        return best._replace(
            evidence=evidence, took=_in_words(count), message=message, is_out_of_rounds=is_out_of_rounds
        )


def steps_for(problem: Problem, observer: Observer) -> NewtonSteps | SplittingSteps:
    """Return the iteration that solves a problem on totals."""
    return SplittingSteps(problem, observer) if problem.ties else NewtonSteps(problem, observer)


def _in_words(count: int) -> str:
    return f"{count} {plural('round', count)} of split"
