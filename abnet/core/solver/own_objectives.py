"""Minimising the sum of the agents' own objectives: agreeing on their bounds and start, and writing the answer."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import agents_named, quoted
from abnet.core.objectives.coordinates import Coordinates
from abnet.core.objectives.objective import Traits
from abnet.core.objectives.penalty import Penalty
from abnet.core.own_site import LookForNoise, Value
from abnet.core.protocol.messages import Finish, Start
from abnet.core.protocol.totals import Layout
from abnet.core.result import HANDING_OUT
from abnet.core.rules.profile import Profile, Review
from abnet.core.solver.constrained import MethodOfMultipliers
from abnet.core.solver.minimise import minimise, solve_and_publish
from abnet.core.solver.plan import Plan
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import Exchange, ask, curvature_for, start_at
from abnet.core.solver.run import Run
from abnet.core.solver.stages import Stages, within_the_noise

_NAMED = 5


class ObjectiveReview(Review):
    """Finds where the agents' objectives do not go together."""

    def __init__(self, profiles: Mapping[str, Profile], plan: Plan) -> None:
        super().__init__(profiles)
        settings = plan.settings
        if not self.profiles:
            return
        (first, model), *others = self.profiles.items()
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
            self.problems += _conflicts(self.profiles, self.names)
        moving = [name for name, profile in self.profiles.items() if profile.moves]
        constrained = [name for name, profile in self.profiles.items() if profile.is_constrained]
        if constrained and (moving or not settings.tol):
            obstacle = f"the objective of {agents_named(moving)} moves" if moving else "--tol is 0"
            self.problems.append(
                f"The constraints of {agents_named(constrained)} need minimisations that end, but {obstacle}. "
                "Bounds, as `lower` and `upper`, need none."
            )
        if moving and not plan.solver.follows_moving_objectives:
            self.problems.append(
                f"The objective of {agents_named(moving)} moves, and {settings.algorithm} needs it to stand still "
                "through each step. Use ab."
            )


def minimise_objectives(run: Run) -> Exchange[None]:
    """Minimise the sum of the agents' objectives if they pass their review, and fill in the run's result."""
    review = ObjectiveReview(run.profiles, run.plan)
    run.accept(review)
    names = review.names
    settings = run.plan.settings
    settings.check_dimension(len(names))
    run.result.members = {name: profile.members for name, profile in run.profiles.items()}
    lower, upper, origin = _agreed_bounds(run.profiles, len(names))
    if settings.start is not None:
        by_name, warnings = settings.start_among(dict(zip(names, origin.tolist(), strict=True)))
        run.result.warn(*warnings)
        origin = np.clip(list(by_name.values()), lower, upper)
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
    if not outcome.has_answer:
        run.result.best_point = point.tolist()
    else:
        run.result.coefficients = dict(zip(names, point.tolist(), strict=True))
        is_answer = outcome.status == "converged" or not settings.tol
        if is_answer and any(profile.has_finish for profile in run.profiles.values()):
            run.conclude(outcome)
            run.result.stage = HANDING_OUT
            run.progress_log.save(run.result)
            yield Finish(point=point)
    run.conclude(outcome)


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
