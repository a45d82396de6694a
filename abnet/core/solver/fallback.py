"""The default solver: AB, and Newton's method from where AB has got to if that is too slow."""

from abnet.base.arrays import Array
from abnet.core.protocol.outcome import Outcome
from abnet.core.solver.control.schedule import Allowance
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import Exchange
from abnet.core.solver.rounds import InRounds, grant_rounds
from abnet.core.solver.run import Run
from abnet.core.solver.trees import on_totals

_SWEEPS = {"full": 8, "diagonal": 25}
"""The trees need about this many sweeps with a whole Hessian, and with a diagonal that serves AB well."""
_SEVERAL = 3
_FEW_ROUNDS = 300
"""A run that is predicted to end within this many rounds is left to AB, however short the trees are."""


class Fallback(InRounds):
    """Allows AB several times the rounds that the trees would need."""

    may_use_trees = True
    chooses_its_steps = True

    def solve(self, run: Run, problem: Problem, start: Array | None = None) -> Exchange[Outcome]:
        """Solve by AB, or else by the solver that takes over. After a crash, AB's last checkpoint leads there again."""
        rounds = grant_rounds(run, problem, _allowance(run, problem))
        # The totals of a wide problem are as long as its messages, so they too keep off the coordinator.
        outcome = yield from (on_totals(run).carry(run, rounds) if problem.curvature == "diagonal" else rounds)
        return (yield from _take_over(run, problem, outcome)) if outcome.is_too_slow else outcome


def _allowance(run: Run, problem: Problem) -> Allowance:
    if problem.traits.moves:
        return Allowance()
    round_trip = run.plan.trees.end_of_sweep(0, problem.settings.schedule)
    rounds = max(_SEVERAL * _SWEEPS[problem.curvature] * round_trip, _FEW_ROUNDS)
    return Allowance(rounds, may_speed_up=problem.curvature == "full")


def _take_over(run: Run, problem: Problem, outcome: Outcome) -> Exchange[Outcome]:
    """Give the rest of the run to the trees, or to the coordinator if some site will follow no lead."""
    run.solver = on_totals(run)
    return run.solver.solve(run, problem, outcome.best_point)
