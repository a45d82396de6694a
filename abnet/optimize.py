"""`abnet.minimize`: a sum of the agents' own objectives, in this process and on the core alone."""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import Any, Protocol, Unpack

import numpy as np

from abnet.base.errors import InputError, agents_named
from abnet.base.keywords import MinimizeKeywords, described
from abnet.base.wording import errors_in_keywords
from abnet.core.graphs.graph import build_graph, numbered
from abnet.core.methods.base import Method
from abnet.core.objectives.members import is_objective
from abnet.core.objectives.subproblem import Subproblem
from abnet.core.own_site import ObjectiveSite
from abnet.core.result import RunResult
from abnet.core.settings import ObjectiveSettings
from abnet.core.simulator import Simulator
from abnet.core.solver.minimise import with_given
from abnet.core.solver.own_objectives import ObjectiveReview, minimise_objectives
from abnet.core.solver.run import Analyses


class _HasDimension(Protocol):
    @property
    def dimension(self) -> int: ...


class _NetworkX(Protocol):
    def is_directed(self) -> bool: ...


AnyObjective = Subproblem | _HasDimension | Mapping[str, Any] | tuple[Any, ...]
AnyGraph = str | PathLike[str] | Iterable[Sequence[str | int]] | _NetworkX


class Solution(RunResult):
    """What `minimize` has found. `x` is the best point, and `success` says whether that is the answer."""

    def __str__(self) -> str:
        if self.prices or self.shared:
            return f"{self.message}\n{self.ties_in_words}"
        point = np.array2string(self.x, precision=6, threshold=12)
        value = "" if self.value is None else f"value = {self.value:.8g}"
        return "\n".join(filter(None, [self.message, f"x = {point}", value, self.restrictions_used]))


_OBJECTIVES = Analyses(Solution, ObjectiveSettings.checked, ObjectiveReview, minimise_objectives)


@described(MinimizeKeywords)
def minimize(
    objectives: Sequence[AnyObjective] | Mapping[str, AnyObjective] | AnyObjective,
    *,
    graph: AnyGraph = "exponential",
    algorithm: str | Method = "ab",
    **settings: Unpack[MinimizeKeywords],
) -> Solution:
    """Minimise the sum of the agents' objectives, with the numbers that a network of services would give.

    Args:
        objectives: One for each agent, in a list or in a dict by name. Each is a `Subproblem`, an `Objective`, a
            dict or an object with the members of that, or a pair of a dimension and a gradient.
        graph: A built-in name such as `ring`, a file, a list of (sender, receiver) or a NetworkX graph.
        algorithm: `ab`, `tree`, `newton`, `split`, another built-in method, or a `Method` of your own.

    Returns:
        The best point as `x`, whatever the status. Look at `success` or `status` before you rely on it.

    Raises:
        InputError: If the settings, the graph or the objectives do not go together.
        AbnetError: If an objective raises an error, which is then its cause.

    Examples:
        >>> import abnet
        >>> bowls = [abnet.Objective(2, lambda x, c=c: x - c) for c in ([1, 2], [3, 6])]
        >>> abnet.minimize(bowls, graph="ring").x.round(6)
        array([2., 4.])
    """
    with errors_in_keywords():
        named = _by_name(objectives)
        name, methods = with_given(algorithm)
        checked = ObjectiveSettings.from_keywords({**settings, "algorithm": name})
        sites = {agent: ObjectiveSite.of(objective) for agent, objective in named.items()}
        simulator = Simulator(build_graph(graph, list(sites)), sites, methods, _OBJECTIVES)
        return simulator.run(checked).delivered(simulator.error)


def _by_name(objectives: Any) -> dict[str, Any]:
    several = [objectives] if is_objective(objectives) or not isinstance(objectives, Iterable) else objectives
    each = list(several.values() if isinstance(several, Mapping) else several)
    names = list(map(str, several)) if isinstance(several, Mapping) else numbered(len(each))
    others = [name for name, given in zip(names, each, strict=True) if not is_objective(given)]
    if others or not each:
        what = f"What was given for {agents_named(others)} is no objective" if others else "There are no objectives"
        raise InputError(f"{what}. An objective has a `dimension` and a `gradient`. For tables, use abnet.fit.")
    return dict(zip(names, each, strict=True))
