"""A run's life: its states, and the table of what each event does to them.

A `Life` is a value. The coordinator works out the next one, saves the result that shows it, and only then takes it up.
So a save that fails leaves the run as it was.
"""

from typing import Literal, NamedTuple, Self

from abnet.base.errors import ConflictError
from abnet.core.result import RESUMABLE, Action, RunResult, Status

State = Literal["queued", "opening", "running", "paused", "replaying", "stopped", "finished"]
"""A run that is `replaying` was paused, and is on its way back to that round after a crash. One that is `stopped` has
ended but can be resumed."""
Event = Literal["begin", "open", "hold", "stop", "finish", "pause", "step", "resume", "cancel"]
"""An attempt begins, the sites have opened their content, the agents have reached the pause, or the run ends in one of
two ways. The other four are an operator's."""

_ENDINGS: dict[Event, State] = {"cancel": "stopped", "stop": "stopped"}
_COMPUTING: dict[Event, State] = {**_ENDINGS, "hold": "paused", "finish": "finished"}


def _steered(state: State) -> dict[Event, State]:
    """Return the events that only move the round of the pause."""
    return {"pause": state, "step": state, "resume": state}


TRANSITIONS: dict[State, dict[Event, State]] = {
    "queued": {**_ENDINGS, **_steered("queued"), "begin": "opening"},
    "opening": {**_COMPUTING, **_steered("opening"), "begin": "opening", "open": "running"},
    "running": {**_COMPUTING, **_steered("running"), "begin": "running", "open": "running"},
    "paused": {**_ENDINGS, **_steered("running"), "pause": "paused", "begin": "replaying"},
    "replaying": {**_COMPUTING, **_steered("running"), "pause": "replaying", "begin": "replaying", "open": "replaying"},
    "stopped": {"resume": "queued"},
    "finished": {},
}
_SHOWN: dict[State, Status] = {
    "queued": "waiting",
    "opening": "waiting",
    "running": "running",
    "paused": "paused",
    "replaying": "running",
}
_STORED: dict[Status, State] = {"waiting": "queued", "running": "running", "paused": "paused"}


class Life(NamedTuple):
    """Where a run stands, and what its operators have done to it."""

    run: str
    state: State = "queued"
    pause_at: int | None = None
    history: tuple[Action, ...] = ()
    ending: Status = "failed"
    """The status that it shows once it has ended."""

    @classmethod
    def of(cls, result: RunResult) -> Self:
        """Return the life of a run as it was stored."""
        ended: State = "stopped" if result.status in RESUMABLE else "finished"
        state = _STORED.get(result.status, ended)
        return cls(result.id, state, result.pause_at, tuple(result.history), result.status)

    @property
    def status(self) -> Status:
        return _SHOWN.get(self.state, self.ending)

    @property
    def is_held(self) -> bool:
        """Return whether it is meant to stand still, so that no deadline runs."""
        return self.state in ("paused", "replaying")

    def show_in(self, result: RunResult) -> None:
        result.status = self.status
        result.pause_at = self.pause_at
        result.history = list(self.history)

    def after(self, event: Event) -> Self:
        """Return the life after an event, or raise a ConflictError if the table has no such transition."""
        following = TRANSITIONS[self.state].get(event)
        if following is None:
            raise ConflictError(self._objection(event))
        return self._replace(state=following)

    def held_at(self, round: int) -> Self:
        return self.after("hold")._replace(pause_at=round)

    def ended(self, status: Status) -> Self:
        event: Event = "stop" if status in RESUMABLE else "finish"
        return self.after(event)._replace(ending=status, pause_at=None)

    def cancelled(self, action: Action) -> Self:
        return self._by(action)._replace(ending="cancelled", pause_at=None)

    def paused(self, action: Action, round: int) -> Self:
        """Return the life of a run that is to pause at this round, unless it has paused already."""
        return self._by(action)._replace(pause_at=self.pause_at if self.is_held else round)

    def stepped(self, action: Action, until: int) -> Self:
        """Return the life of a paused run that is to go on to a round. A step to where it is changes nothing."""
        if self.pause_at is None:
            raise ConflictError(self._objection("step"))
        if until < self.pause_at:
            raise ConflictError(f"Run {self.run} is at round {self.pause_at} already, and cannot go back.")
        return self if until == self.pause_at else self._by(action)._replace(pause_at=until)

    def resumed(self, action: Action) -> Self:
        if self.pause_at is None and self.state != "stopped":
            raise ConflictError(self._objection("resume"))
        return self._by(action)._replace(pause_at=None)

    def _by(self, action: Action) -> Self:
        """Return the life after an operator's action. If one repeats a step or a pause, the first stands for all."""
        kind = action["action"]
        assert kind != "submit"
        last = self.history[-1] if self.history else None
        repeats = (
            kind in ("step", "pause") and last and (last["action"], last["operator"]) == (kind, action["operator"])
        )
        return self.after(kind)._replace(history=self.history if repeats else (*self.history, action))

    def _objection(self, event: Event) -> str:
        if event == "step":
            return f"Run {self.run} is {self.status}. Only a paused run can be stepped."
        if event == "resume":
            return (
                f"Run {self.run} is {self.status}. Only a paused, failed or cancelled run can be resumed, or one "
                "that has run out of rounds."
            )
        return f"Run {self.run} has already ended as {self.status}."
