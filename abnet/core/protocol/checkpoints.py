"""An agent's saved states. A run is deterministic, so a run and a round name one state, whatever the attempt."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

from pydantic import Field

from abnet.base import limits
from abnet.base.arrays import Array
from abnet.base.records import Record


class Message(Record):
    """What crossed one edge in one round."""

    x: list[float] = Field(description="The sender's x, which the receiver weights by its row of A.")
    y: list[float] = Field(description="The receiver's share of y, which the sender has scaled by its column of B.")


Sent = list[tuple[list[str], Message]]
"""An agent's messages of one round, each with the receivers that got it."""


class RoundState(Record):
    """An agent at the end of one round, intercept first, on the columns' own scale."""

    round: int = Field(0, description="k.", examples=[96])
    x: list[float] = Field([], description="x_i(k).", examples=[[-4.0, 0.8]])
    y: list[float] = Field([], description="y_i(k).", examples=[[2e-9, -1e-9]])
    gradient: list[float] = Field([], description="Of its own function: for AB, at x_i(k).", examples=[[1.5, -0.3]])
    sent: dict[str, Message] = Field({}, description="In this round, by out-neighbour.")
    received: dict[str, Message] = Field({}, description="In this round, by in-neighbour.")


class Checkpoint(NamedTuple):
    """All that an agent needs to go on from one round of a run."""

    run: str
    round: int
    state: list[Array]
    last_good: list[Array]
    """The state that a step back returns to."""
    x: Array
    y: Array
    """With `x`, what the agent shows of this state, on the columns' own scale."""


class Checkpoints(Protocol):
    """A place where checkpoints are kept."""

    def save(self, checkpoint: Checkpoint) -> None: ...

    def load(self, run: str) -> list[Checkpoint]:
        """Return the run's checkpoints that are not damaged."""
        ...

    def add_to_trace(self, run: str, states: Iterable[RoundState]) -> None:
        """Keep some rounds of a traced run for the agent's owner."""
        ...

    def finish_once(self, run: str, answer: Array, finish: Callable[[Array], None]) -> None:
        """Call `finish`, unless it has returned for this run and answer before a crash."""
        ...


def outdated(rounds: list[int], saved: int) -> list[int]:
    """Return the rounds of a run to forget once `saved` is written. Later ones are from before a rollback."""
    return [r for r in rounds if r > saved] + sorted(r for r in rounds if r <= saved)[: -limits.CHECKPOINTS]


class MemoryCheckpoints:
    """Keeps checkpoints in memory, for the simulator."""

    def __init__(self) -> None:
        self.held: dict[int, Checkpoint] = {}
        self._finished: set[tuple[str, bytes]] = set()

    def save(self, checkpoint: Checkpoint) -> None:
        self.held[checkpoint.round] = checkpoint
        for round in outdated(list(self.held), checkpoint.round):
            del self.held[round]

    def load(self, run: str) -> list[Checkpoint]:
        return [checkpoint for checkpoint in self.held.values() if checkpoint.run == run]

    def add_to_trace(self, run: str, states: Iterable[RoundState]) -> None:
        """Do nothing, since nobody can ask a simulated agent."""

    def finish_once(self, run: str, answer: Array, finish: Callable[[Array], None]) -> None:
        if (run, answer.tobytes()) not in self._finished:
            finish(answer)
            self._finished.add((run, answer.tobytes()))
