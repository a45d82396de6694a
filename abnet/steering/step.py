"""The automatic step: the tuned one, damped after trouble and restored once that is behind."""

from abnet.base.arrays import Array, Packed
from abnet.base.records import Record
from abnet.steering.tuning import MANY_AGENTS, Tuning

_LEAST_DAMPING = 2.0**-40
"""A step that must be this much shorter than the tuned one means that the objective is not convex."""
_RETUNE = 0.15
"""The relative change of the sites' curvatures that is worth a new search. The search itself allows for 10%."""
_RETUNE_MANY = 0.5
"""Among many agents a search costs more, and one site's curvature matters less."""


class StepSize(Record):
    tuning: Tuning
    ranges: Packed
    """The sites' curvatures that the tuning was made for."""
    damping: float = 1.0
    """Halved by each step back."""
    successes: int = 0
    """Good decisions since the last step back. Every `successes_needed` of them double the damping again."""
    successes_needed: int = 2

    @property
    def value(self) -> float:
        return self.tuning.step_size * self.damping

    def shorten(self) -> bool:
        """False if there is no shorter step to try. Each relapse doubles the wait for a longer one."""
        if self.damping < _LEAST_DAMPING:
            return False
        self.damping /= 2
        self.successes_needed *= 2 if self.successes else 1
        self.successes = 0
        return True

    def lengthen(self) -> None:
        """A step back may have been for a landscape that is now behind."""
        if self.damping < 1:
            self.successes += 1
            if self.successes % self.successes_needed == 0:
                self.damping *= 2

    def is_stale(self, ranges: Array, has_momentum: bool) -> bool:
        moved = abs(ranges[:, 2] - self.ranges[:, 2]).max() / max(self.ranges[:, 2].max(), 1e-300)
        worth = _RETUNE if len(ranges) < MANY_AGENTS else _RETUNE_MANY
        return bool(moved > worth or (has_momentum and self.damping == 1 and not self.tuning.momentum))
