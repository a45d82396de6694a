"""`tree`: the lead agent takes Newton's steps. The coordinator grants it rounds, and hears only their residuals."""

from collections.abc import Mapping

from abnet.base import limits
from abnet.base.arrays import Array
from abnet.base.errors import NetworkError
from abnet.core.protocol.messages import Answer, Ask, Carried, Mark, Sweeps, Task
from abnet.core.protocol.outcome import Assignment, Outcome
from abnet.core.result import DISTANCE
from abnet.core.solver.newton.at_coordinator import AtCoordinator
from abnet.core.solver.plan import Plan, Solver
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import Answers, Exchange, T, Yielded, intercepted
from abnet.core.solver.run import Run


class AtLead(Solver):
    """Newton's method on totals that are summed along two spanning trees."""

    name = "tree"
    may_use_trees = True
    needs_lead = True
    chooses_its_steps = True

    def carry(self, run: Run, exchange: Exchange[T]) -> Exchange[T]:
        """Let the lead fetch each total that grows with the model, and answer for all."""
        plan = run.plan
        run.result.lead = plan.lead

        def by_sweep(order: Yielded) -> Exchange[Answers]:
            if isinstance(order, Carried) and (order.grows_with_model if isinstance(order, Ask) else True):
                return {plan.lead: (yield from _through_lead(plan, Sweeps(task=order)))}
            return (yield order)

        return intercepted(exchange, by_sweep)

    def solve(self, run: Run, problem: Problem, start: Array | None = None) -> Exchange[Outcome]:
        """Assign the problem to the lead, and grant it rounds until it has an outcome."""
        result = run.result
        result.lead = run.plan.lead
        if start is None:
            result.rounds = run.first_round
            if run.is_watched_at(result.rounds):
                yield Mark(round=result.rounds, is_traced=run.is_traced)
        assignment = Assignment(
            trees=run.plan.trees,
            traits=problem.traits,
            curvature=problem.curvature,
            origin=problem.origin,
            start=problem.start,
            penalty=problem.penalty,
            has_hessian=problem.has_hessian,
            noise=problem.noise,
            least_sizes=problem.least_sizes,
            ties=problem.ties,
            is_warm=problem.is_warm,
            tol=problem.settings.tol,
            round=result.rounds,
            rounds_seen=result.rounds + 1 if start is not None or run.is_later_stage else 0,
            point=start,
            residuals=None if start is None else run.last_residuals,
        )
        return (yield from grant_sweeps(run, assignment))._replace(method=self.name)


def grant_sweeps(run: Run, assignment: Assignment) -> Exchange[Outcome]:
    """Hand the lead its assignment, and record its rounds until it has an outcome."""
    result = run.result
    plan = run.plan
    rounds_seen = assignment.rounds_seen
    unsent: Assignment | None = assignment
    while True:
        granted = min(plan.settings.window or limits.GRANT_ROUNDS, limits.GRANT_ROUNDS)
        start = result.rounds
        until = yield from run.pace.begin_batch(start, min(start + granted, plan.settings.max_rounds))
        answer = yield from _through_lead(plan, Sweeps(until=until, assignment=unsent))
        run.pace.end_batch(until - start)
        unsent = None
        if answer.residuals is None or not (answer.outcome or rounds_seen + len(answer.residuals) == until + 1):
            raise NetworkError(f"Agent {plan.lead} did not report the residuals of every round.")
        rounds_seen += len(answer.residuals)
        result.rounds = rounds_seen - 1
        if len(answer.residuals) and plan.settings.reference is not None:
            result.residual = answer.residuals[-1, DISTANCE].item()
        run.progress_log.record(result, None, answer.residuals)
        if answer.outcome:
            return answer.outcome


def _through_lead(plan: Plan, order: Sweeps) -> Exchange[Answer]:
    to_others = Sweeps(until=order.until)
    orders: Mapping[str, Task] = {name: order if name == plan.lead else to_others for name in plan.positions}
    answers = yield orders
    return answers[plan.lead]


def on_totals(run: Run) -> Solver:
    """Return the solver that steers by totals: the lead agent, or the coordinator if some site will follow no lead."""
    may_be_led = all(profile.follows_a_lead for profile in run.profiles.values())
    return AtLead() if may_be_led else AtCoordinator()
