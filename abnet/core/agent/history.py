"""What an agent held and exchanged in its rounds, for its owner and a trace, and the residuals of those rounds."""

from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from abnet.base.arrays import Array, finite
from abnet.core.methods.base import View
from abnet.core.objectives.coordinates import Coordinates
from abnet.core.protocol.checkpoints import Message, RoundState, Sent
from abnet.core.protocol.frames import Outgoing
from abnet.core.protocol.messages import Traced
from abnet.core.result import SERIES

_BATCH_FLOATS = 512


class RoundRecord(NamedTuple):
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
        self._latest: RoundRecord | Callable[[], RoundRecord] | None = None
        self._to_trace = range(0)
        self._traced: list[RoundRecord] = []

    @property
    def latest(self) -> RoundRecord | None:
        latest = self._latest
        return latest() if callable(latest) else latest

    @property
    def next_to_trace(self) -> int | None:
        return self._to_trace[0] if self._to_trace else None

    def add_when_needed(self, make_record: Callable[[], RoundRecord]) -> None:
        """Go on to a round whose record is made only if somebody looks at it, as few do."""
        if self._to_trace:
            self.add(make_record())
        else:
            self._latest = make_record

    def trace(self, rounds: range) -> None:
        """Keep these rounds, from the next that is added."""
        self._to_trace = rounds

    def add(self, record: RoundRecord) -> None:
        """Go on to a round. In any that lie between, the agent held what it held before."""
        while self._to_trace and self._to_trace[0] <= record.round:
            round = self._to_trace[0]
            held = self.latest if self.latest and round < record.round else record
            self._traced.append(held if held is record else _idle(held, round))
            self._to_trace = self._to_trace[1:]
        self._latest = record

    def take_traced(self) -> tuple[Traced, Iterable[RoundState]] | None:
        """Return the rounds that were traced since the last call: for the coordinator, and for the agent's owner."""
        records = self._traced
        if not records:
            return None
        self._traced = []
        iterates = np.array(list(map(self.raw_iterates, records)))
        traced = Traced(rounds=[m.round for m in records], iterates=iterates, sent=list(map(self._sent, records)))
        return traced, map(self.shown, records)

    def wait_until(self, round: int) -> None:
        """Go on to a round in which nothing has changed."""
        if self.latest:
            self.add(_idle(self.latest, round))

    def raw_iterates(self, record: RoundRecord) -> tuple[Array, Array]:
        """Return x and y on the columns' own scale."""
        coordinates = self._coordinates
        return finite(coordinates.raw_point(record.x)), finite(coordinates.raw_gradient(record.y))

    def shown(self, record: RoundRecord) -> RoundState:
        """Return all of a record on the columns' own scale."""
        x, y = self.raw_iterates(record)
        state = RoundState(round=record.round, x=x.tolist(), y=y.tolist())
        if record.gradient is not None:
            state.gradient = _listed(self._coordinates.raw_gradient, record.gradient - record.shift, len(x))
        state.sent = {name: message for names, message in self._sent(record) for name in names}
        state.received = {name: self._message(values, record) for name, values in record.received.items()}
        return state

    def _sent(self, record: RoundRecord) -> Sent:
        return [(names, self._message(np.asarray(values), record)) for names, _, values in record.sent]

    def _message(self, values: Array, record: RoundRecord) -> Message:
        x = _listed(self._coordinates.raw_point, values[: record.split], len(record.x))
        y = _listed(self._coordinates.raw_gradient, values[record.split :], len(record.x))
        return Message(x=x, y=y)


def _idle(record: RoundRecord, round: int) -> RoundRecord:
    return record._replace(round=round, sent=(), received={})


def _listed(to_own_scale: Callable[[Array], Array], values: Array, dimension: int) -> list[float]:
    """Return a vector on the columns' own scale. Some methods send several as one, which stays as it was sent."""
    converted = to_own_scale(values) if len(values) == dimension else values
    listed: list[float] = finite(converted).tolist()
    return listed


def _stacked(rows: tuple[Array, ...]) -> Array:
    return rows[0][None] if len(rows) == 1 else np.concatenate(rows).reshape(len(rows), *rows[0].shape)


class Residuals:
    """Collects the residuals of the rounds, for one agent or for arrays with a row for each.

    A round's values do not depend on which rounds share its batch, so the window cannot change them.
    """

    def __init__(self, estimate: Array) -> None:
        self.previous = estimate
        self.error_of: Callable[[Array], Array] | None = None
        """Gives an estimate's difference from a known optimum."""
        self.latest = np.empty((0, len(SERIES)))
        """Those of the last batch."""
        self.batch = max(_BATCH_FLOATS // estimate.size, 1)
        self._views: list[View] = []
        self._done: list[Array] = []

    def add(self, view: View) -> None:
        self._views.append(view)
        if len(self._views) == self.batch:
            self._work_out()

    def take(self) -> Array:
        """Return a row for each round since the last call, and a column for each of `SERIES`."""
        self._work_out()
        done = self._done
        self._done = []
        return np.concatenate([np.empty((*self.previous.shape[:-1], 0, len(SERIES))), *done], axis=-2)

    def extend(self, rows: Array, last_estimate: Array) -> None:
        """Take rounds that have been worked out elsewhere."""
        self._work_out()
        self._done.append(rows)
        self.previous = last_estimate

    def _work_out(self) -> None:
        if not self._views:
            return
        estimates, trackers, neighbourhoods = zip(*self._views, strict=True)
        x = _stacked(estimates)
        squares = np.full((len(SERIES), *x.shape[:-1]), np.nan)
        parts = [_stacked(trackers), _stacked(neighbourhoods) - x, x - _stacked((self.previous, *estimates[:-1]))]
        if self.error_of:
            parts.append(_stacked(tuple(map(self.error_of, estimates))))
        for row, part in zip(squares, parts, strict=False):
            np.vecdot(part, part, out=row)
        self.latest = np.sqrt(squares.T)
        self._done.append(self.latest)
        self._views = []
        self.previous = estimates[-1]
