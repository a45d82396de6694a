"""What an agent held and exchanged in its rounds, as it shows it to its owner and adds it to a trace."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from abnet.base.arrays import Array
from abnet.core.objectives.coordinates import Coordinates
from abnet.core.protocol.checkpoints import Message, RoundState
from abnet.core.protocol.mailboxes import Outgoing


class Moment(NamedTuple):
    """An agent at the end of one round, in working coordinates. Making one copies nothing."""

    round: int
    x: Array
    y: Array
    gradient: Array | None = None
    """The last that its method was given."""
    shift: Array | float = 0.0
    """By how much that differs from its own function's, if the trackers began from a share of the total."""
    sent: Outgoing | tuple[()] = ()
    received: Mapping[str, Array] = MappingProxyType({})
    split: int = 0
    """Where a message's part for A ends, and its part for B begins."""


class History:
    """Keeps the latest round of one problem, and any rounds that are traced."""

    def __init__(self, coordinates: Coordinates) -> None:
        self._coordinates = coordinates
        self.latest: Moment | None = None
        self._to_trace = range(0)
        self._traced: list[Moment] = []

    def trace(self, rounds: range) -> None:
        """Keep these rounds, from the next that is added."""
        self._to_trace = rounds

    def add(self, moment: Moment) -> None:
        """Go on to a round. In any that lie between, the agent held what it held before."""
        while self._to_trace and self._to_trace[0] <= moment.round:
            round = self._to_trace[0]
            held = self.latest if self.latest and round < moment.round else moment
            self._traced.append(held._replace(round=round))
            self._to_trace = self._to_trace[1:]
        self.latest = moment

    def take_traced(self) -> list[Moment]:
        traced = self._traced
        self._traced = []
        return traced

    def wait_until(self, round: int) -> None:
        """Go on to a round in which nothing has changed."""
        if self.latest:
            self.add(self.latest._replace(round=round))

    def raw_iterates(self, moment: Moment) -> tuple[Array, Array]:
        """Return x and y on the columns' own scale."""
        coordinates = self._coordinates
        return np.nan_to_num(coordinates.raw_point(moment.x)), np.nan_to_num(coordinates.raw_gradient(moment.y))

    def shown(self, moment: Moment) -> RoundState:
        """Return all of a moment on the columns' own scale."""
        coordinates = self._coordinates

        def on_own_scale(convert: Callable[[Array], Array], values: Array) -> list[float]:
            # Some methods send several vectors as one, which then has no other scale.
            listed: list[float] = np.nan_to_num(convert(values) if len(values) == len(moment.x) else values).tolist()
            return listed

        def message(values: Array) -> Message:
            x, y = np.split(values, [moment.split])
            return Message(x=on_own_scale(coordinates.raw_point, x), y=on_own_scale(coordinates.raw_gradient, y))

        gradient = np.empty(0) if moment.gradient is None else moment.gradient - moment.shift
        return RoundState(
            round=moment.round,
            x=on_own_scale(coordinates.raw_point, moment.x),
            y=on_own_scale(coordinates.raw_gradient, moment.y),
            gradient=on_own_scale(coordinates.raw_gradient, gradient),
            sent={name: message(np.asarray(values)) for names, _, values in moment.sent for name in names},
            received={name: message(values) for name, values in moment.received.items()},
        )
