"""A problem laid open for study: every site's objective and the pooled optimum, in one process."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from abnet.base import limits
from abnet.base.arrays import Array
from abnet.base.errors import InputError
from abnet.core.graphs.graph import Graph, build_graph
from abnet.core.objectives.coordinates import Coordinates
from abnet.core.objectives.custom import CustomObjective
from abnet.core.objectives.objective import LocalFunction
from abnet.core.settings import RunSettings
from abnet.core.simulator import Simulator
from abnet.core.site import Site
from abnet.stats.plugin import local_simulator
from abnet.stats.results.result import Result
from abnet.stats.settings.fit import Settings


@dataclass(frozen=True)
class Workbench:
    """Every site's objective, and the optimum of their sum."""

    sites: Mapping[str, Site]
    objectives: list[LocalFunction]
    coordinates: Coordinates
    origin: Array
    optimum: Array
    """On the columns' own scale."""

    @property
    def has_own_objectives(self) -> bool:
        return isinstance(self.objectives[0], CustomObjective)

    def gradients(self, x: Array) -> Array:
        return np.array([objective.gradient(row) for objective, row in zip(self.objectives, x, strict=True)])


def simulate(
    graph: Graph, sites: Mapping[str, Site], settings: RunSettings, **changes: Any
) -> tuple[Simulator[Result], Result]:
    simulator = local_simulator(graph, sites)
    result = simulator.run(settings.model_copy(update=changes))
    if result.status == "failed":
        raise InputError(result.message)
    return simulator, result


def lay_open(sites: Mapping[str, Site], settings: Settings) -> Workbench:
    """Fit the problem, and return its objectives in the coordinates that `settings.precondition` gives."""
    if settings.l1:
        raise InputError("This command is for smooth problems, so it takes no --l1.")
    if settings.family_model.has_ancillary:
        raise InputError("This command is for models whose only parameters are their coefficients.")
    graph = build_graph("exponential", list(sites))
    plain = settings.model_copy(update=dict.fromkeys(["weights", "step_size", "step_decay", "momentum", "starts"]))
    _, pooled = simulate(graph, sites, plain, precondition="auto", tol=1e-10, max_rounds=20_000)
    if pooled.status != "converged" or pooled.coefficients is None:
        raise InputError(f"The pooled optimum is needed first, and was not found. {pooled.message}")
    if len(pooled.coefficients) > limits.DENSE_DIMENSION:
        raise InputError(f"This command takes up to {limits.DENSE_DIMENSION} coefficients.")
    simulator, _ = simulate(graph, sites, plain, step_size=1e-300, tol=0.0, max_rounds=1)
    problems = [agent.attempt.problem for agent in simulator.agents.values() if agent.attempt and agent.attempt.problem]
    openings = [agent.attempt.opened for agent in simulator.agents.values() if agent.attempt]
    if not all(opened and opened.profile.is_smooth for opened in openings):
        raise InputError("This command is for smooth problems that stand still, so it takes no bounds or constraints.")
    optimum = np.array(list(pooled.coefficients.values()))
    objectives = [problem.objective for problem in problems]
    return Workbench(sites, objectives, problems[0].coordinates, problems[0].origin, optimum)
