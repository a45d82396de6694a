"""The terms of a plain objective, each as a prox: the minimiser of term(x) + |x - z|^2 / (2 step)."""

from collections.abc import Callable
from functools import partial

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import DataError, ObjectiveError
from abnet.core.objectives.custom import CustomObjective
from abnet.core.objectives.members import Members, OwnFunction

Prox = Callable[[Array, float, Array], Array]
"""Takes z, the step, and a guess at the answer."""
_SOLVED = 1e-7
"""An inner solver has failed if it leaves this part of the sizes of its equation's terms."""


def proxes_of(members: Members, own: CustomObjective) -> list[Prox]:
    """Return a prox for the smooth term with the bounds, and for each of the other members."""
    project, prox, values, jacobian = map(members.function, ("project", "prox", "constraints", "jacobian"))
    proxes: list[Prox] = []
    if "gradient" in members.used or own.l2_share:
        proxes.append(partial(_of_smooth_term, own))
    elif own.lower is not None or own.upper is not None:
        proxes.append(lambda z, step, guess: np.clip(z, own.lower, own.upper))
    if project:
        proxes.append(lambda z, step, guess: project.values(z, shape=z.shape))
    if prox:
        proxes.append(lambda z, step, guess: prox.values(z, step, shape=z.shape))
    if values and jacobian:
        proxes.append(partial(_of_constraints, values, jacobian))
    return proxes


def _of_smooth_term(own: CustomObjective, z: Array, step: float, guess: Array) -> Array:
    """Solve u + step g(x) = z, where x is u brought within the bounds."""
    from scipy.optimize import root

    def equation(u: Array) -> Array:
        return u + step * own.gradient(own.inside(u)) - z

    for method in ("hybr", "lm"):
        found = root(equation, guess, method=method, tol=1e-13)
        if np.linalg.norm(found.fun) <= _SOLVED * np.linalg.norm([z, found.x, guess]):
            return own.inside(found.x)
    raise ObjectiveError("Its smooth term could not be minimised near a point. Check that it is smooth and convex.")


def _of_constraints(values: OwnFunction, jacobian: OwnFunction, z: Array, step: float, guess: Array) -> Array:
    from scipy.optimize import minimize

    at_z = values.values(z)
    if at_z.max() <= 0:
        return z
    size = float(np.linalg.norm([z, guess])) or 1.0
    constraint = {
        "type": "ineq",
        "fun": lambda u: -values.values(size * u),
        "jac": lambda u: -size * jacobian.values(size * u, shape=(len(at_z), len(z))),
    }
    target = z / size
    found = minimize(
        lambda u: ((u - target) @ (u - target) / 2, u - target),
        target,
        jac=True,
        method="SLSQP",
        constraints=constraint,
        tol=1e-16,
    )
    if (-constraint["fun"](found.x) > _SOLVED * abs(constraint["jac"](found.x)).sum(axis=1)).any():  # type: ignore[operator]
        raise DataError("No point was found that meets its own constraints.")
    return size * np.asarray(found.x)
