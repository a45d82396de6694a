"""The lead agent. It runs the very solver that the coordinator would, and gets each total by a sweep."""

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import plural
from abnet.base.fixed import from_fixed
from abnet.core.agent.sweeps import Outward, Sweeper
from abnet.core.objectives.coordinates import Coordinates
from abnet.core.protocol import masking
from abnet.core.protocol.frames import Work
from abnet.core.protocol.messages import Answer, Carried, Curvature, Probe, Remainder
from abnet.core.protocol.outcome import Assignment, Outcome
from abnet.core.protocol.totals import Layout
from abnet.core.result import SERIES
from abnet.core.settings import RunSettings
from abnet.core.solver.newton.steps import StepResiduals, out_of_rounds
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import Answers, next_order
from abnet.core.solver.splitting import steps_for

_HEADROOM = 16.0
"""A long total's bounds are guessed as this multiple of the last. Bounds as far below the last lose too many digits."""


class Lead:
    """Solves one problem, as many rounds at a time as the coordinator grants."""

    def __init__(
        self, assignment: Assignment, coordinates: Coordinates, settings: RunSettings, sweeper: Sweeper
    ) -> None:
        problem = Problem(
            assignment.traits,
            coordinates,
            assignment.curvature,
            assignment.origin,
            assignment.start,
            assignment.penalty,
            assignment.has_hessian,
            noise=assignment.noise,
            least_sizes=assignment.least_sizes,
            ties=assignment.ties,
            is_warm=assignment.is_warm,
            settings=settings.model_copy(update={"tol": assignment.tol}),
        )
        self._trees = assignment.trees
        self._settings = settings
        self._sweeper = sweeper
        self._rounds_of_ab = None if assignment.point is None else assignment.round
        self._long_totals = _LongTotals(problem)
        self._latest = StepResiduals(problem, len(self._trees.outward) + 1, assignment.point)
        self._rows: list[Array] = []
        self._next_row = assignment.rounds_seen
        if assignment.residuals is not None:
            self._latest.row = assignment.residuals
        self.rounds = assignment.round
        """The round in which the last sweep ended."""
        self._steps = steps_for(problem, self)
        self._solver = self._steps.solve(assignment.point)
        self._outcome: Outcome | None = None
        self._go_on(None)

    def run_to(self, until: int) -> Work[Answer]:
        """Make the sweeps that end by this round. Answer with each round's residuals, and any outcome."""
        while self._outcome is None:
            answer = self._long_totals.at_hand(self._task)
            if answer is None:
                on_the_edges = self._trees.end_of_sweep(self.rounds, self._settings.schedule) - self.rounds
                end = self.rounds + self._steps.rounds_of(self._task, on_the_edges)
                if end > until:
                    break
                task = self._long_totals.with_guess(self._task)
                answer = yield from self._sweeper.sweep(Outward(task=task, round=end))
                self._long_totals.note(task, answer)
                self._fill_rows(end - 1)
                self.rounds = end
            self._go_on({"all": answer})
        if self._outcome is None and until == self._settings.max_rounds:
            self.rounds = until
            self._outcome = out_of_rounds(self._latest.point, self.took(0))
        last = self.rounds if self._outcome else until
        yield from self._sweeper.sweep(Outward(round=last, is_last=True))
        self._fill_rows(last)
        rows = np.array(self._rows).reshape(-1, len(SERIES))
        self._rows = []
        return Answer(residuals=rows, outcome=self._outcome)

    def watch(self, step: int, point: Array, gradient: Array, disagreement: float = 0.0) -> bool:
        self._latest.move_to(point, gradient, disagreement)
        return True

    def took(self, steps: int) -> str:
        rounds = f"{self.rounds} {plural('round', self.rounds)}"
        if self._rounds_of_ab is None:
            return f"{rounds} on the trees"
        return f"{rounds} (AB was too slow, so the trees took over at round {self._rounds_of_ab})"

    def _go_on(self, answers: Answers | None) -> None:
        """Let the solver go on until it needs another total."""
        try:
            task = next_order(self._solver, answers)
        except StopIteration as end:
            self._outcome = end.value
            return
        assert isinstance(task, Carried)
        self._task = task

    def _fill_rows(self, last_round: int) -> None:
        self._rows += [self._latest.row] * (last_round + 1 - self._next_row)
        self._next_row = max(self._next_row, last_round + 1)


class _LongTotals:
    """Saves the second sweep of a long total, by guessing its bounds from those of the last of its kind."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._last_bounds: dict[Curvature, Array] = {}
        self._second_step: tuple[Layout, Array] | None = None

    def with_guess(self, task: Carried) -> Carried:
        if isinstance(task, Probe) and task.curvature in self._last_bounds:
            return task.model_copy(update={"bounds": _HEADROOM * self._last_bounds[task.curvature]})
        return task

    def note(self, task: Carried, answer: Answer) -> None:
        """Keep the second step that came with a first, if the true bounds show that the guess was good."""
        self._second_step = None
        if not (isinstance(task, Probe) and answer.share and self._problem.layout(task.curvature).is_long):
            return
        layout = self._problem.layout(task.curvature)
        bounds = layout.bounds(from_fixed(masking.unmask([answer.share])))
        self._last_bounds[task.curvature] = bounds
        if not layout.is_matrix:
            self._last_bounds[None] = bounds[:1]  # The gradient's comes first.
        guess = task.bounds
        if guess is not None and answer.fractions and ((bounds <= guess) & (guess <= _HEADROOM**2 * bounds)).all():
            self._second_step = layout, masking.unmask_fractions([answer.fractions]) * layout.units(guess)

    def at_hand(self, task: Carried) -> Answer | None:
        if not (isinstance(task, Remainder) and self._second_step):
            return None
        layout, values = self._second_step
        unmasked = masking.Masks([], [])
        return Answer(fractions=unmasked.hide_fractions(values / layout.units(task.bounds), 0))
