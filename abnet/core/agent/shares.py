"""An agent's masked shares of the network's totals."""

from abnet.base import limits
from abnet.base.arrays import Array
from abnet.base.errors import InputError
from abnet.base.fixed import fits, to_fixed
from abnet.core.agent.curvature import LocalCurvature
from abnet.core.protocol.masking import Masks
from abnet.core.protocol.messages import Answer, Curvature, Slopes
from abnet.core.protocol.totals import Layout, Totals


class Shares:
    """Computes and masks this agent's parts of the totals. `serial` is always that of the order that asks."""

    def __init__(self, curvature: LocalCurvature, masks: Masks, has_one_scale: bool) -> None:
        self.curvature = curvature
        self._masks = masks
        self._has_one_scale = has_one_scale
        self._remainder: tuple[Layout, Array] | None = None

    def at(
        self, x: Array, kind: Curvature, serial: int, direction: Array | None = None, basis: Array | None = None
    ) -> Answer:
        """Return this agent's share of the totals at x, or of their first step if they are long."""
        objective = self.curvature.objective
        layout = Layout(len(x), kind, self._has_one_scale)
        if layout.is_matrix and len(x) > limits.DENSE_DIMENSION:
            raise InputError(f"A whole Hessian is over the limit of {limits.DENSE_DIMENSION} coefficients.")
        against = 0 if direction is None else objective.rows_against(direction)
        own = Totals(x, objective.gradient(x), self.curvature.curvature(x, kind, basis), objective.deviance(x), against)
        first, second = layout.split(own)
        if not (fits(first) and fits(second)):
            return Answer(overflowed=True)
        self._remainder = (layout, second) if layout.is_long else None
        return Answer(share=self._masks.hide(to_fixed(first), serial))

    def remainder(self, bounds: Array, serial: int) -> Answer:
        if self._remainder is None:
            raise InputError("It was asked for the rest of a total that has none.")
        (layout, values) = self._remainder
        self._remainder = None
        return Answer(share=self._masks.hide_fractions(values / layout.units(bounds), serial))

    def slopes(self, task: Slopes, serial: int) -> Answer:
        return Answer(share=self._masks.hide(to_fixed(self.curvature.slopes(task).ravel()), serial))
