"""Minimising the sum of the agents' own objectives: agreeing on their bounds and start, and writing the answer."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import agents_named, quoted
from abnet.core.objectives.coordinates import Coordinates
from abnet.core.objectives.objective import Traits
from abnet.core.objectives.penalty import Penalty
from abnet.core.objectives.ties import Ties
from abnet.core.own_site import LookForNoise, Value
from abnet.core.protocol.messages import Finish, Start
from abnet.core.protocol.outcome import Outcome
from abnet.core.protocol.totals import Layout
from abnet.core.result import HANDING_OUT
from abnet.core.rules.profile import Profile, Review
from abnet.core.settings import RunSettings
from abnet.core.solver.constrained import MethodOfMultipliers
from abnet.core.solver.minimise import minimise, solve_and_publish, solver_for_subproblems
from abnet.core.solver.plan import Plan
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import Exchange, ask, curvature_for, start_at
from abnet.core.solver.run import Run
from abnet.core.solver.split import agreed_ties, hand_out_plans, set_up
from abnet.core.solver.stages import Stages, within_the_noise

_NAMED = 5


class ObjectiveReview(Review):
    """Finds where the agents' objectives do not go together."""

    def __init__(self, profiles: Mapping[str, Profile], plan: Plan) -> None:
        super().__init__(profiles)
        plain = {name: profile for name, profile in self.profiles.items() if profile.ties is None}
        has_subproblems = len(plain) < len(self.profiles)
        self.solver = solver_for_subproblems(plan) if has_subproblems else plan.solver
        self.ties: Ties | None = None
        self.names: list[str] = []
        if plain:
            self._compare(plain)
            self._check_members(plain, plan.settings)
        if self.solver.takes_ties and not self.problems:
            self.ties, self.problems = agreed_ties(self.profiles, self.names)
            self.names = self.ties.entry_names() if has_subproblems else self.names
        if has_subproblems and any(plan.settings.penalties):
            self.problems.append("Subproblems take no --l2. Add that term to their costs.")

    def _compare(self, plain: Mapping[str, Profile]) -> None:
        (first, model), *others = plain.items()
        self.names = model.names or [f"x{j}" for j in range(1, model.indices[1] + 1)]
        for name, profile in others:
            if profile.indices != model.indices:
                self.problems.append(
                    f"The objective of agent {name} has dimension {profile.indices[1]}, "
                    f"but that of agent {first} has {model.indices[1]}."
                )
            elif profile.names != model.names:
                self.problems.append(f"Agents {first} and {name} name their coefficients differently.")
        if not self.problems:
            self.problems += _conflicts(plain, self.names)

    def _check_members(self, plain: Mapping[str, Profile], settings: RunSettings) -> None:
        moving = [name for name, profile in plain.items() if profile.moves]
        constrained = [name for name, profile in plain.items() if profile.is_constrained]
        if constrained and (moving or not settings.tol) and not self.solver.takes_ties:
            obstacle = f"the objective of {agents_named(moving)} moves" if moving else "--tol is 0"
            self.problems.append(
                f"The constraints of {agents_named(constrained)} need minimisations that end, but {obstacle}. "
                "Bounds, as `lower` and `upper`, need none."
            )
        if moving and not self.solver.follows_moving_objectives:
            self.problems.append(
                f"The objective of {agents_named(moving)} moves, and {self.solver.name} needs it to stand still "
                "through each step. Use ab."
            )


def minimise_objectives(run: Run) -> Exchange[None]:
    """Minimise the sum of the agents' objectives if they pass their review, and fill in the run's result."""
    review = ObjectiveReview(run.profiles, run.plan)
    run.accept(review)
    run.solver = review.solver
    names = review.names
    run.plan.settings.check_dimension(len(names))
    run.result.members = {name: profile.members for name, profile in run.profiles.items()}
    outcome, point = yield from (_in_parts(run, review.ties, names) if review.ties else _as_one_sum(run, names))
    if not outcome.has_answer:
        run.result.best_point = point.tolist()
    else:
        run.result.coefficients = dict(zip(names, point.tolist(), strict=True))
        is_answer = outcome.status == "converged" or not (run.plan.settings.tol or review.ties)
        if is_answer and any(profile.has_finish for profile in run.profiles.values()):
            run.conclude(outcome)
            run.result.stage = HANDING_OUT
            run.progress_log.save(run.result)
            yield Finish(point=point)
    run.conclude(outcome)


def _started_as_given(run: Run, names: list[str], origin: Array) -> Array:
    if run.plan.settings.start is None:
        return origin
    by_name, warnings = run.plan.settings.start_among(dict(zip(names, origin.tolist(), strict=True)))
    run.result.warn(*warnings)
    return np.array(list(by_name.values()))


