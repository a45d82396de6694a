"""An agent's own problem in CVXPY, and what ties it to the others'. CVXPY is not loaded until one is solved."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from abnet.base.documents import Documents
from abnet.base.errors import InputError

if TYPE_CHECKING:
    from abnet.core.objectives.compiled import CompiledProblem


@dataclass(frozen=True, eq=False)
class Subproblem:
    """A convex CVXPY problem whose variables, constraints and cost stay at its agent.

    Args:
        problem: A `cvxpy.Problem`. One that maximises counts with its objective negated, as a cost.
        equal: By name, affine expressions of any shape. All agents that use a name end with one value.
        balance: By name, affine expressions. Their sum over the agents that use a name is 0.
        limit: By name, convex expressions. That sum is at most 0.
        inputs: The names of the CVXPY parameters that a run's `parameters` may set.
        finish: Is called once a run has converged. The problem's variables then hold their `value`.

    Examples:
        >>> import abnet, cvxpy as cp
        >>> def station(price):
        ...     output = cp.Variable(nonneg=True)
        ...     own = cp.Problem(cp.Minimize(price * output), [output <= 100])
        ...     return abnet.Subproblem(own, balance={"power": 50 - output})
        >>> found = abnet.minimize([station(10), station(20), station(30)], tol=1e-6)
        >>> round(found.value), round(found.prices["power"])
        (2000, 20)
    """

    problem: Any
    _: KW_ONLY
    equal: Mapping[str, Any] | None = None
    balance: Mapping[str, Any] | None = None
    limit: Mapping[str, Any] | None = None
    inputs: Sequence[str] = ()
    finish: Callable[[], object] | None = None

    @cached_property
    def _documents(self) -> Documents:
        """Return where it keeps the ends of its runs in this process, for a later one to start from."""
        return Documents()

    @cached_property
    def _compiled(self) -> "CompiledProblem":
        try:
            from abnet.core.objectives.compiled import CompiledProblem
        except ImportError as error:
            raise InputError(f'A Subproblem needs CVXPY: {error}. Install "abnet[cvxpy]".') from None
        ties = {"equal": self.equal, "balance": self.balance, "limit": self.limit}
        given = {kind: named for kind, named in ties.items() if named is not None}
        return CompiledProblem(self.problem, given, [self.inputs] if isinstance(self.inputs, str) else self.inputs)
