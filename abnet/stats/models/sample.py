"""A site's complete rows, encoded."""

from typing import Any, NamedTuple

import numpy as np

from abnet.base.arrays import Array, Indices
from abnet.base.sparse import SparseMatrix
from abnet.stats.parameters import ParameterLayout


class Sample(NamedTuple):
    """The design matrix of a site's complete rows, with all else that a model needs of each row."""

    x: Array | SparseMatrix
    y: Array
    """A number; the share of successes; the position of a class; or 1 for an event and 0 for censoring."""
    layout: ParameterLayout
    has_intercept_column: bool = True
    row_weights: Array | None = None
    """Prior weights, times the trials."""
    trials: Array | None = None
    offset: Array | None = None
    time: Array | None = None
    entry: Array | None = None
    """When a row comes to be at risk, if that is not from the start."""
    strata: Indices | None = None
    clusters: Indices | None = None
    groups: Indices | None = None
    """Of a random intercept, numbered from 0."""

    def weighted(self, values: Array) -> Array:
        return values if self.row_weights is None else self.row_weights * values

    def total(self, values: Array | float) -> float:
        return float(self.weighted(np.broadcast_to(values, self.y.shape)).sum())

    def reordered(self, order: Indices | slice) -> "Sample":
        parts: dict[str, Any] = {name: v[order] for name, v in self._asdict().items() if isinstance(v, np.ndarray)}
        return self._replace(**parts)
