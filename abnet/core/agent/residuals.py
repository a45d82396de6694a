"""An agent's residuals for every round. They are worked out many rounds at a time, which costs far less."""

from collections.abc import Callable

import numpy as np

from abnet.base.arrays import Array
from abnet.core.methods.base import View
from abnet.core.result import SERIES

_BATCH_FLOATS = 2048


def _stacked(rows: tuple[Array, ...]) -> Array:
    return rows[0][None] if len(rows) == 1 else np.concatenate(rows).reshape(len(rows), -1)


class Residuals:
    """Collects the residuals of the rounds.

    A round's values do not depend on which rounds share its batch, so the window cannot change them.
    """

    def __init__(self, estimate: Array) -> None:
        self.previous = estimate
        self.error_of: Callable[[Array], Array] | None = None
        """Gives an estimate's difference from a known optimum."""
        self.latest: list[float] = []
        self._batch = max(_BATCH_FLOATS // len(estimate), 1)
        self._views: list[View] = []
        self._done: list[Array] = []

    def add(self, view: View) -> None:
        self._views.append(view)
        if len(self._views) == self._batch:
            self._work_out()

    def take(self) -> Array:
        """Return a row for each round since the last call, and a column for each of `SERIES`."""
        self._work_out()
        done = self._done
        self._done = []
        return np.concatenate([np.empty((0, len(SERIES))), *done])

    def _work_out(self) -> None:
        if not self._views:
            return
        estimates, trackers, neighbourhoods = zip(*self._views, strict=True)
        x = _stacked(estimates)
        squares = np.full((len(SERIES), len(estimates)), np.nan)
        parts = [_stacked(trackers), _stacked(neighbourhoods) - x, x - _stacked((self.previous, *estimates[:-1]))]
        if self.error_of:
            parts.append(_stacked(tuple(map(self.error_of, estimates))))
        for row, part in zip(squares, parts, strict=False):
            np.vecdot(part, part, out=row)
        self._done.append(np.sqrt(squares.T))
        self._views = []
        self.previous = estimates[-1]
        self.latest = self._done[-1][-1].tolist()
