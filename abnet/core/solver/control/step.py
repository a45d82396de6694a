"""The automatic step: the tuned one, damped after trouble and restored once that is behind."""

import numpy as np

from abnet.base.arrays import Array, Packed
from abnet.base.records import Record
from abnet.core.solver.control.schedule import paced
from abnet.core.solver.control.tuning import MANY_AGENTS, Given, Tuning, scenarios, tune
from abnet.core.solver.plan import Plan
from abnet.core.solver.problem import Problem

_LEAST_DAMPING = 2.0**-40
"""A step that must be this much shorter than the tuned one means that the objective is not convex."""
_LEAST = 0.4
"""The eigenvalues of a matrix over its own diagonal have the mean 1, and sparse columns seldom take them below this.
Where they do, automatic AB is slow and the trees take over."""
_RETUNE = 0.15
"""A relative change of the sites' curvatures by this much is worth a new search, which itself allows for 10%."""
_RETUNE_MANY = 0.5
"""Among many agents a search costs more, and one site's curvature matters less."""


class StepSize(Record):
    """The tuned step, and by how much it is damped."""

    tuning: Tuning
    ranges: Packed
    """The sites' curvatures that the tuning was made for."""

    damping: float = 1.0
    """Halved by each step back."""
    successes: int = 0
    """Good decisions since the last step back. Every `successes_needed` of them double the damping again."""
    successes_needed: int = 2

    @property
    def value(self) -> float:
        return self.tuning.step_size * self.damping

    def shorten(self) -> bool:
        """Halve the step, or return False if there is no shorter one to try.

        Each relapse doubles the wait for a longer one.
        """
        if self.damping < _LEAST_DAMPING:
            return False
        self.damping /= 2
        self.successes_needed *= 2 if self.successes else 1
        self.successes = 0
        return True

    def lengthen(self) -> None:
        """Count a good decision towards a longer step, since the trouble may now be behind."""
        if self.damping < 1:
            self.successes += 1
            if self.successes % self.successes_needed == 0:
                self.damping *= 2

    def is_stale(self, ranges: Array, has_momentum: bool) -> bool:
        moved = abs(ranges[:, 2] - self.ranges[:, 2]).max() / max(self.ranges[:, 2].max(), 1e-300)
        worth = _RETUNE if len(ranges) < MANY_AGENTS else _RETUNE_MANY
        return bool(moved > worth or (has_momentum and self.damping == 1 and not self.tuning.momentum))


def tuning_for(plan: Plan, problem: Problem, ranges: Array, damping: float, weights: int | None = None) -> Tuning:
    """Tune the step for the weights that are in use, or else for the best of the candidates."""
    settings = plan.settings
    total = None
    is_preconditioned = settings.precondition == "auto"
    if problem.curvature == "diagonal":
        is_smooth_model = problem.traits.is_likelihood and not problem.penalty
        least = _LEAST if is_smooth_model and plan.solver.may_use_trees else 0.0
        total = min(least, float(ranges[:, 2].sum())), float(ranges[:, 2].sum())
    elif not is_preconditioned:
        spectrum = np.linalg.eigvalsh(problem.start.curvature)
        total = max(spectrum[0].item(), 0.0), spectrum[-1].item()
    if total is not None and not total[1] > 0:
        total = 1.0, 1.0
    is_thin = plan.graph.diameter**2 > len(plan.positions)  # Rooted weights, which come last, are then likely to win.
    candidates = list(enumerate(plan.candidates))[:: -1 if is_thin else 1]
    choices = {i: choice for i, choice in candidates if weights in (None, i)}
    steps = None if plan.step_size is None else tuple(np.atleast_1d(plan.step_size).tolist())
    may_add_momentum = plan.method.takes_momentum or (steps is None and is_preconditioned and not settings.step_decay)
    terms = plan.method.momentum_terms if settings.momentum is not None or (may_add_momentum and damping == 1) else 0
    given = Given(terms, steps, settings.momentum)
    tuning = tune(plan.method, choices, scenarios(ranges, total), given, settings.schedule)
    return paced(plan).model_copy(update={"weights": tuning.weights, "momentum": tuning.momentum}) if steps else tuning
