"""Several minimisations in one run, each of which goes on from the one before. Noisy gradients need two."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from abnet.base.arrays import Array
from abnet.core.own_site import MeasureNoise
from abnet.core.protocol.messages import Start
from abnet.core.protocol.outcome import Outcome
from abnet.core.solver.hessians import norm
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import Exchange, ask, mean_curvature, start_at
from abnet.core.solver.run import Run

_NEAR = 1e-3
"""Within this relative error, the noise is what it will be at the optimum. Further off, it may be far greater."""
_SIGMAS = 4.0
"""Noise stays within this many of its standard deviations."""
_NOISE = "the gradients have noise, such as that of single precision or of an inner solver"


class Stages:
    """Solves one problem again and again, as the agents' objectives or the tolerance change."""

    def __init__(self, run: Run, problem: Problem) -> None:
        self.run = run
        self.problem = problem

    def restart_at(self, point: Array) -> Exchange[None]:
        """Have the agents take up their objectives as they now are, at this point."""
        problem = self.problem
        order = Start(coordinates=None, point=point, curvature=problem.curvature)
        start = yield from start_at(order, problem.layout(problem.curvature))
        self.problem = replace(problem, origin=point, start=start, is_warm=problem.is_warm or self.run.is_later_stage)

    def solve(self, tol: float) -> Exchange[Outcome]:
        """Minimise from the last start."""
        settings = self.problem.settings.model_copy(update={"tol": tol})
        outcome = yield from self.run.solver.solve(self.run, replace(self.problem, settings=settings))
        self.run.is_later_stage = True
        return outcome

    @property
    def has_rounds_left(self) -> bool:
        return self.run.first_round < self.problem.settings.max_rounds


def within_the_noise(
    stages: Stages, solve: Callable[[float], Exchange[Outcome]], is_suspected: bool
) -> Exchange[Outcome]:
    """Solve to the tolerance. If noise is suspected, or progress stops, measure the noise and solve to that instead."""
    tol = stages.problem.settings.tol
    is_rough = is_suspected and tol < _NEAR
    outcome = yield from solve(_NEAR if is_rough else tol)
    is_stuck = outcome.status == "round_limit"
    if not (outcome.estimate and (is_rough or is_stuck)):
        return outcome
    if not stages.has_rounds_left:
        message = f"Not converged after {stages.run.result.rounds} rounds. Raise --max-rounds."
        return outcome if is_stuck else outcome._replace(status="round_limit", message=message)

    point = outcome.estimate.point
    noise = _SIGMAS * np.sqrt((yield from ask(MeasureNoise(point=point))))
    yield from stages.restart_at(point)
    problem = stages.problem
    if problem.curvature == "full":
        blur = norm(problem.first_factor @ problem.first_factor.T * noise)
    else:
        blur = norm(noise) / (yield from mean_curvature(problem))
    uncertainty = blur / max(norm(point), problem.traits.floor, 1e-300)
    if is_stuck and not tol < uncertainty < _NEAR:
        return outcome
    stages.problem = replace(problem, noise=noise)
    outcome = yield from solve(min(max(tol, uncertainty), _NEAR))
    if outcome.status != "converged" or uncertainty <= tol:
        return outcome
    return outcome._replace(accuracy=max(outcome.accuracy or 0.0, min(uncertainty, 1.0)), why_inexact=_NOISE)
