"""Several minimisations in one run. Each goes on from the answer and the rounds of the one before."""

from dataclasses import replace

from abnet.base.arrays import Array
from abnet.core.protocol.messages import Start
from abnet.core.protocol.outcome import Outcome
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import Exchange, start_at
from abnet.core.solver.run import Run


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