def _in_parts(run: Run, ties: Ties, names: list[str]) -> Exchange[tuple[Outcome, Array]]:
    """Minimise by local solves, and leave each agent with its plan. Return the outcome and the best point."""
    plain = {name: profile for name, profile in run.profiles.items() if profile.ties is None}
    at = ties.entries_of(ties.of_objectives)
    origin = np.zeros(ties.size)
    lower = upper = origin[at]
    if plain:
        lower, upper, origin[at] = _agreed_bounds(plain, len(at))
    problem = yield from run.solver.carry(run, set_up(run, ties, _started_as_given(run, names, origin)))
    outcome = yield from minimise(run, replace(problem, given_names=names))
    assert outcome.point is not None
    point = outcome.point.copy()
    point[at] = point[at].clip(lower, upper)
    yield from run.solver.carry(run, hand_out_plans(run, ties, outcome, point))
    return outcome, point


def _as_one_sum(run: Run, names: list[str]) -> Exchange[tuple[Outcome, Array]]:
    """Minimise by gradients, and write the value. Return the outcome and the best point."""
    settings = run.plan.settings
    lower, upper, origin = _agreed_bounds(run.profiles, len(names))
    origin = _started_as_given(run, names, origin).clip(lower, upper)
    traits = Traits(moves=any(profile.moves for profile in run.profiles.values()))
    may_adapt = run.solver.chooses_its_steps and not traits.moves
    is_noisy = may_adapt and settings.tol > 0 and (yield from ask(LookForNoise(point=origin))).any()
    curvature = curvature_for(len(origin))
    order = Start(coordinates=Coordinates(), point=origin, curvature=curvature)
    start = yield from start_at(order, Layout(len(origin), curvature, has_one_scale=False))
    l1, _ = settings.penalties
    has_kinks = l1 or np.isfinite([lower, upper]).any()
    penalty = Penalty(l1=np.full(len(origin), l1), lower=lower, upper=upper) if has_kinks else None
    has_hessian = all(profile.has_hessian for profile in run.profiles.values())
    problem = Problem(
        traits, Coordinates(), curvature, origin, start, penalty, has_hessian, settings=settings, given_names=names
    )
    is_constrained = any(profile.is_constrained for profile in run.profiles.values())
    traits = traits.model_copy(update={"has_flats": problem.starts_on_a_flat and not is_constrained})
    problem = replace(problem, traits=traits, is_warm=settings.start is not None)
    if settings.tol:
        stages = Stages(run, problem)
        solve = MethodOfMultipliers(stages).solve if is_constrained else stages.solve
        outcome = yield from solve_and_publish(run, problem, within_the_noise(stages, solve, bool(is_noisy)))
    else:
        outcome = yield from minimise(run, problem)
    point = origin if outcome.point is None else outcome.point
    if all("value" in profile.members for profile in run.profiles.values()):
        value, lacking = (yield from ask(Value(point=point))).tolist()
        run.result.value = None if lacking else value
    return outcome, point


def _limits(profiles: Mapping[str, Profile], dimension: int) -> tuple[Array, Array]:
    """Return the lower and the upper bounds, with a row for each agent."""
    lower = [np.full(dimension, -np.inf) if p.lower is None else p.lower for p in profiles.values()]
    upper = [np.full(dimension, np.inf) if p.upper is None else p.upper for p in profiles.values()]
    return np.array(lower), np.array(upper)


def _conflicts(profiles: Mapping[str, Profile], names: list[str]) -> list[str]:
    """Return a sentence for each coefficient whose bounds no value can meet."""
    (lower, upper) = _limits(profiles, len(names))
    agents = list(profiles)
    return [
        f"No value of {quoted(names[j])} is feasible: agent {agents[lower[:, j].argmax()]} needs at least "
        f"{lower[:, j].max():g}, and agent {agents[upper[:, j].argmin()]} at most {upper[:, j].min():g}."
        for j in np.flatnonzero(lower.max(axis=0) > upper.min(axis=0))[:_NAMED]
    ]


def _agreed_bounds(profiles: Mapping[str, Profile], dimension: int) -> tuple[Array, Array, Array]:
    """Return the lower and upper bounds, and the start: the mean of those given, or else 0.

    A start that is not strictly inside moves inside, since a log has no gradient on its bound.
    """
    lowers, uppers = _limits(profiles, dimension)
    lower = lowers.max(axis=0)
    upper = uppers.min(axis=0)
    start = np.mean([p.start for p in profiles.values() if p.start is not None] or [np.zeros(dimension)], axis=0)
    nearest = start.clip(lower, upper)
    margin = np.minimum((upper - lower) / 2, np.maximum(1.0, 1e-3 * abs(nearest)))
    return lower, upper, np.where(start <= lower, nearest + margin, np.where(start >= upper, nearest - margin, start))
