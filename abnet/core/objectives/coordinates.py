"""The coordinates that the agents iterate in, and the way back to the columns' own scale."""

import numpy as np

from abnet.base.arrays import Array, Packed
from abnet.base.records import Record


class Coordinates(Record):
    """Raw coefficients are T w + offset e_0 for working coefficients w. With no fields set, T is the identity.

    T centres and scales each column by its pooled moments; `rotation` comes first, and makes nearly collinear
    columns orthogonal. Where a model has several linear predictors, T applies to the coefficients of each.
    """

    centre: Packed | None = None
    scale: Packed | None = None
    rotation: Packed | None = None
    offset: float = 0.0
    measure: Packed | None = None
    """What each raw coefficient is multiplied by before it is penalised, if not by 1."""
    n_ancillary: int = 0
    response_centre: float = 0.0
    response_scale: float = 1.0
    """If the first ancillary parameter multiplies the response, T standardises that too. It leaves any others alone."""

    def penalised(self, width: int, has_intercept: bool) -> Array:
        """Return what each working coefficient is multiplied by before it is penalised.

        No penalty goes with a rotation.
        """
        factors = (np.ones(width) if self.measure is None else self.measure) / (
            1.0 if self.scale is None else self.scale
        )
        if has_intercept:
            factors[0] = 0.0
        return factors

    @property
    def is_standard(self) -> bool:
        return self.scale is not None

    def forward(self, w: Array) -> Array:
        """Return T w, for a vector or for each column of a matrix."""
        if self.centre is None or self.scale is None:
            return w
        if self.n_ancillary and len(w) > len(self.scale):
            width = len(self.scale)
            raw = np.concatenate([self.forward(w[:width]), w[width:]])
            raw[width] /= self.response_scale
            raw[0] += self.response_centre * raw[width]
            return raw
        if len(w) > len(self.scale):
            return np.concatenate([self.forward(part) for part in np.split(w, len(w) // len(self.scale))])
        raw = ((w if self.rotation is None else self.rotation @ w).T / self.scale).T
        raw[0] -= self.centre @ raw
        return raw

    def backward(self, raw: Array) -> Array:
        """Undo `forward`, for a vector."""
        if self.centre is None or self.scale is None:
            return raw
        width = len(self.scale)
        if self.n_ancillary and len(raw) > width:
            coefficients, ancillary = np.split(raw.copy(), [width])
            coefficients[0] -= self.response_centre * ancillary[0]
            ancillary[0] *= self.response_scale
            return np.concatenate([self.backward(coefficients), ancillary])
        if len(raw) > width:
            return np.concatenate(list(map(self.backward, raw.reshape(-1, width))))
        standard = raw * self.scale
        standard[0] += self.centre @ raw
        return standard if self.rotation is None else np.linalg.solve(self.rotation, standard).astype(np.float64)

    def working_point(self, raw: Array) -> Array:
        return self.backward(raw - self.offset * np.eye(1, len(raw))[0])

    def rows(self, block: Array) -> Array:
        """Return X T, for some rows of a design matrix."""
        if self.centre is None or self.scale is None:
            return block
        standard = (block - self.centre) / self.scale
        return standard if self.rotation is None else standard @ self.rotation

    def raw_point(self, w: Array) -> Array:
        raw = self.forward(w).copy()
        raw[0] += self.offset
        return raw

    def raw_gradient(self, gradient: Array) -> Array:
        if self.centre is None or self.scale is None:
            return gradient
        if self.n_ancillary and len(gradient) > len(self.scale):
            width = len(self.scale)
            raw = np.append(self.raw_gradient(gradient[:width]), gradient[width:])
            raw[width] = self.response_scale * gradient[width] - self.response_centre * gradient[0]
            return raw
        if len(gradient) > len(self.scale):
            return np.concatenate(list(map(self.raw_gradient, gradient.reshape(-1, len(self.scale)))))
        standard = gradient if self.rotation is None else np.linalg.solve(self.rotation.T, gradient)
        return standard * self.scale + self.centre * standard[0]
