"""How far the agents may run before the coordinator hears from them. It never changes a bit of the result.

Rounds are granted in *stretches*. After each the run is saved, and can be paused with all agents at one round.
"""

import math
from collections.abc import Callable

from abnet.base import limits
from abnet.core.solver.queries import Exchange, Hold

_FIRST_ROUNDS = 32
"""The first stretch, before the speed of a round is known."""
_LATENCIES = 10
"""A stretch lasts at least this many exchanges with the coordinator, so that those take little of the time."""


class Pace:
    """Sizes the stretches of one run to last about `stretch_s`, and holds the run where it is to pause."""

    def __init__(
        self, clock: Callable[[], float], stretch_s: float = math.inf, pause_at: Callable[[], int | None] = lambda: None
    ) -> None:
        self._pause_at = pause_at
        """The run pauses after the first stretch that reaches this round."""
        self.latency_s = math.inf
        """The least time in which all agents have answered an order."""
        self._clock = clock
        self._stretch_s = stretch_s
        self._rounds = _FIRST_ROUNDS if stretch_s < math.inf else limits.GRANT_ROUNDS
        self._began_s = 0.0

    def is_paused_at(self, round: int) -> bool:
        pause_at = self._pause_at()
        return pause_at is not None and round >= pause_at

    def hold(self, round: int) -> Exchange[None]:
        """Wait for as long as the run is paused."""
        while self.is_paused_at(round):
            yield Hold(round)

    def begin_stretch(self, round: int, last_round: int) -> Exchange[int]:
        """Wait out any pause, and return the round at which the next stretch ends."""
        yield from self.hold(round)
        self._began_s = self._clock()
        return min(round + self._rounds, last_round, max(self._pause_at() or last_round, round + 1))

    def end_stretch(self, rounds: int) -> None:
        """Learn the speed of a round."""
        if self._stretch_s < math.inf:
            computing_s = max(self._clock() - self._began_s - self.latency_s, 1e-9)
            aim_s = max(self._stretch_s, _LATENCIES * self.latency_s)
            self._rounds = math.ceil(min(rounds * aim_s / computing_s, limits.GRANT_ROUNDS))
