"""A preconditioner that learns, for problems too wide for a whole Hessian.

What a diagonal P leaves of the error lies where the curvature is low, and that is where the agents have lately moved.
From each move s and the change y of the total gradient, P gains the quasi-Newton term s s' / s'y. The moves are made
conjugate, so all these terms together raise no eigenvalue of P H by more than one of them does, and the step holds.
"""

import numpy as np

from abnet.base.arrays import Array, Packed
from abnet.base.records import Record

_MEMORY = 8
"""Each learnt direction goes to every agent and costs it two products a round, so few are kept."""
_GAIN = 0.3
"""A learnt direction's eigenvalue of P H rises by this part of the greatest, which the step's margin covers."""
_NEW = 1e-6
"""If less of a move's curvature is left beside the known directions, the rest is rounding."""
_CHANGED = 0.1
"""Two secants that contradict the symmetry of one Hessian by more come from different Hessians."""


class LearntDirections(Record):
    """The directions that have been learnt so far, and the totals that the next move starts from."""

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
        """Learn from the move to this point. `greatest` is the greatest eigenvalue of P H."""
        last_point = self.point
        last_gradient = self.gradient
        self.point = point
        self.gradient = gradient
        self.greatest = greatest
        if last_point is None or last_gradient is None:
            return
        s = point - last_point
        y = gradient - last_gradient
        curvature = s @ y
        if not curvature > 0:
            return
        moves = np.empty((0, len(s))) if self.moves is None else self.moves
        changes = np.empty((0, len(s))) if self.changes is None else self.changes
        is_consistent = abs(moves @ y - changes @ s) < _CHANGED * np.sqrt(curvature)
        moves = moves[is_consistent][1 - _MEMORY :]
        changes = changes[is_consistent][1 - _MEMORY :]
        known = (moves @ y + changes @ s) / 2
        s = s - known @ moves
        y = y - known @ changes
        new_curvature = s @ y
        if new_curvature > _NEW * curvature:
            moves = np.vstack([moves, s / np.sqrt(new_curvature)])
            changes = np.vstack([changes, y / np.sqrt(new_curvature)])
        self.moves = moves
        self.changes = changes
