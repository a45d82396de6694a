"""Telling whether a finite optimum exists.

A fading Hessian is only a suspicion: one far outlier looks the same. So the coordinator follows Newton's method on
network totals, apart from the agents' own iterates, until it either arrives or finds a proof: a direction along
which no row at any site is fitted worse.
"""

import numpy as np

from abnet.base.arrays import Array
from abnet.core.solver import hessians
from abnet.core.solver.newton.descent import Descent
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import Exchange

_SUSPECT = 4e-3
"""Separation is looked for once the Hessian has faded to this part of the first, as at odds of 1,000 to 1."""
_PROBES = 80
"""Under separation each step adds about 1 to the log odds, so a proof appears within half as many probes."""
_ARRIVED = 1e-7
"""A Newton step that changes the linear predictor by less has found a finite optimum."""


def has_faded(hessian: Array, first_factor: Array) -> bool:
    if hessian.ndim == 1:
        return False
    return not hessians.is_positive_definite(first_factor.T @ hessian @ first_factor - _SUSPECT * np.eye(len(hessian)))


def escape_direction(problem: Problem) -> Exchange[Array | None]:
    """Return a direction in which the loss falls for ever, or None if there is an optimum."""
    metric = problem.start.curvature / np.diag(problem.start.curvature).min()
    descent = Descent(problem, problem.origin, problem.start, "full")
    for _ in range(_PROBES):
        step = descent.newton_step()
        if not float(np.sqrt(step @ metric @ step)) > _ARRIVED:
            return None
        direction = step / problem.typical_change(step)
        there = yield from descent.try_step(step, direction)
        if there is not None and there.rows_against == 0:
            return direction
    return None
