"""An agent's own part of one problem: its objective, and its masked shares of the network's totals."""

from collections.abc import Callable

import numpy as np

from abnet.base import limits
from abnet.base.arrays import Array
from abnet.base.errors import InputError
from abnet.base.fixed import fits, to_fixed
from abnet.core.agent.curvature import LocalCurvature
from abnet.core.agent.history import History, RoundRecord
from abnet.core.objectives.coordinates import Coordinates
from abnet.core.objectives.objective import LocalFunction
from abnet.core.protocol.masking import Masks
from abnet.core.protocol.messages import Answer, Probe, Remainder, Slopes
from abnet.core.protocol.totals import Layout, Totals


class LocalProblem:
    """Computes and masks this agent's parts of the totals. Each takes the mask of a `nonce`, and at most the next."""

    def __init__(
        self,
        objective: LocalFunction,
        coordinates: Coordinates,
        origin: Array,
        masks: Masks,
        advance: Callable[[int], None] | None,
    ) -> None:
        if origin.shape != (objective.dimension,):
            raise InputError("The starting point does not fit the design.")
        self.objective = objective
        self.coordinates = coordinates
        self.origin = origin
        self.curvature = LocalCurvature(objective)
        self.history = History(coordinates)
        self.first_gradient = self.curvature.gradient_at(origin)
        self.last_probed = origin, self.first_gradient
        """The last point at which it added to the totals, with its own gradient there."""
        self._advance = advance
        self._masks = masks
        self._remainder: tuple[Layout, Array] | None = None

    def advance(self, round: int) -> None:
        """Take the objective to a round, if it moves."""
        if self._advance:
            self._advance(round)
            self.curvature.forget()

    def end_round_at_probe(self, round: int) -> None:
        """End a round of a method on totals. x is then the point that was last probed, and y its own gradient there."""
        x, gradient = self.last_probed
        self.history.add(RoundRecord(round, x, gradient, gradient))

    def share(self, task: Probe | Slopes | Remainder, nonce: int) -> Answer:
        match task:
            case Probe():
                return self.share_at(task, nonce)
            case Slopes():
                return Answer(share=self._masks.hide(to_fixed(self.curvature.slopes(task).ravel()), nonce))
            case Remainder():
                return self._rest(task.bounds, nonce)

    def share_at(self, probe: Probe, nonce: int, has_point: bool = False) -> Answer:
        """Return this agent's share of the totals at a point, or of their first step if they are long."""
        objective = self.objective
        x = probe.point
        layout = Layout(len(x), probe.curvature, self.coordinates.is_standard, has_point)
        if layout.is_matrix and len(x) > limits.DENSE_DIMENSION:
            raise InputError(f"A whole Hessian is over the limit of {limits.DENSE_DIMENSION} coefficients.")
        against = 0 if probe.direction is None else objective.rows_against(probe.direction)
        gradient = self.curvature.gradient_at(x)
        self.last_probed = x, gradient
        curvature = self.curvature.curvature(x, probe.curvature, probe.basis)
        first, second = layout.split(
            Totals(x if has_point else np.empty(0), gradient, curvature, objective.deviance(x), against)
        )
        if not (fits(first) and fits(second)):
            return Answer(overflowed=True)
        self._remainder = (layout, second) if layout.is_long else None
        answer = Answer(share=self._masks.hide(to_fixed(first), nonce))
        if probe.bounds is not None:
            answer.fractions = self._masks.hide_fractions(second / layout.units(probe.bounds), nonce + 1)
        return answer

    def _rest(self, bounds: Array, nonce: int) -> Answer:
        if self._remainder is None:
            raise InputError("It was asked for the rest of a total that has none.")
        layout, values = self._remainder
        self._remainder = None
        return Answer(fractions=self._masks.hide_fractions(values / layout.units(bounds), nonce))
