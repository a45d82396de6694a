"""Pooled means and variances, from sums that are exact, so that a column such as 1e9 + noise loses nothing."""

from itertools import cycle
from typing import NamedTuple

import numpy as np

from abnet.base import limits
from abnet.base.arrays import Array
from abnet.base.errors import DataError
from abnet.base.fixed import (
    LIMBS,
    Fixed,
    carried,
    fits,
    from_fixed,
    from_integers,
    squared,
    times,
    to_fixed,
    to_integers,
)
from abnet.base.sparse import SparseMatrix
from abnet.stats.models.sample import Sample

_BLOCK_CELLS = 2**18
_FIXED_COLUMNS = 2**11
_EXTREME = 1e4
_SAMPLE_ROWS = 256


class Moments(NamedTuple):
    """The pooled means and sds of the design's columns and of the target. Each row counts by its weight."""

    rows: int
    weight: float
    mean_offset: float
    clusters: int
    has_fractional_weights: bool
    mean: Array
    """The mean of each column of the design."""
    deviation: Array
    """Zero for a constant column."""
    target_deviation: float
    sums: Array
    """Those that the model asks for."""
    typical: Array
    """The geometric mean of the sizes that are not zero, which a few extreme values hardly move."""

    @property
    def ordinary(self) -> tuple[Array, Array]:
        """Return a centre and an sd that suit the ordinary rows.

        Where a few values are extreme, the mean and deviation of all rows would round the others' differences away.
        """
        extreme = self.deviation > _EXTREME * self.typical
        sd = np.maximum(self.typical, self.deviation / limits.MAGNITUDE)
        return np.where(extreme, 0.0, self.mean), np.where(extreme, sd, self.deviation)


def site_sums(sample: Sample, model_sums: list[float]) -> Fixed:
    """Return the sum and the sum of squares of each column and of the target, in fixed point, and some counts."""
    matrix = sample.x
    rows, width = matrix.shape
    weight = sample.total(1.0)
    clusters = 0 if sample.clusters is None else sample.clusters.max(initial=-1) + 1
    fractional = 0 if sample.row_weights is None else np.count_nonzero(sample.row_weights % 1)
    offset = 0.0 if sample.offset is None else sample.total(sample.offset)
    others = np.array([weight, offset, clusters, fractional, *model_sums])
    if not rows:
        return to_fixed(np.zeros((4 if isinstance(matrix, np.ndarray) else 2) * width + 2 + len(others)))
    mean, columns_centred = (
        _sparse_moments(matrix) if isinstance(matrix, SparseMatrix) else _moments(matrix, sample.row_weights)
    )
    target_mean, target_centred = _moments(sample.y[:, None], sample.row_weights)
    means = np.append(mean, target_mean)
    centred = np.append(columns_centred, target_centred)
    if not (fits(others) and fits(centred + weight * means**2)):
        raise DataError("Its weights or offsets are too large. An offset is on the scale of the link, as in log(time).")
    return _in_fixed_point(means, centred, weight, np.append(_log_sizes(matrix), others))


def _in_fixed_point(means: Array, centred: Array, weight: float, others: Array) -> Fixed:
    """Lay out the sums, the sums of squares and the other numbers, a few columns at a time to spare memory."""
    width = len(means)
    fixed = np.empty((LIMBS, 2 * width + len(others)), np.int64)
    sums, squares, rest = np.hsplit(fixed, [width, 2 * width])
    for first in range(0, width, _FIXED_COLUMNS):
        part = slice(first, first + _FIXED_COLUMNS)
        sums[:, part] = times(to_fixed(means[part]), weight)
        squares[:, part] = to_fixed(centred[part]) + times(squared(means[part]), weight)
    rest[:] = to_fixed(others)
    return fixed


def _moments(matrix: Array, row_weights: Array | None) -> tuple[Array, Array]:
    """Return each column's mean, and the sum of its squares around that."""
    step = _BLOCK_CELLS // len(matrix) + 1
    parts = [slice(first, first + step) for first in range(0, matrix.shape[1], step)]
    if row_weights is None:
        mean = matrix.mean(axis=0)
        centred = [_squared_gaps(matrix[:, part], mean[part]).sum(axis=0) for part in parts]
    else:
        shares = row_weights / row_weights.sum()
        mean = np.concatenate([matrix[0, part] + shares @ (matrix[:, part] - matrix[0, part]) for part in parts])
        centred = [row_weights @ _squared_gaps(matrix[:, part], mean[part]) for part in parts]
    return mean, np.concatenate(centred)


