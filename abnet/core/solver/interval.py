"""Running the rounds from one decision to the next."""

from typing import NamedTuple

import numpy as np

from abnet.base.arrays import Array
from abnet.core.protocol.messages import Grant
from abnet.core.result import SERIES
from abnet.core.solver.problem import Problem
from abnet.core.solver.progress_log import Snapshot
from abnet.core.solver.queries import Answers, Exchange, Progress, curvature_ranges, mean_residuals, totals_of
from abnet.core.solver.run import Run


class Interval(NamedTuple):
    progress: Progress
    last_stretch: Array
    """The residuals that are not recorded yet."""


def run_interval(run: Run, problem: Problem, grant: Grant, snapshot: Snapshot) -> Exchange[Interval]:
    """Carry out a grant, from where the snapshot is. All but the last stretch are recorded here."""
    may_save = run.keeps_checkpoints
    if snapshot.since_decision is not None:  # The agents have done these two already.
        grant = grant.model_copy(update={"last_good": None, "spectrum": None})
    first_order = grant
    while True:
        start = snapshot.round
        end = yield from run.pace.begin_stretch(start, grant.until)
        last_order = grant if end == grant.until else Grant(until=end, save=may_save)
        answers, stretch = yield from _run_stretch(first_order, last_order, start, run.plan.window, snapshot)
        run.pace.end_stretch(end - start)
        overflowed = any(answer.overflowed for answer in answers.values())
        earlier = np.empty((0, len(SERIES))) if snapshot.since_decision is None else snapshot.since_decision
        residuals = np.concatenate([earlier, stretch])
        if end == grant.until:
            break
        may_save &= not overflowed  # A checkpoint does not hold that.
        snapshot.since_decision = residuals
        run.result.rounds = end
        run.progress_log.record(run.result, snapshot if may_save else None, stretch)
        first_order = Grant(until=end)
    ranges = snapshot.curvature_ranges
    snapshot.since_decision = None
    snapshot.curvature_ranges = None
    layout = problem.layout(grant.curvature)._replace(has_point=True)
    totals = (yield from totals_of(answers, layout)) if grant.measure else None
    return Interval(Progress(residuals, overflowed, totals, ranges), stretch)


def _run_stretch(
    opening: Grant, closing: Grant, round: int, window: int | None, snapshot: Snapshot
) -> Exchange[tuple[Answers, Array]]:
    """Run `window` rounds at a time. The first order begins as `opening` does, and the last ends as `closing` does."""
    ends = [*range(round + window, closing.until, window), closing.until] if window else [closing.until]
    residuals: list[Array] = []
    for end in ends:
        order = Grant(until=end) if residuals else opening
        ending = closing if end == closing.until else Grant(until=end)
        answers = yield order.model_copy(
            update={"until": end, "save": ending.save, "measure": ending.measure, "curvature": ending.curvature}
        )
        if order.spectrum:
            snapshot.curvature_ranges = curvature_ranges(answers)
        residuals.append(mean_residuals(answers, end - round))
        round = end
    return answers, np.concatenate(residuals)
