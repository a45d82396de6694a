"""The bounds that all the agents' objectives allow, and where the run starts."""

from collections.abc import Mapping

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import quoted
from abnet.core.rules.profile import Profile

_NAMED = 5


def _limits(profiles: Mapping[str, Profile], dimension: int) -> tuple[Array, Array]:
    """Return the lower and the upper bounds, with a row for each agent."""
    lower = [np.full(dimension, -np.inf) if p.lower is None else p.lower for p in profiles.values()]
    upper = [np.full(dimension, np.inf) if p.upper is None else p.upper for p in profiles.values()]
    return np.array(lower), np.array(upper)


def conflicts(profiles: Mapping[str, Profile], names: list[str]) -> list[str]:
    """Return a sentence for each coefficient whose bounds no value can meet."""
    (lower, upper) = _limits(profiles, len(names))
    agents = list(profiles)
    return [
        f"No value of {quoted(names[j])} is feasible: agent {agents[lower[:, j].argmax()]} needs at least "
        f"{lower[:, j].max():g}, and agent {agents[upper[:, j].argmin()]} at most {upper[:, j].min():g}."
        for j in np.flatnonzero(lower.max(axis=0) > upper.min(axis=0))[:_NAMED]
    ]


def agreed_bounds(profiles: Mapping[str, Profile], dimension: int) -> tuple[Array, Array, Array]:
    """Return the lower and upper bounds, and the start: the mean of those given, or else 0.

    A start that is not strictly inside moves inside, since a log has no gradient on its bound.
    """
    lowers, uppers = _limits(profiles, dimension)
    lower = lowers.max(axis=0)
    upper = uppers.min(axis=0)
    start = np.mean([p.start for p in profiles.values() if p.start is not None] or [np.zeros(dimension)], axis=0)
    nearest = start.clip(lower, upper)
    margin = np.minimum((upper - lower) / 2, np.maximum(1.0, 1e-3 * abs(nearest)))
    return lower, upper, np.where(start <= lower, nearest + margin, np.where(start >= upper, nearest - margin, start))