def _squared_gaps(values: Array, mean: Array) -> Array:
    gaps = values - mean
    return np.square(gaps, out=gaps)


def _sparse_moments(matrix: SparseMatrix) -> tuple[Array, Array]:
    rows, width = matrix.shape
    mean = matrix.transposed_dot(np.ones(rows)) / rows
    zeros = rows - np.bincount(matrix.indices, minlength=width)
    return mean, np.bincount(matrix.indices, (matrix.values - mean[matrix.indices]) ** 2, width) + zeros * mean**2


def _log_sizes(matrix: Array | SparseMatrix) -> Array:
    """Estimate, for each dense column, how many values are not zero and the sum of their binary exponents."""
    if isinstance(matrix, SparseMatrix):
        return np.empty(0)
    sample = matrix[:: len(matrix) // _SAMPLE_ROWS + 1]
    return np.append(np.count_nonzero(sample, axis=0), np.frexp(sample)[1].sum(axis=0)) * len(matrix) / len(sample)


def pooled_moments(totals: Fixed, rows: int, width: int, is_dense: bool) -> Moments:
    """Turn the total of all sites' `site_sums` into moments."""
    sums, squares = np.hsplit(totals[:, : 2 * width + 2], 2)
    n_sizes = 2 * width if is_dense else 0
    first_other = 2 * width + 2 + n_sizes
    weight, offset, clusters, fractional, *model_sums = from_fixed(totals[:, first_other:]).tolist()
    sizes = from_fixed(totals[:, 2 * width + 2 : first_other])
    counts, exponents = sizes.reshape(2, -1) if is_dense else np.zeros((2, width))
    mean = from_fixed(sums) / weight
    deviation = np.sqrt(centred_squares(sums, squares, totals[:, [first_other]]) / weight)
    deviation[deviation <= np.maximum(1e-14 * abs(mean), 1e-27)] = 0.0
    typical = np.where(counts > 0, 2.0 ** (exponents / np.maximum(counts, 1)), deviation[:-1])
    return Moments(
        rows=rows,
        weight=weight,
        mean_offset=offset / weight,
        clusters=round(clusters),
        has_fractional_weights=fractional > 0,
        mean=mean[:-1],
        deviation=deviation[:-1],
        target_deviation=deviation[-1].item(),
        sums=np.array(model_sums),
        typical=typical,
    )


def centred_squares(sums: Fixed, squares: Fixed, weights: Fixed) -> Array:
    """Return the sums of squares around the means. One weight may stand for all."""
    pairs = zip(to_integers(sums), cycle(to_integers(weights)))
    explained = [total * total // weight if weight else 0 for total, weight in pairs]
    return np.maximum(from_fixed(squares - from_integers(explained)), 0.0)


_KEPT = slice(2, 8)
"""These limbs reach from 2^-128 to 2^64."""
_LEAST = 2.0**-30
"""A smaller sum of squares would keep too few bits to show that a column is constant."""
_MOST = 2.0**47
"""This leaves room for the sum over the agents, and for its sign."""


def paired(moments: Fixed, width: int) -> Fixed:
    """Return a 1 if the result of `site_sums` does not fit, or else a 0, and then that result in pairs."""
    sums, squares, others = np.hsplit(moments, [width + 1, 2 * width + 2])
    sizes = from_fixed(squares)
    is_too_small = ((sizes != 0) & (sizes < _LEAST)).any()
    is_too_large = max(sizes.max(), abs(from_fixed(sums)).max()) > _MOST
    pairs = np.vstack([_signed(carried(half.copy())[_KEPT]) for half in (sums, squares)])
    return np.hstack([to_fixed(np.array([float(is_too_small or is_too_large)])), pairs, others])


def unpaired(total: Fixed, width: int) -> Fixed | None:
    """Return the total of the sites' `site_sums`, or None if those of some site did not fit."""
    misfits, pairs, others = np.hsplit(total, [1, width + 2])
    if misfits.any():
        return None
    sums, squares = map(_signed, np.vsplit(pairs, 2))
    squares[0] += sums[-1] < 0  # A negative sum has borrowed from the half above it.
    whole = np.zeros((LIMBS, 2 * width + 2), np.int64)
    whole[_KEPT] = np.hstack([sums, squares])
    return np.hstack([carried(whole), others])


def _signed(limbs: Fixed) -> Fixed:
    """Return the limbs with the highest read in two's complement."""
    return np.vstack([limbs[:-1], limbs[-1].astype(np.int32)])
