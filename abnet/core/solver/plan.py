"""The interface of a solver, and the plan: what follows from a run's settings and graph before any agent is asked."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from abnet.base import limits
from abnet.base.arrays import Array
from abnet.base.errors import InputError
from abnet.core.graphs.graph import Graph
from abnet.core.graphs.trees import Trees
from abnet.core.graphs.weights import (
    Weights,
    rooted_weights,
    stationary,
)
from abnet.core.methods.ab import AB
from abnet.core.methods.base import Method
from abnet.core.protocol.messages import OwnTrees, OwnWeights, Place
from abnet.core.protocol.outcome import Outcome
from abnet.core.settings import RunSettings
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import Exchange, T

if TYPE_CHECKING:
    from abnet.core.solver.run import Run

_LEAST_SHARE = 1e-13
"""A smaller entry of pi_c is lost in rounding."""


class Solver(ABC):
    """A way to minimise the sum. It keeps no state, since every attempt at a run shares it."""

    name: str
    method: Method = AB
    """The update that the agents run in any rounds, which also says what weights they need."""
    may_use_trees = False
    needs_lead = False
    sends_estimates = False
    """Whether an agent's x and y go to its neighbours."""
    follows_moving_objectives = False
    chooses_its_steps = False
    """Whether it is free to adapt to what it finds, such as noise. A chosen method or step shows what it does."""

    takes_ties = False
    """Whether it works on local solves, as subproblems need."""

    def check_settings(self, settings: RunSettings, agents: int) -> None:
        """Refuse the settings that it cannot honour. Unless it has rounds of a method, those are all about steps."""
        if settings.step_size or settings.precondition == "none":
            raise InputError(
                f"{self.name} chooses its own steps, so it takes no --step-size and no --precondition none."
            )
        if settings.starts or settings.step_decay:
            raise InputError(f"{self.name} has one x and chooses its steps, so it takes no --starts or --step-decay.")
        if settings.momentum is not None:
            raise InputError(f"{self.name} takes no --momentum. abm and abn do.")

    def check_plan(self, plan: "Plan") -> None:
        """Refuse weights with which it cannot converge."""
        return

    def check_takes_penalty(self, plan: "Plan") -> None:
        """Refuse an L1 term and bounds, if it cannot keep to them."""
        return

    def carry(self, run: "Run", exchange: Exchange[T]) -> Exchange[T]:
        """Carry on any exchange, with its totals on the route that this solver's take."""
        return exchange

    @abstractmethod
    def solve(self, run: "Run", problem: Problem, start: Array | None = None) -> Exchange[Outcome]:
        """Minimise from the problem's origin, or go on from a `start` that another solver has reached."""


@dataclass(frozen=True)
class Plan:
    """The graph, the solver and the mixing matrices of a run."""

    settings: RunSettings
    graph: Graph
    solver: Solver
    weights: Weights
    """The user's, or the uniform ones."""
    positions: dict[str, int]
    step_size: float | list[float] | None
    """The user's, without the steps of any agents that are lost."""
    starts: list[list[float]] | None = None
    """Likewise."""

    @property
    def method(self) -> Method:
        return self.solver.method

    @cached_property
    def trees(self) -> Trees:
        return Trees.of(self.graph)

    @property
    def lead(self) -> str:
        return self.graph.names[self.trees.lead]

    @cached_property
    def _own_trees(self) -> list[OwnTrees]:
        names = self.graph.names
        own = [OwnTrees(lead=self.lead) for _ in names]
        for sender, receiver in self.trees.outward:
            own[sender].x_to.append(names[receiver])
            own[receiver].x_from = names[sender]
        for sender, receiver in self.trees.inward:
            own[sender].y_to = names[receiver]
            own[receiver].y_from.append(names[sender])
        return own

    @property
    def is_raced(self) -> bool:
        """Return whether there is a step, a momentum or weights to choose."""
        lacks_momentum = self.method.takes_momentum and self.settings.momentum is None
        return self.settings.step_size is None or lacks_momentum or len(self.candidates) > 1

    @cached_property
    def candidates(self) -> list[Weights]:
        """Return the weights that are raced with the step."""
        is_auto = self.settings.weights == "auto" or (self.settings.weights is None and self.settings.is_automatic_ab)
        if is_auto and self.method.weights == "directed" and len(self.positions) > 1 and not self.starts:
            return [self.weights, rooted_weights(self.graph)]
        return [self.weights]

    @property
    def window(self) -> int | None:
        window = self.settings.window
        return min(window or limits.SCHEDULED_ROUNDS, limits.SCHEDULED_ROUNDS) if self.settings.schedule else window

    @cached_property
    def _shares(self) -> list[Array]:
        return [stationary(b).clip(_LEAST_SHARE) for _, b in self.candidates]

    def place(self, i: int) -> Place:
        """Return what agent i needs to know of the graph."""
        graph = self.graph
        weights = [
            OwnWeights(
                a={graph.names[j]: a[i, j].item() for j in sorted([i, *graph.senders[i]])},
                b={graph.names[j]: b[j, i].item() for j in sorted([i, *graph.receivers[i]])},
                share=shares[i].item(),
            )
            for (a, b), shares in zip(self.candidates, self._shares, strict=True)
        ]
        positions = {graph.names[j]: j for j in (i, *graph.senders[i], *graph.receivers[i])}
        diameter = limits.SCHEDULED_ROUNDS if self.settings.schedule else graph.diameter
        place = Place(index=i, agents=len(graph.names), diameter=diameter, positions=positions, weights=weights)
        if self.starts:
            senders = sorted([i, *graph.senders[i]])
            place.mixed_start = self.weights.A[i, senders] @ np.array([self.starts[j] for j in senders])
        if self.solver.may_use_trees or self.settings.is_automatic_ab:  # The default may turn out to be `split`.
            place.trees = self._own_trees[i]
        return place
