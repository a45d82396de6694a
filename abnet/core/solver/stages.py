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
from abnet.core.solver.queries import SMALL, Exchange, ask, mean_curvature, start_at
from abnet.core.solver.run import Run
from abnet.core.solver.verdict import with_evidence

_SIGMAS = 4.0
"""Noise stays within this many of its standard deviations."""


class Stages:
    """Solves one problem again and again, as the agents' objectives or the tolerance change."""

    def __init__(self, run: Run, problem: Problem) -> None:
        self.run = run
        self.problem = problem

    def restart_at(self, point: Array) -> Exchange[None]:
        """Have the agents take up their objectives as they now are, at this point."""
        problem = self.problem
        order = Start(coordinates=problem.coordinates, point=point, curvature=problem.curvature)
        start = yield from start_at(order, problem.layout(problem.curvature))
        self.problem = replace(problem, origin=point, start=start, is_warm=problem.is_warm or self.run.is_later_stage)

    def solve(self, tol: float) -> Exchange[Outcome]:
        """Minimise from the last start."""
        settings = self.problem.settings.model_copy(update={"tol": tol})
        problem = replace(self.problem, settings=settings)
        outcome = yield from self.run.solver.solve(self.run, problem)
        outcome = yield from self.run.solver.carry(self.run, with_evidence(problem, outcome))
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
    is_rough = is_suspected and tol < SMALL  # Further from the optimum, the noise may be far greater than there.
    outcome = yield from solve(SMALL if is_rough else tol)
    point = outcome.point
    evidence = outcome.evidence
    if point is None or evidence is None or evidence.falls_for_ever or evidence.is_infeasible:
        return outcome
    if not evidence.is_optimal and evidence.doubt == "rounding":
        return outcome  # A new start out there would forget the slope that led to it.
    is_doubtful = not (evidence.is_optimal and evidence.is_smooth)  # Noise can put 0 in the hull of the gradients.
    if not (is_rough or is_doubtful) or stages.problem.traits.moves:
        return outcome
    if not stages.has_rounds_left:
        unproven = evidence._replace(is_optimal=False)
        return outcome._replace(
            evidence=unproven, message=outcome.message or "Raise --max-rounds.", is_out_of_rounds=True
        )

    noise = _SIGMAS * np.sqrt((yield from ask(MeasureNoise(point=point))))
    if not (is_rough or noise.any()):
        return outcome
    yield from stages.restart_at(point)
    problem = stages.problem
    if problem.curvature == "full":
        blur = np.linalg.norm(problem.first_factor @ problem.first_factor.T * noise, axis=1)
    else:
        blur = noise / (yield from mean_curvature(problem))
    size = max(norm(point), problem.traits.floor, 1e-300)
    uncertainty = norm(blur) / size
    worst = max(uncertainty, float((blur / (size if evidence.scales is None else evidence.scales)).max()))
    is_noisy = worst > SMALL * tol
    if not (is_rough or worst > tol):
        return outcome
    if is_noisy and is_doubtful:
        yield from ask(MeasureNoise(point=point, is_believed=True))
        yield from stages.restart_at(point)
    stages.problem = replace(stages.problem, noise=noise if is_noisy else None)
    outcome = yield from solve(min(max(tol, uncertainty), SMALL))
    evidence = outcome.evidence
    if evidence is None or worst <= tol:
        return outcome
    error = None
    if evidence.error is not None:
        error = max(evidence.error, uncertainty)
    elif evidence.is_optimal:  # No error is measured at a wide point, so only the noise is known.
        error = worst
    return outcome._replace(evidence=evidence._replace(error=error, doubt="noise"))
