"""A loss whose last parameter s is the sd of something unseen, such as a random intercept.

It is even in s, so 0 is an ordinary point, at which the model is the plain one. It is convex in the other parameters
for any s, but not in all together.
"""

from abc import abstractmethod

import numpy as np

from abnet.base.arrays import Array
from abnet.stats.models.rows import MARGIN_NOISE, RowObjective


class Overdispersed(RowObjective):
    """A model gives the derivatives in all parameters. While s is held, a parabola around 0 stands in for its part."""

    is_held = False

    def loss_gradient(self, x: Array) -> Array:
        gradient = self.joint_gradient(self._place(x))
        if self.is_held:
            gradient[-1] = self.matrix.rows * x[-1]
        return gradient

    def loss_hessian(self, x: Array) -> Array:
        hessian = self.joint_hessian(self._place(x))
        if self.is_held:
            hessian[-1] = hessian[:, -1] = 0.0
            hessian[-1, -1] = self.matrix.rows
        return hessian

    def deviance(self, x: Array) -> float:
        return self.joint_deviance(self._place(x))

    def _place(self, x: Array) -> Array:
        return np.append(x[:-1], 0.0) if self.is_held and x[-1] else x

    def rows_against(self, direction: Array) -> int:
        """Count every row if s moves, as no loss falls for ever along that."""
        return self.matrix.rows if abs(direction[-1]) > MARGIN_NOISE else self.plain_rows_against(direction[:-1])

    @abstractmethod
    def joint_gradient(self, x: Array) -> Array: ...

    @abstractmethod
    def joint_hessian(self, x: Array) -> Array: ...

    @abstractmethod
    def joint_deviance(self, x: Array) -> float: ...

    @abstractmethod
    def plain_rows_against(self, direction: Array) -> int: ...
