"""An agent's row of A and column of B, arranged for the rounds."""

from collections import deque
from collections.abc import Callable, Mapping
from functools import lru_cache, reduce
from operator import add

import numpy as np

from abnet.base.arrays import Array
from abnet.core.graphs.uptime import LinkSchedule
from abnet.core.protocol.messages import OwnWeights, Place

Queues = Mapping[str, deque[Array]]
"""The messages that wait, by sender. An agent's own are among them."""


def _by_weight(weights: Mapping[str, float]) -> list[tuple[Array, list[str]]]:
    alike: dict[float, list[str]] = {}
    for name, weight in weights.items():
        alike.setdefault(weight, []).append(name)
    return [(np.array(weight), names) for weight, names in alike.items()]


class Mixing:
    """The weights of one round.

    Senders with the same weight are summed before they are scaled, and receivers with the same weight get the same
    message.
    """

    def __init__(self, name: str, weights: OwnWeights, queues: Queues) -> None:
        self.senders = [j for j in weights.a if j != name]
        self.awaited = [queues[j] for j in self.senders]
        self.shares = [(b, [j for j in names if j != name]) for b, names in _by_weight({name: 0.0, **weights.b})]
        """Its own comes first."""
        self._addends = [(a, [queues[j] for j in names]) for a, names in _by_weight(weights.a)]

    def take(self, split: int) -> tuple[Array, Array]:
        """Take one message from each sender. Return their parts before `split` mixed by A, and the sum of the rest."""
        mixed_a = mixed_b = None
        for a, queues in self._addends:
            total = reduce(add, map(deque.popleft, queues))
            mixed_a = a * total[:split] if mixed_a is None else mixed_a + a * total[:split]
            mixed_b = total[split:] if mixed_b is None else mixed_b + total[split:]
        assert mixed_a is not None and mixed_b is not None
        return mixed_a, mixed_b


def mixings(
    name: str, place: Place, weights: OwnWeights, queues: Queues, schedule: LinkSchedule | None
) -> Callable[[int], Mixing]:
    """Return a function that gives the mixing of any round."""
    if schedule is None:
        steady = Mixing(name, weights, queues)
        return lambda round: steady

    @lru_cache(maxsize=2)
    def in_round(round: int) -> Mixing:
        a = {j: w for j, w in weights.a.items() if schedule.is_used(place.positions[j], place.index, round)}
        b = {j: w for j, w in weights.b.items() if schedule.is_used(place.index, place.positions[j], round)}
        a, b = ({j: w / sum(used.values()) for j, w in used.items()} for used in (a, b))
        return Mixing(name, OwnWeights(a=a, b=b), queues)

    return in_round
