"""Racing methods on one problem, each after the same search for its best step."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from abnet.base.arrays import Array
from abnet.core.graphs.graph import Graph
from abnet.core.graphs.uptime import LinkSchedule
from abnet.core.graphs.weights import choose_weights
from abnet.core.methods.base import Method, message_sizes
from abnet.core.methods.stacked import Mixing, estimates, mixing_of
from abnet.core.result import DISTANCE, Cost
from abnet.core.settings import RunSettings
from abnet.core.solver import hessians
from abnet.core.solver.plan import Solver
from abnet.research.workbench import Workbench, simulate

Steps = float | list[float]
_OCTAVES = range(3, -14, -1)
_MOMENTA = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8)
_REFINEMENTS = (1 / 2, 1 / 4, 1 / 8, 1 / 16)


@dataclass(frozen=True)
class Curve:
    """The residuals and the costs of one method on one graph, at one step size."""

    method: str
    graph: str
    step_size: Steps
    residuals: Array
    """The agents' mean distance to the optimum, from round 0."""
    reached: bool
    floats: int
    """Sent over all edges in those rounds."""
    gradients: int
    """Evaluated at all agents in those rounds."""
    momentum: float | None = None

    @property
    def rounds(self) -> int:
        return len(self.residuals) - 1

    @property
    def score(self) -> tuple[float, float]:
        return self.rounds if self.reached else math.inf, self.residuals[-1]


class Race:
    """Finds each method's best step on one problem.

    With a preconditioner, all step through the same fixed P, the inverse of the total Hessian at round 0.
    """

    def __init__(self, bench: Workbench, settings: RunSettings) -> None:
        self._bench = bench
        self._settings = settings
        self._max_rounds = settings.max_rounds
        preconditioned = settings.precondition == "auto"
        self._tolerance = settings.tol * max(1.0, float(np.linalg.norm(bench.optimum)))
        self._origin = bench.origin
        settings.check_starts(len(bench.origin))
        own = [bench.coordinates.working_point(np.array(start)) for start in settings.starts or ()]
        self._starts = np.array(own or [bench.origin] * len(bench.objectives))
        hessian = np.sum([objective.hessian(self._origin) for objective in bench.objectives], axis=0)
        factor = hessians.inverse_factor(hessian)
        self._preconditioner = factor @ factor.T if preconditioned else np.eye(len(hessian))
        self._unit = 1.0 if preconditioned else 1 / np.linalg.eigvalsh(hessian)[-1].item()

    def best(self, solver: Solver, graph: Graph, label: str, schedule: LinkSchedule | None = None) -> Curve:
        """Return the curve at the best step and momentum, of those that the settings leave open."""
        if solver.chooses_its_steps:
            return self._as_it_runs(solver.name, graph, label, schedule)
        method = solver.method
        weights = choose_weights(graph, self._settings.weights, method.weights, method.name)
        trial = partial(self._trial, method, graph, label, mixing_of(weights, schedule, self._max_rounds))
        given = self._settings.momentum
        first, *others = [None] if not method.takes_momentum else [0.0, *_MOMENTA] if given is None else [given]
        with np.errstate(all="ignore"):
            best = self._best_step(partial(trial, first), self._max_rounds)
            for momentum in others:
                curve = self._best_step(partial(trial, momentum), best.rounds if best.reached else self._max_rounds)
                best = min(best, curve, key=lambda curve: curve.score)
        if schedule:
            used = sum(schedule.is_used(*edge, round + 1) for edge in graph.edges for round in range(best.rounds))
            return replace(best, floats=message_sizes(method, len(self._origin), len(graph.names))[1] * used)
        return best

    def _best_step(self, trial: Callable[[Steps, int], Curve], most_rounds: int) -> Curve:
        """Try steps an octave apart, then ever closer around the best. A trial stops once it cannot win."""
        if self._settings.step_size:
            return trial(self._settings.step_size, most_rounds)
        best_step = self._unit * len(self._bench.objectives)
        best = trial(best_step, most_rounds)
        steps = [self._unit * 2.0**octave for octave in _OCTAVES]
        for width in (*_REFINEMENTS, 0):
            for step in steps:
                curve = trial(step, best.rounds if best.reached else most_rounds)
                if curve.score < best.score:
                    best = curve
                    best_step = step
            steps = [best_step * 2**width, best_step / 2**width]
        return best

    def _as_it_runs(self, name: str, graph: Graph, label: str, schedule: LinkSchedule | None) -> Curve:
        """Run a solver that needs no search. Its costs are those of the whole run, and a float is 8 bytes sent."""
        bench = self._bench
        links = {"link_uptime": schedule.uptime} if schedule else {}
        free = {"step_size": None, "momentum": None, "weights": None, "precondition": "auto", **links}
        simulator, result = simulate(
            graph, bench.sites, self._settings, algorithm=name, reference=bench.optimum.tolist(), **free
        )
        residuals = simulator.residuals[:, DISTANCE]
        if result.coefficients:  # The last step is taken without a round.
            residuals[-1] = np.linalg.norm(list(result.coefficients.values()) - bench.optimum)
        arrivals = np.flatnonzero(residuals <= self._tolerance)
        residuals = residuals[: arrivals[0] + 1] if arrivals.size else residuals
        cost = result.cost or Cost()
        floats = (cost.edge_bytes if result.lead else cost.hub_bytes) // 8
        return Curve(name, label, 1.0, residuals, bool(arrivals.size), floats, len(graph.names) * cost.gradients)

    def _trial(
        self,
        method: Method,
        graph: Graph,
        label: str,
        mixing: Mixing,
        momentum: float | None,
        step: Steps,
        most_rounds: int,
    ) -> Curve:
        bench = self._bench
        n = len(graph.names)
        calls = 0

        def gradients(x: Array) -> Array:
            nonlocal calls
            calls += n
            return bench.gradients(x) @ self._preconditioner

        x = self._starts
        residuals = [self._residual(x)]
        by_agent = np.reshape(step, (-1, 1))
        run = estimates(method, mixing, gradients, x, by_agent, momentum and [momentum], self._settings.step_decay)
        for estimate in islice(run, most_rounds):
            residuals.append(self._residual(estimate))
            if not self._tolerance < residuals[-1] < 1e6 * (residuals[0] + 1):
                break
        if math.isnan(residuals[-1]):
            residuals[-1] = math.inf
        floats = message_sizes(method, len(self._origin), n)[1] * len(graph.edges) * (len(residuals) - 1)
        return Curve(
            method.name, label, step, np.array(residuals), residuals[-1] <= self._tolerance, floats, calls, momentum
        )

    def _residual(self, x: Array) -> float:
        coordinates = self._bench.coordinates
        errors = coordinates.forward(x.T).T - self._bench.optimum
        errors[:, 0] += coordinates.offset
        return float(np.sqrt((errors * errors).sum(axis=1)).mean())
