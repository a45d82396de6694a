"""Choosing a run's solver, and minimising a problem that is set up. No other file asks which solver a run has."""

from collections.abc import Collection, Sequence

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import InputError, quoted, suggestion
from abnet.core.graphs.graph import Graph
from abnet.core.graphs.weights import GivenWeights, Weights, adjacency, choose_weights, restricted
from abnet.core.methods import BUILT_IN, Methods
from abnet.core.methods.ab import AB
from abnet.core.methods.base import Method
from abnet.core.protocol.messages import Adopt
from abnet.core.protocol.outcome import Outcome
from abnet.core.settings import RunSettings
from abnet.core.solver.fallback import Fallback
from abnet.core.solver.newton.at_coordinator import AtCoordinator
from abnet.core.solver.plan import Plan, Solver
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import Exchange
from abnet.core.solver.rounds import InRounds
from abnet.core.solver.run import Run
from abnet.core.solver.split import Split
from abnet.core.solver.tracing import traced
from abnet.core.solver.trees import AtLead
from abnet.core.solver.verdict import judge, with_evidence

ON_TOTALS: dict[str, Solver] = {solver.name: solver for solver in (AtLead(), AtCoordinator(), Split())}
"""The solvers that have no update for the agents to run, by the name that `algorithm` gives."""


def with_given(algorithm: str | Method) -> tuple[str, Methods]:
    """Return the name of what a caller has given as the algorithm, and the methods among which it is known."""
    if isinstance(algorithm, Method):
        return algorithm.name, {**BUILT_IN, algorithm.name: algorithm}
    return algorithm, BUILT_IN


def find_solver(name: str, methods: Methods) -> Solver:
    if name in methods:
        return InRounds(methods[name])
    if name in ON_TOTALS:
        return ON_TOTALS[name]
    raise InputError(f"There is no algorithm {quoted(name)}. {suggestion(name, algorithm_names(methods))}")


def algorithm_names(methods: Methods) -> list[str]:
    """Return the names that `algorithm` may have, with the default and the solvers on totals first."""
    first, *others = methods
    return [first, *ON_TOTALS, *others]


def solver_for(settings: RunSettings, methods: Methods) -> Solver:
    """Return the solver that the settings name. A chosen method or step is left to show what it does."""
    solver = find_solver(settings.algorithm, methods)
    return Fallback(solver.method) if settings.is_automatic_ab and settings.tol > 0 else solver


def solver_for_subproblems(plan: Plan) -> Solver:
    """Return the solver of a run in which some agents hold subproblems. The default goes straight to `split`."""
    if not (plan.solver.takes_ties or plan.settings.is_automatic_ab):
        raise InputError("Subproblems are solved by split, which chooses its own steps. Leave those settings out.")
    solver = Split()
    solver.check_settings(plan.settings, len(plan.positions))
    return solver


def solver_like(settings: RunSettings) -> Solver:
    """Return the solver, for a question about what it sends. A user's own method sends what AB does."""
    return ON_TOTALS.get(settings.algorithm) or solver_for(settings, {settings.algorithm: AB})


def make_plan(
    network: Graph,
    settings: RunSettings,
    methods: Methods,
    dropped: Collection[tuple[str, str]] = (),
    lost: Sequence[str] = (),
) -> Plan:
    """Check a run's settings against the network, and return its plan without any `dropped` edges or `lost` agents."""
    graph = (network.without(settings.exclude) if settings.exclude else network).connected()
    solver = solver_for(settings, methods)
    solver.check_settings(settings, len(graph.names))
    method = solver.method
    weights = choose_weights(graph, settings.weights, method.weights, method.name)
    step_size = settings.step_size
    starts = settings.starts
    if dropped or lost:
        kept = [i for i, name in enumerate(graph.names) if name not in lost]
        graph = graph.without_edges(dropped).without(lost).connected()
        step_size = [step_size[i] for i in kept] if isinstance(step_size, list) else step_size
        starts = starts and [starts[i] for i in kept]
        if isinstance(settings.weights, GivenWeights) and method.weights == "directed":
            weights = restricted(Weights(*(matrix[np.ix_(kept, kept)] for matrix in weights)), adjacency(graph))
        else:
            named = settings.weights if isinstance(settings.weights, str) else None
            weights = choose_weights(graph, named, method.weights, method.name)
    plan = Plan(settings, graph, solver, weights, {name: i for i, name in enumerate(graph.names)}, step_size, starts)
    solver.check_plan(plan)
    if settings.has_l1:
        solver.check_takes_penalty(plan)
    return plan


def minimise(run: Run, problem: Problem) -> Exchange[Outcome]:
    """Minimise the problem by the run's solver. The run's result shows the progress, and the caller writes its end."""
    return solve_and_publish(run, problem, run.solver.solve(run, problem))


def solve_and_publish(run: Run, problem: Problem, minimisation: Exchange[Outcome]) -> Exchange[Outcome]:
    """Run the solver, record a trace if one was requested, and send the solution to every agent."""
    if problem.penalty:
        run.solver.check_takes_penalty(run.plan)
    outcome = yield from (traced(run, problem, minimisation) if run.is_traced else minimisation)
    outcome = judge(problem, (yield from run.solver.carry(run, with_evidence(problem, outcome))))
    if outcome.point is None or outcome.status != "converged":
        return outcome
    if run.is_traced:
        answer = problem.coordinates.raw_point(outcome.point).tolist()
        run.result.trace = run.result.trace.model_copy(update={"answer": answer})
    if not (run.is_inner or outcome.is_saved):
        yield from run.solver.carry(run, _adopt(run, outcome.point))
    return outcome


def _adopt(run: Run, answer: Array) -> Exchange[None]:
    yield Adopt(round=run.result.rounds, point=answer)
