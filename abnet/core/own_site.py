"""A site that holds an objective of its own, and the totals that it can be asked for."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field

from abnet.base.arrays import Array, Packed, finite
from abnet.base.documents import Documents
from abnet.base.errors import AbnetError, DataError, ObjectiveError
from abnet.base.fixed import STEEPEST, fits
from abnet.core.objectives.coordinates import Coordinates
from abnet.core.objectives.custom import CustomObjective
from abnet.core.objectives.differences import term_sizes
from abnet.core.objectives.members import Members
from abnet.core.objectives.multipliers import Augmented, terms_of
from abnet.core.objectives.noise import noise_variances
from abnet.core.objectives.objective import LocalFunction
from abnet.core.objectives.proxes import proxes_of
from abnet.core.objectives.subproblem import Subproblem
from abnet.core.objectives.terms import PlainTerm, Term
from abnet.core.objectives.ties import Ties
from abnet.core.rules.gate import Oversight
from abnet.core.rules.policy import Policy
from abnet.core.rules.profile import Profile
from abnet.core.settings import RunSettings
from abnet.core.site import Opened, Question, RunContext, Site
from abnet.core.split_site import SPLIT_QUESTIONS, OpenSubproblem, Splittable


@dataclass
class ObjectiveSite(Site):
    """A site with an objective of its own. A factory makes that anew for each attempt, but a subproblem only once."""

    factory: Callable[[], Any]
    policy: Policy = field(default_factory=lambda: Policy.checked({}))
    oversight: Oversight | None = None
    documents: Documents = field(default_factory=Documents)
    _subproblem: Subproblem | None = None

    @classmethod
    def of(cls, objective: Any) -> "ObjectiveSite":
        documents = objective._documents if isinstance(objective, Subproblem) else Documents()
        return cls(lambda: objective, documents=documents)

    def open(self, context: RunContext, settings: RunSettings) -> Opened:
        if settings.analysis != "fit":
            raise DataError(f"It holds an objective, but {settings.analysis} needs rows.")
        given = self._made()
        if isinstance(given, Subproblem):
            own = self._parameters_for(context.run)
            return OpenSubproblem(given, context.name, self.documents, own, settings.parameters or {})
        _, l2 = settings.penalties
        return OpenObjective(given, l2 / context.agents, context.name, self.documents)

    def _made(self) -> Any:
        try:
            given = self._subproblem or self.factory()
        except AbnetError:
            raise
        except (Exception, SystemExit) as error:
            raise ObjectiveError(f"Its objective's factory raised {type(error).__name__}: {error}") from error
        if isinstance(given, Subproblem):
            self._subproblem = given
        return given

    def _parameters_for(self, run: str | None) -> dict[str, Any]:
        """Return its own parameters as they stood when the run began, so that a crash does not change the problem."""
        pinned = self.documents.read("pinned")
        if run is None or run not in pinned:
            pinned = {run or "": self.documents.read("parameters")}
            if run:
                self.documents.write("pinned", pinned)
        return dict(pinned[run or ""])

    def set_parameters(self, values: dict[str, Any]) -> dict[str, Any]:
        given = self._made()
        if not isinstance(given, Subproblem):
            return super().set_parameters(values)
        changed = self.documents.read("parameters") | values
        kept = {name: value for name, value in changed.items() if value is not None}
        given._compiled.checked(kept)
        self.documents.write("parameters", kept)
        return kept

    def solution(self) -> dict[str, Any]:
        return self.documents.read("solution")


class SetPenalty(Question):
    """Use this rho from the next start on."""

    rho: float = Field(ge=0)
    violation_only: bool = False
    """Whether to leave out all but the squared distances to the constraints."""

    def answer(self, opened: "OpenObjective") -> Array:
        opened.violation_only = self.violation_only
        opened.augmented.rho = self.rho
        return np.zeros(1)


class UpdateMultipliers(Question):
    """Update your multipliers at this point. Add your squared residual: as a distance, and on these scales."""

    grows_with_model = True
    point: Packed
    scales: Packed

    def answer(self, opened: "OpenObjective") -> Array:
        return opened.augmented.update(self.point, self.scales).clip(max=1e24) ** 2


class GradientsAt(Question):
    """Add the largest sizes of your gradient's terms at the `near` first points, and then your gradient at each."""

    grows_with_model = True
    points: Packed
    near: int = 1

    def answer(self, opened: "OpenObjective") -> Array:
        function = opened.objective(Coordinates())
        gradients = np.array([function.gradient(point) for point in self.points])
        sizes = np.max([term_sizes(function, self.points[k], gradients[k]) for k in range(self.near)], axis=0)
        # A gradient that overflows is a wall, which rises away from the first point. There it must not pass for 0.
        walls = np.sign(self.points - self.points[0]) * STEEPEST
        walls[0] = np.nan_to_num(gradients[0], nan=STEEPEST).clip(-STEEPEST, STEEPEST)
        is_finite = (abs(gradients) < STEEPEST).all(axis=1, keepdims=True)
        return np.vstack([finite(sizes).clip(max=STEEPEST), np.where(is_finite, gradients, walls)])


