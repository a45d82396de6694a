"""The coordinator's side of a trace: its limit, and putting the agents' parts together."""

import math

import numpy as np

from abnet.base import limits
from abnet.base.errors import InputError, NetworkError
from abnet.core.protocol.outcome import Outcome
from abnet.core.solver.problem import Problem
from abnet.core.solver.progress_log import TracedRound
from abnet.core.solver.queries import Answers, Exchange, Yielded, intercepted
from abnet.core.solver.run import Run
from abnet.core.trace import Trace, last_traced_round

_USUAL_ROUNDS = 200
"""A run that ends by its tolerance is refused only if its trace has no room for this many rounds."""


def traced(run: Run, problem: Problem, minimisation: Exchange[Outcome]) -> Exchange[Outcome]:
    """Carry on a minimisation, and record the part of the trace that comes with each answer."""
    settings = problem.settings
    names = problem.coordinate_names
    agents = list(run.plan.positions)
    last_round = last_traced_round(settings.traced_every, len(agents), len(names))
    foreseen = min(settings.max_rounds, _USUAL_ROUNDS) if settings.tol else settings.max_rounds
    if foreseen >= last_round + settings.traced_every:
        raise InputError(f"The trace would be too large. {_advice(foreseen, len(agents), len(names))}")
    run.result.trace = Trace(agents=agents, coordinates=names)

    def recording(order: Yielded) -> Exchange[Answers]:
        answers = yield order
        _record(run, answers, len(names))
        return answers

    outcome = yield from intercepted(minimisation, recording)
    if run.result.rounds >= last_round + settings.traced_every:
        run.result.warn(f"The trace ends at round {last_round}. {_advice(run.result.rounds, len(agents), len(names))}")
    return outcome


def _advice(rounds: int, agents: int, dimension: int) -> str:
    steps = last_traced_round(1, agents, dimension)
    fact = f"Its limit is {limits.TRACE_VALUES:,} numbers, and each round has {2 * agents * dimension:,}."
    if steps < 1:
        return f"{fact} No larger K would do, so run without --trace."
    return f"{fact} For {rounds:,} rounds, give a larger K: --trace {math.ceil(rounds / steps)}."


def _record(run: Run, answers: Answers, dimension: int) -> None:
    parts = [answer.traced for answer in answers.values() if answer.traced]
    if not parts:
        return
    rounds = parts[0].rounds
    are_alike = all(part.rounds == rounds and part.iterates.shape == (len(rounds), 2, dimension) for part in parts)
    if len(parts) < len(answers) or not are_alike:
        raise NetworkError("The agents did not all trace the same rounds. Check that they run the same abnet.")
    iterates = np.stack([part.iterates for part in parts], axis=2)
    sent = zip(*(part.sent for part in parts), strict=True)
    run.progress_log.add_to_trace(run.result.id, list(map(TracedRound, rounds, iterates, sent)))
