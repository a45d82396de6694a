"""A preconditioner that learns, for problems too wide for a whole Hessian.

What a diagonal P leaves of the error lies where the curvature is low, and that is where the agents have lately moved.
From each move s and the change y of the total gradient, P gains the quasi-Newton term s s' / s'y. The moves are made
conjugate, so all these terms together raise no eigenvalue of P H by more than one of them does, and the step holds.
"""

import numpy as np

from abnet.base.arrays import Array, Packed
from abnet.base.records import Record

_MEMORY = 8
_GAIN = 0.3
"""Of the greatest eigenvalue of P H: what a learnt direction's own rises by."""
_NEW = 1e-6
"""The part of a move's curvature that must be left beside the known directions, or else the rest is rounding."""
_CHANGED = 0.1
"""By how much two secants may contradict the symmetry of one Hessian."""


class LearntDirections(Record):
    point: Packed | None = None
    gradient: Packed | None = None
    moves: Packed | None = None
    """Rows S with S H S' = I."""
    changes: Packed | None = None
    """S H."""
    greatest: float = 1.0

    def directions(self) -> Array | None:
        return None if self.moves is None else np.sqrt(_GAIN * self.greatest) * self.moves

    def forget(self) -> None:
        if self.moves is not None:
            self.point = self.gradient = None
            self.moves = self.changes = self.moves[:0]

    def add(self, point: Array, gradient: Array, greatest: float) -> None:
        last, self.point, self.gradient, self.greatest = (self.point, self.gradient), point, gradient, greatest
        if (
            last[0] is None
            or last[1] is None
            or not (curvature := (s := point - last[0]) @ (y := gradient - last[1])) > 0
        ):
            return
        moves, changes = (np.empty((0, len(s))) if rows is None else rows for rows in (self.moves, self.changes))
        kept = abs(moves @ y - changes @ s) < _CHANGED * np.sqrt(curvature)
        moves, changes = moves[kept][1 - _MEMORY :], changes[kept][1 - _MEMORY :]
        known = (moves @ y + changes @ s) / 2
        s, y = s - known @ moves, y - known @ changes
        if (new := s @ y) > _NEW * curvature:
            moves, changes = np.vstack([moves, s / np.sqrt(new)]), np.vstack([changes, y / np.sqrt(new)])
        self.moves, self.changes = moves, changes
