"""`split`: agreeing on the ties, running the splitting on the trees, and leaving each agent with its plan."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from abnet.base import limits
from abnet.base.arrays import Array
from abnet.base.errors import InputError, agents_named, quoted, suggestion
from abnet.core.objectives.coordinates import Coordinates
from abnet.core.objectives.objective import Traits
from abnet.core.objectives.ties import Tie, Ties
from abnet.core.protocol.messages import Start
from abnet.core.protocol.outcome import Outcome
from abnet.core.protocol.totals import Layout
from abnet.core.rules.profile import Profile
from abnet.core.settings import RunSettings
from abnet.core.solver.plan import Solver
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import Exchange, T, ask, start_at
from abnet.core.solver.run import Run
from abnet.core.solver.trees import on_totals
from abnet.core.split_site import Conclude, Prepare


class Split(Solver):
    """Douglas-Rachford splitting. The lead agent steers it, or the coordinator if some site will follow no lead."""

    name = "split"
    may_use_trees = True
    chooses_its_steps = True
    takes_ties = True

    def check_settings(self, settings: RunSettings, agents: int) -> None:
        super().check_settings(settings, agents)
        if settings.schedule or settings.has_l1:
            raise InputError("split takes no --link-uptime and no --l1. Give an L1 term in a cost, or as a prox.")

    def carry(self, run: Run, exchange: Exchange[T]) -> Exchange[T]:
        return on_totals(run).carry(run, exchange)

    def solve(self, run: Run, problem: Problem, start: Array | None = None) -> Exchange[Outcome]:
        if problem.ties is None:
            raise InputError("split is for subproblems and objectives. For a model of rows, use ab, tree or newton.")
        return (yield from on_totals(run).solve(run, problem))._replace(method=self.name)


def agreed_ties(profiles: Mapping[str, Profile], names: list[str]) -> tuple[Ties, list[str]]:
    """Return the ties of all agents, and a sentence for each way in which they do not go together.

    `names` are those of any plain objectives' coefficients.
    """
    uses: dict[str, dict[str, Tie]] = {}
    for agent, profile in profiles.items():
        for tie in profile.ties or ():
            uses.setdefault(tie.name, {})[agent] = tie
    ties = {name: next(iter(by_agent.values())) for name, by_agent in uses.items()}
    problems = [
        f"The tie {quoted(name)} is {_described(ties[name])} at agent {next(iter(by_agent))}, but {_described(tie)} "
        f"at agent {agent}."
        for name, by_agent in uses.items()
        for agent, tie in by_agent.items()
        if tie != ties[name]
    ]
    of_objectives = _stood_for(ties, names) if uses else ["x"]
    if not uses and names:
        ties["x"] = Tie(name="x", kind="equal", shape=(len(names),))
    if names and not of_objectives:
        plain = agents_named(agent for agent, profile in profiles.items() if profile.ties is None)
        problems.append(
            f'The objective of {plain} has {len(names)} coefficients, but no `equal` tie "x" has as many. Name its '
            "tie so, or give the objective `names` that are ties."
        )
    for name, by_agent in uses.items():
        if ties[name].kind == "equal" and len(by_agent) == 1 and name not in of_objectives:
            hint = suggestion(name, uses.keys() - {name}) if len(uses) > 1 else ""
            problems.append(
                f"Only {agents_named(by_agent)} gives {quoted(name)} to `equal`, so it ties nothing. {hint}".strip()
            )
    if not 0 < sum(tie.size for tie in ties.values()) <= limits.DIMENSION:
        problems.append(
            f"The subproblems must share from 1 to {limits.DIMENSION:,} numbers, by `equal`, `balance` or `limit`."
        )
    return Ties(ties=list(ties.values()), of_objectives=of_objectives if names else []), problems


def _described(tie: Tie) -> str:
    return f"`{tie.kind}` with the shape {tie.shape}"


def _stood_for(ties: Mapping[str, Tie], names: list[str]) -> list[str]:
    """Return the `equal` ties that a plain objective's x stands for: those that it names, or "x", or all of them."""
    equal = {name: tie for name, tie in ties.items() if tie.kind == "equal"}
    for chosen in (names, ["x"], list(equal)):
        if names and set(chosen) <= equal.keys() and sum(equal[name].size for name in chosen) == len(names):
            return chosen
    return []


def set_up(run: Run, ties: Ties, origin: Array) -> Exchange[Problem]:
    """Have the agents take up the ties, each from its own end of any earlier run, and return the problem."""
    settings = run.plan.settings
    sums = yield from ask(Prepare(ties=ties, earlier_run=settings.start_run))
    copies, remembered, proposals, log_steps = sums.reshape(4, -1)
    if settings.start_run and (remembered < copies).any():
        run.result.warn("Some agents no longer hold their end of the earlier run, so they began from its result alone.")
    proposals = ties.group_sums(proposals)
    steps = np.where(proposals > 0, np.exp(ties.group_sums(log_steps) / proposals.clip(1)), np.nan)
    order = Start(coordinates=Coordinates(), point=origin, curvature=None)
    start = yield from start_at(order, Layout(len(origin), None, has_one_scale=False))
    problem = Problem(Traits(), Coordinates(), "diagonal", origin, start, settings=settings)
    return replace(
        problem, ties=ties.model_copy(update={"copies": copies, "steps": steps}), is_warm=bool(remembered.all())
    )


def hand_out_plans(run: Run, ties: Ties, outcome: Outcome, point: Array) -> Exchange[None]:
    """Have each agent take up its best plan, and write the cost, the shared values, the prices and the mismatch."""
    result = run.result
    agents = list(run.plan.positions)
    order = Conclude(
        run=result.id, status=outcome.status, point=point, last_is_best=outcome.last_is_best, agents=agents
    )
    (cost, lacking), sums, apart = np.split((yield from ask(order)), [2, 2 + ties.size])
    excess = np.where(ties.is_of_kind("limit"), sums, abs(sums)) * ~ties.is_of_kind("equal")
    result.violation = float(max(excess.max(), apart.max()))
    if outcome.has_answer:
        result.value = None if lacking else float(cost)
        result.shared = ties.by_name(point, "equal")
        result.prices = ties.by_name(np.where(ties.is_of_kind("limit"), point.clip(0.0), point), "balance", "limit")
