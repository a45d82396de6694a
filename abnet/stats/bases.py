"""The functions that turn one number into columns, and that may first need facts about the pooled rows.

Each is a record of what the formula gives. `fitting/bases.py` fills in the rest from totals, and the design keeps
it, so that `predict` makes the same columns. They equal R's.
"""

from typing import Literal

import numpy as np
from pydantic import ConfigDict, Field, PositiveFloat

from abnet.base import limits
from abnet.base.arrays import Array
from abnet.base.errors import listed
from abnet.base.records import Record

_ORDER = 4
"""A cubic spline has this many coefficients between two knots."""


class _Basis(Record):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    @property
    def n_columns(self) -> int:
        return 1

    @property
    def is_learnt(self) -> bool:
        raise NotImplementedError

    def columns(self, values: Array) -> Array:
        """Return a row for each of its columns."""
        raise NotImplementedError

    def narrow_combinations(self, values: Array) -> Array:
        """Return the combinations of its columns that are zero for the most values, for a site's rules to judge."""
        return np.empty((0, len(values)))

    @property
    def extent(self) -> tuple[float, float] | None:
        """Return the values between which most rows lie, if it makes a curve and has learnt that much."""
        return None

    def facts(self) -> str | None:
        """Say what a reader must know to make the same columns."""
        return None

    def completes(self, given: "_Basis | None") -> bool:
        """Return whether this is what a formula gave, with only the missing facts filled in."""
        return given is not None and given.model_dump(exclude_none=True).items() <= self.model_dump().items()


class Scale(_Basis):
    """R's `scale`: less the pooled mean, and divided by the pooled standard deviation."""

    function: Literal["scale"] = "scale"
    centre: float | None = None
    spread: float | None = Field(None, gt=0)

    @property
    def is_learnt(self) -> bool:
        return self.centre is not None and self.spread is not None

    def columns(self, values: Array) -> Array:
        assert self.centre is not None and self.spread is not None
        return ((values - self.centre) / self.spread)[None]

    def facts(self) -> str:
        return f"is centred at {self.centre:.10g} and divided by {self.spread:.10g}"


class Polynomial(_Basis):
    """R's `poly`: polynomials that are orthonormal over the pooled rows, or with `raw` the plain powers.

    With u the standardised value, p[k+1] = (u - alphas[k]) p[k] - (norms[k] / norms[k-1]) p[k-1].
    """

    function: Literal["poly"] = "poly"
    degree: int = Field(ge=1, le=limits.POWER)
    raw: bool = False
    scale: Scale | None = None
    alphas: tuple[float, ...] | None = None
    norms: tuple[PositiveFloat, ...] | None = None
    """The pooled sum of the squares of each p[k], from k = 0."""

    @property
    def n_columns(self) -> int:
        return self.degree

    @property
    def is_learnt(self) -> bool:
        has_all = len(self.alphas or ()) == self.degree == len(self.norms or ()) - 1
        return self.raw or (has_all and self.scale is not None and self.scale.is_learnt)

    @property
    def extent(self) -> tuple[float, float] | None:
        if self.degree == 1 or not (self.scale and self.scale.spread and self.scale.centre is not None):
            return None
        # The second alpha is the skewness. These are Wilson and Hilferty's quantiles of a gamma law that has it.
        skew = min(max(self.alphas[1], -2.0), 2.0) if self.alphas and len(self.alphas) > 1 else 0.0
        steps = np.array([-1.645, 1.645]) - skew / 6
        low, high = self.scale.centre + self.scale.spread * (steps + skew / 6 * steps**2 + skew**2 / 108 * steps**3)
        return float(low), float(high)

    def monic(self, values: Array) -> tuple[Array, list[Array]]:
        """Return u, and each p[k] that the facts so far define."""
        assert self.scale is not None
        (u,) = self.scale.columns(values)
        norms = self.norms or ()
        polynomials = [np.ones_like(u)]
        for k, alpha in enumerate(self.alphas or ()):
            earlier = norms[k] / norms[k - 1] * polynomials[k - 1] if k else 0.0
            polynomials.append((u - alpha) * polynomials[k] - earlier)
        return u, polynomials

    def columns(self, values: Array) -> Array:
        if self.raw:
            return values ** np.arange(1, self.degree + 1)[:, None]
        return (np.array(self.monic(values)[1]) / np.sqrt(self.norms or ())[:, None])[1:]


class NaturalSpline(_Basis):
    """R's `ns`: cubic between the knots, and straight beyond the boundary."""

    function: Literal["ns"] = "ns"
    df: int = Field(ge=1, le=limits.SPLINE_COLUMNS)
    knots: tuple[float, ...] | None = None
    boundary: tuple[float, float] | None = None

    @property
    def n_columns(self) -> int:
        return self.df

    @property
    def is_learnt(self) -> bool:
        return self.knots is not None and len(self.knots) == self.df - 1 and self.has_knots_in_order

    @property
    def extent(self) -> tuple[float, float] | None:
        return self.boundary if self.df > 1 else None

    @property
    def _all_knots(self) -> Array:
        assert self.boundary is not None
        return np.array([self.boundary[0], *(self.knots or ()), self.boundary[1]])

    @property
    def has_knots_in_order(self) -> bool:
        return self.boundary is not None and bool((np.diff(self._all_knots) > 0).all())

    def columns(self, values: Array) -> Array:
        from scipy.interpolate import BSpline

        knots = np.pad(self._all_knots, _ORDER - 1, "edge")
        ends = knots[[0, -1]]
        # The first B-spline is left to the intercept. The columns span the rest, less any curvature at the ends.
        others = np.eye(len(knots) - _ORDER)[:, 1:]
        rotation, _ = np.linalg.qr(BSpline(knots, others, _ORDER - 1)(ends, 2).T, "complete")
        spline = BSpline(knots, others @ rotation[:, 2:], _ORDER - 1)
        within = values.clip(*ends)
        slopes = spline(ends, 1)[(values > ends[1]).astype(np.intp)]
        return (spline(within) + slopes * (values - within)[:, None]).T

    def narrow_combinations(self, values: Array) -> Array:
        """Return each B-spline between five knots, and the ramp that rises from the third knot at either end."""
        from scipy.interpolate import BSpline

        knots = self._all_knots
        if len(knots) < 3:
            return super().narrow_combinations(values)
        bumps = (BSpline.basis_element(knots[j : j + _ORDER + 1], False)(values) for j in range(len(knots) - _ORDER))
        return np.array([*map(np.nan_to_num, bumps), _ramp(values, knots[-3:]), _ramp(-values, -knots[2::-1])])

    def facts(self) -> str:
        lower, *inner, upper = (f"{knot:.10g}" for knot in self._all_knots)
        knots = f"{'knots' if inner[1:] else 'a knot'} at {listed(inner, len(inner))}" if inner else "no inner knot"
        return f"has {knots}, and its boundary at {lower} and {upper}"


def _ramp(values: Array, knots: Array) -> Array:
    """Return the natural spline that is zero below the first of three knots."""
    first, second, last = (np.maximum(values - knot, 0.0) ** 3 for knot in knots)
    return (first - last) / (knots[2] - knots[0]) - (second - last) / (knots[2] - knots[1])


Basis = Scale | Polynomial | NaturalSpline
