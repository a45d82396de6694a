"""The layout of the totals that steer a run."""

from typing import NamedTuple

import numpy as np

from abnet.base.errors import NetworkError
from abnet.base.records import Array
from abnet.protocol.messages import Curvature


class Totals(NamedTuple):
    point: Array
    gradient: Array
    curvature: Array
    """The Hessian, its diagonal, or empty."""
    deviance: float = 0.0
    rows_against: float = 0.0

    def flat(self) -> Array:
        curvature = self.curvature[np.triu_indices_from(self.curvature)] if self.curvature.ndim == 2 else self.curvature
        return np.concatenate([[self.deviance, self.rows_against], self.point, self.gradient, curvature])

    @classmethod
    def of(cls, flat: Array, p: int, kind: Curvature) -> "Totals":
        if len(flat) != 2 + 2 * p + {None: 0, "diagonal": p}.get(kind, p * (p + 1) // 2):
            raise NetworkError("A total has the wrong size. Check that all participants run the same abnet.")
        curvature = flat[2 + 2 * p :]
        if kind in ("full", "scores"):
            upper = np.zeros((p, p))
            upper[np.triu_indices(p)] = curvature
            curvature = upper + np.triu(upper, 1).T
        return cls(flat[2 : 2 + p], flat[2 + p : 2 + 2 * p], curvature, flat[0].item(), flat[1].item())
