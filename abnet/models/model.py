"""The interface that every model stands behind. Nothing outside a model's file tests its name."""

from abc import ABC, abstractmethod
from typing import Literal, NamedTuple

from abnet.base.records import Array
from abnet.data.sparse import SparseMatrix
from abnet.data.table import Flags
from abnet.models.objective import RowObjective


class Sample(NamedTuple):
    """A site's complete rows, encoded."""

    x: Array | SparseMatrix
    y: Array


class Dispersion(NamedTuple):
    value: float
    df: int | None
    """The degrees of freedom of an estimated dispersion, which makes the tests t tests."""


class Model(ABC):
    """Nothing here assumes a loss for each row, an intercept, or one linear predictor."""

    target: Literal["binary", "number"] = "number"
    """How the response is read."""
    is_quadratic = False
    """Whether the Hessian is the same everywhere, so that the coefficients are in the target's units."""
    can_separate = True
    """Whether the loss can fall for ever in some direction, so that no optimum exists."""
    has_greatest_curvature_at_zero = False
    """Whether the Hessian at 0 bounds it everywhere, as Theorem 1 needs."""

    def invalid_targets(self, y: Array) -> tuple[Flags, str] | None:
        """The rows whose target is out of range, and what is wrong with such a value."""
        return None

    def doubt(self, y: Array) -> str | None:
        """What is odd, but not wrong, about a site's targets."""
        return None

    @abstractmethod
    def null_predictor(self, target_mean: float) -> float:
        """The linear predictor of the model without columns, where the run starts. Infinite if there is none."""

    @abstractmethod
    def objective(self, sample: Sample, l2_share: float) -> RowObjective: ...

    def aic_offset(self, sample: Sample) -> float:
        """A site's part of what `aic` needs beside the deviance."""
        return 0.0

    def aic(self, deviance: float, offset: float, rows: int, coefficients: int) -> float | None:
        return deviance + offset + 2 * coefficients

    def dispersion(self, deviance: float, rows: int, coefficients: int) -> Dispersion | None:
        """None if there are too few rows to estimate it."""
        return Dispersion(1.0, None)

    @abstractmethod
    def mean(self, z: Array) -> Array:
        """The prediction at the linear predictor z."""
