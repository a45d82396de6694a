"""What the solver knows of a problem once it is set up. It is numbers alone."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from abnet.base.arrays import Array
from abnet.core.objectives.coordinates import Coordinates
from abnet.core.objectives.differences import FEW
from abnet.core.objectives.objective import Traits
from abnet.core.objectives.penalty import Metric, Penalty
from abnet.core.objectives.ties import Ties
from abnet.core.protocol.messages import Curvature
from abnet.core.protocol.totals import Layout, Totals
from abnet.core.settings import RunSettings
from abnet.core.solver import hessians
from abnet.core.solver.hessians import norm

DIFFERENCED = 200
"""Up to this many coefficients, every step may cost a Hessian from differences of gradients."""


@dataclass(frozen=True)
class Problem:
    """The coordinates, the start and the totals there."""

    settings: RunSettings = field(kw_only=True)
    traits: Traits
    coordinates: Coordinates
    curvature: Literal["full", "diagonal"]

    origin: Array
    """Where the agents start."""
    start: Totals
    penalty: Penalty | None = None
    has_hessian: bool = True
    """False if the Hessian comes from differences of gradients."""

    noise: Array | None = field(default=None, kw_only=True)
    """By how much each entry of the total gradient may be off, if that is known to be more than rounding."""
    least_sizes: Array | None = field(default=None, kw_only=True)
    """What each coefficient counts as if it is smaller, where constraints may be bringing it to 0."""
    is_warm: bool = field(default=False, kw_only=True)
    """Whether the origin may be at or near the optimum already."""
    ties: Ties | None = field(default=None, kw_only=True)
    """If it is a problem in parts, what its coefficients are the entries of."""
    given_names: list[str] = field(default_factory=list, kw_only=True)

    @property
    def coordinate_names(self) -> list[str]:
        return self.given_names

    @cached_property
    def first_factor(self) -> Array:
        """Return the factor of the inverse Hessian at the start."""
        return hessians.inverse_factor(self.metric(self.start.curvature))

    @property
    def starts_on_a_flat(self) -> bool:
        """Return whether a Hessian takes many differences, and at the start shows no curvature in some direction."""
        is_dear = self.curvature == "full" and not self.has_hessian and len(self.origin) > FEW
        return is_dear and not hessians.is_well_conditioned(self.start.curvature, hessians.SINGULAR)

    @property
    def has_cheap_hessian(self) -> bool:
        if self.curvature != "full" or self.traits.has_flats:
            return False
        return self.has_hessian or len(self.origin) <= DIFFERENCED

    def penalty_at(self, point: Array) -> float:
        return self.penalty.value(point) if self.penalty else 0.0

    def typical_change(self, direction: Array) -> float:
        """Return how much a direction changes an ordinary row's prediction: in working coordinates, its length."""
        return norm(direction)

    def why_unbounded(self, direction: Array) -> str:
        return "There is no finite optimum, as the objective falls for ever in some direction."

    @cached_property
    def units(self) -> Array:
        """Return what each coefficient counts for in an error."""
        root = hessians.diagonal_root(self.start.curvature)
        return root / (root[0] if self.traits.has_intercept else root.max())

    def relative_size(self, step: Array, point: Array) -> float:
        """Return the length of a step as a part of the point's, which is how errors are measured."""
        return norm(self.units * step) / max(norm(self.units * point), self.traits.floor, 1e-300)

    def metric(self, hessian: Array) -> Array:
        """Return the Hessian to take steps by. Under an L1 term columns may be collinear, or outnumber the rows."""
        return hessians.filled(hessian) if self.penalty and self.traits.is_likelihood else hessian

    def newton_step(self, point: Array, gradient: Array, factor: Array) -> Array:
        """Return how far the point is past the minimum of the quadratic model with this inverse Hessian factor."""
        if self.penalty is None:
            return hessians.solve(factor, gradient)
        return point - Metric(factor).minimiser(self.penalty, point, gradient)

    def stationarity(self, point: Array, gradient: Array, factor: Array) -> Array:
        """Return the gradient, adjusted for any L1 term or bounds, so that zero always means the optimum."""
        if self.penalty is None:
            return gradient
        metric = Metric(factor)
        return metric.times(point - metric.minimiser(self.penalty, point, gradient))

    def layout(self, kind: Curvature) -> Layout:
        return Layout(len(self.origin), kind, self.coordinates.is_standard)
