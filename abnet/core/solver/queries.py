"""Asking all agents something.

An *exchange* is a generator that yields an order and is resumed with every agent's answer, from which it gets a total.
The solver and the analyses are written as exchanges, so they have no sockets or clock, and `yield from` nests them.
"""

from collections.abc import Callable, Generator, Mapping
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from abnet.base import limits
from abnet.base.arrays import Array
from abnet.base.errors import NetworkError
from abnet.base.fixed import STEEPEST, Fixed, from_fixed
from abnet.core.objectives.differences import any_direction
from abnet.core.protocol import masking
from abnet.core.protocol.messages import Answer, Ask, Curvature, Probe, Remainder, Slopes, Start, Task, Widen
from abnet.core.protocol.totals import Layout, Totals
from abnet.core.result import SERIES
from abnet.core.site import Question
from abnet.core.solver.hessians import norm
from abnet.core.solver.problem import Problem

ROUNDING = 4 * float(np.finfo(np.float64).eps)
"""A sum's rounding is taken to be this part of the sizes of its terms."""
SMALL = 1e-3
"""A part that is negligible beside the whole, and the largest relative error that an answer may have to rounding."""


class Hold(NamedTuple):
    """Stands for an order where a run is paused. It goes to nobody, and has no answers."""

    round: int


T = TypeVar("T")
Answers = dict[str, Answer]
Yielded = Task | Mapping[str, Task] | Hold
"""One order for all agents, one for each, or none while the run is paused."""
Exchange = Generator[Yielded, Answers, T]


class Progress(NamedTuple):
    """What the rounds between two decisions gave."""

    residuals: Array
    overflowed: bool
    totals: Totals | None
    curvature_ranges: Array | None


def next_order(exchange: Exchange[T], answers: Answers | None) -> Yielded:
    """Start an exchange, or resume it with some answers. Its end is a StopIteration, which holds its value."""
    return next(exchange) if answers is None else exchange.send(answers)


def intercepted(exchange: Exchange[T], pass_on: Callable[[Yielded], Exchange[Answers]]) -> Exchange[T]:
    """Carry on an exchange, but let `pass_on` get the answers to each of its orders."""
    answers = None
    while True:
        try:
            order = next_order(exchange, answers)
        except StopIteration as end:
            value: T = end.value
            return value
        answers = yield from pass_on(order)


def _shares(answers: Answers) -> list[bytes]:
    return [answer.share or b"" for answer in answers.values()]


def exact_total(answers: Answers) -> Exchange[Fixed]:
    """Unmask the total in some answers. If their shares are narrow and that is not enough, ask for the whole."""
    if any(answer.is_narrow for answer in answers.values()):
        total = masking.unmask_narrow(_shares(answers))
        if total is not None:
            return total
        answers = yield Widen()
    return masking.unmask(_shares(answers))


def ask_exactly(question: Question) -> Exchange[Fixed]:
    """Return the total of the sites' answers, in fixed point."""
    answers = yield _as_task(question, is_of_floats=False)
    return (yield from exact_total(answers))


def ask(question: Question) -> Exchange[Array]:
    """Return the total of the sites' answers, as a flat array."""
    answers = yield _as_task(question, is_of_floats=not question.is_count)
    if question.is_count:
        return masking.unmask_counts(_shares(answers))
    return from_fixed((yield from exact_total(answers)))


def _as_task(question: Question, is_of_floats: bool) -> Ask:
    return Ask(
        question=type(question).__name__,
        fields=question.model_dump_json(),
        grows_with_model=question.grows_with_model,
        is_of_floats=is_of_floats,
    )


def totals_of(answers: Answers, layout: Layout) -> Exchange[Totals | None]:
    """Unmask the totals in some answers, asking for their second step if they are long.

    Return None if some agent's numbers overflowed.
    """
    if any(answer.overflowed for answer in answers.values()):
        return None
    first = from_fixed((yield from exact_total(answers)))
    second = np.empty(0)
    if layout.is_long:
        rest = yield Remainder(bounds=layout.bounds(first))
        second = masking.unmask_fractions([answer.fractions or b"" for answer in rest.values()])
        second *= layout.units(layout.bounds(first))
    return layout.join(first, second)


def mean_residuals(answers: Answers, rounds: int) -> Array:
    """Return the agents' mean residuals, with a row for each round."""
    total = np.zeros((rounds, len(SERIES)))
    for name, answer in answers.items():
        if answer.residuals is None or answer.residuals.shape != total.shape:
            raise NetworkError(f"Agent {name} did not report the residuals of every round.")
        total += answer.residuals
    return total / len(answers)


def curvature_ranges(answers: Answers) -> Array:
    return np.array([answer.curvature_range for answer in answers.values()])


def start_at(order: Start, layout: Layout) -> Exchange[Totals]:
    """Have the agents take up a problem, and return the totals at its start."""
    totals = yield from totals_of((yield order), layout)
    if totals is None:
        raise NetworkError("An agent gave no totals for round 0.")
    return totals


def curvature_for(dimension: int) -> Literal["full", "diagonal"]:
    return "full" if dimension <= limits.DENSE_DIMENSION else "diagonal"


def probe(
    problem: Problem, point: Array, kind: Curvature, direction: Array | None = None, basis: Array | None = None
) -> Exchange[tuple[Totals | None, float]]:
    """Ask for the totals at a point. The greatest distance of an agent from that point comes with them."""
    answers = yield Probe(point=point, curvature=kind, direction=direction, basis=basis)
    totals = yield from totals_of(answers, problem.layout(kind))
    return totals, max(answer.distance for answer in answers.values())


def mean_curvature(problem: Problem) -> Exchange[float]:
    """Return an objective's mean curvature at its start, or where it has none, one that suits its slope."""
    gradient = problem.start.gradient
    size = max(norm(problem.origin), 1.0)
    if problem.curvature == "full":
        curvature = float(np.diag(problem.start.curvature).mean())
    else:
        step = SMALL * size * any_direction(len(gradient)) / len(gradient) ** 0.5
        there, _ = yield from probe(problem, problem.origin + step, None)
        curvature = norm(there.gradient - gradient) / norm(step) if there else 0.0
    return max(curvature, SMALL * norm(gradient) / size) or 1.0


def slopes(problem: Problem, point: Array, axes: Array, distances: Array, rounding: Array) -> Exchange[Array]:
    """Return the total slope along each unit axis at each of its distances, or 0 where its sign is lost in rounding.

    `rounding` is by how much the rounding of the point itself may move the gradient.
    """
    answers = yield Slopes(point=point, axes=axes, distances=distances)
    total = from_fixed((yield from exact_total(answers)))
    if total.size != 2 * distances.size:
        raise NetworkError("A total has the wrong size. Check that all participants run the same abnet.")
    found, sizes = total.reshape(2, *distances.shape)
    penalty = problem.penalty
    rounding = rounding if problem.noise is None else rounding + problem.noise
    if penalty:
        for (i, j), distance in np.ndenumerate(distances):
            outward = -1.0 if distance < 0 else 1.0
            found[i, j] += outward * min(penalty.slope(point + distance * axes[i], outward * axes[i]), STEEPEST)
    return np.where(abs(found) > ROUNDING * sizes + (abs(axes) @ rounding)[:, None], found, 0.0)
