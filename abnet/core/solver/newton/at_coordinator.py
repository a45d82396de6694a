"""`newton`: the coordinator takes the steps itself, and each counts as a round."""

from abnet.base.arrays import Array
from abnet.base.errors import InputError, plural
from abnet.core.protocol.messages import Mark
from abnet.core.protocol.outcome import Outcome
from abnet.core.result import DISTANCE
from abnet.core.settings import RunSettings
from abnet.core.solver.newton.steps import StepResiduals
from abnet.core.solver.plan import Solver
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import Answers, Exchange, Yielded, intercepted
from abnet.core.solver.run import Run
from abnet.core.solver.splitting import steps_for


class AtCoordinator(Solver):
    """Newton's method on masked totals, which every agent sends straight to the coordinator."""

    name = "newton"
    chooses_its_steps = True

    def check_settings(self, settings: RunSettings, agents: int) -> None:
        if settings.schedule:
            raise InputError(
                "newton uses no edges, so it cannot work on a changing graph. With --link-uptime, use ab or tree."
            )
        super().check_settings(settings, agents)

    def solve(self, run: Run, problem: Problem, start: Array | None = None) -> Exchange[Outcome]:
        """Take the steps. The agents do not count them, so they are told of each round that is to be shown."""
        observer = _Observer(run, problem, start)

        def after_any_pause(order: Yielded) -> Exchange[Answers]:
            yield from observer.mark_new_round()
            yield from run.pace.hold(observer.rounds)
            return (yield order)

        outcome = yield from intercepted(steps_for(problem, observer).solve(start), after_any_pause)
        yield from observer.mark_new_round()
        return outcome._replace(method=self.name)


class _Observer:
    """Records each step as a round."""

    def __init__(self, run: Run, problem: Problem, point: Array | None) -> None:
        self._follows_ab = point is not None
        self.rounds = self._first_round = run.result.rounds if self._follows_ab else run.first_round
        self._marked = self.rounds if self._follows_ab else -1
        self._run = run
        self._latest = StepResiduals(problem, len(run.plan.positions), point)

    def watch(self, step: int, point: Array, gradient: Array, disagreement: float = 0.0) -> bool:
        result = self._run.result
        settings = self._run.plan.settings
        self._latest.move_to(point, gradient, disagreement)
        self.rounds = result.rounds = self._first_round + step
        if settings.reference is not None:
            result.residual = self._latest.row[DISTANCE].item()
        if step or not (self._run.is_later_stage or self._follows_ab):
            self._run.progress_log.record(result, None, self._latest.row[None])
        return self.rounds < settings.max_rounds

    def took(self, steps: int) -> str:
        if self._follows_ab:
            return f"{self.rounds} rounds (AB was too slow, so newton took over at round {self._first_round})"
        return f"{self.rounds} Newton {plural('step', self.rounds)}"

    def mark_new_round(self) -> Exchange[None]:
        if self.rounds > self._marked and self._run.is_watched_at(self.rounds):
            self._marked = self.rounds
            yield Mark(round=self.rounds, is_traced=self._run.is_traced)