class Violations(Question):
    """Give your violation at this point, in your own place among these agents."""

    point: Packed
    agents: list[str]

    def answer(self, opened: "OpenObjective") -> Array:
        return opened.augmented.violation(self.point) * np.array([name == opened.name for name in self.agents], float)


class Value(Question):
    """Add your objective's value at this point, or else count yourself as one that has no finite value there."""

    point: Packed

    def answer(self, opened: "OpenObjective") -> Array:
        value = opened.value.values(opened.own.inside(self.point), shape=(1,)) if opened.value else np.full(1, np.nan)
        return np.append(value, 0.0) if fits(value) else np.array([0.0, 1.0])


class LookForNoise(Question):
    """Add 1 if your gradient seems noisy at this point."""

    grows_with_model = True
    point: Packed

    def answer(self, opened: "OpenObjective") -> Array:
        opened.own.look_for_noise(self.point)
        return np.array([float(opened.own.noise is not None)])


class MeasureNoise(Question):
    """Add the variance of the noise in each entry of your gradient, near this point."""

    grows_with_model = True
    point: Packed
    is_believed: bool = False
    """Whether to take differences over steps that suit this noise from now on."""

    def answer(self, opened: "OpenObjective") -> Array:
        variances = noise_variances(opened.objective(Coordinates()).gradient, self.point)
        if self.is_believed:
            opened.own.noise = float(np.sqrt(variances.sum()))
        return variances


class OpenObjective(Splittable):
    """An agent's objective, for one attempt."""

    questions = (
        *(SetPenalty, UpdateMultipliers, GradientsAt, Violations, Value, LookForNoise, MeasureNoise),
        *SPLIT_QUESTIONS,
    )

    def __init__(self, given: Any, l2_share: float, name: str, documents: Documents) -> None:
        super().__init__()
        self.name = name
        self.documents = documents
        members = Members(given)
        self.own = own = CustomObjective(members, l2_share)
        members.check_projection(own.dimension)
        self._members = members
        self.violation_only = False
        self.warnings += map(DataError, members.warnings)
        self.value = members.function("value")
        self.evaluations = own.evaluations
        self.advance = own.advance.call if own.advance else None
        self.finish = own.finish.call if own.finish else None
        self.profile = Profile(
            kind="objective",
            indices=(1, own.dimension),
            names=own.names,
            members=list(members.used),
            has_hessian=own.has_hessian,
            start=own.start,
            lower=own.lower,
            upper=own.upper,
            is_constrained=not members.used.keys().isdisjoint(["project", "prox", "constraints"]),
            moves=own.advance is not None,
            has_finish=own.finish is not None,
        )

    @property
    def augmented(self) -> Augmented:
        return self._violation if self.violation_only else self._lagrangian

    @cached_property
    def _lagrangian(self) -> Augmented:
        return Augmented(self.own, terms_of(self._members, self.own))

    @cached_property
    def _violation(self) -> Augmented:
        own = self.own
        bounds = {"dimension": own.dimension, "lower": -np.inf if own.lower is None else own.lower, "upper": own.upper}
        return Augmented(CustomObjective(Members(bounds)), terms_of(self._members, own, violation_only=True))

    def objective(self, coordinates: Coordinates) -> LocalFunction:
        return self.stand_in or (self.augmented if self.profile.is_constrained or self.violation_only else self.own)

    def terms(self, ties: Ties) -> list[Term]:
        at = ties.entries_of(ties.of_objectives)
        finish = self.finish
        self.finish = finish and (lambda point: finish(self.own.inside(point[at])))
        return [PlainTerm(at, prox) for prox in proxes_of(self._members, self.own)]

    def adopt_plan(self, point: Array) -> tuple[float, Array, dict[str, Any]]:
        x = self.own.inside(point[self.copies.terms[0].at])
        cost = self.value.values(x, shape=(1,)).item() if self.value else np.nan
        return cost, np.concatenate([solved.x for solved in self.copies.kept]), {"x": x.tolist()}
