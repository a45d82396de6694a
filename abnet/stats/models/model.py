"""The interface that every model stands behind. Nothing outside a model's file tests its name."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from abnet.base.arrays import Array, Flags
from abnet.base.errors import InputError
from abnet.stats.models.moments import Moments
from abnet.stats.models.rows import RowObjective
from abnet.stats.models.sample import Sample
from abnet.stats.parameters import Estimates, ParameterLayout

Target = Literal["number", "binary", "classes", "survival"]
Feature = Literal[
    "--row-weights", "--robust or --cluster", "a penalty", "offset()", "cbind()", "Surv(start, stop, event)"
]
_SUREST = 1e-15


class Fit(NamedTuple):
    """What a model's figures of fit are made from."""

    deviance: float
    null_deviance: float | None
    sums: Array
    """The total of the sites' `Model.sums`."""
    rows: int
    coefficients: int
    """With any ancillary parameters."""
    closing_sums: Array
    """The total of the sites' `RowObjective.closing_sums`, if the model has such."""


class Dispersion(NamedTuple):
    value: float
    df: int | None
    """The degrees of freedom of an estimated dispersion, which makes the tests t tests."""


class Model(ABC):
    """Nothing here assumes a loss for each row, an intercept, or one linear predictor."""

    target: Target = "number"
    """How the response is read, and so what `Sample.y` holds."""
    ratio: str | None = None
    """What the exponential of a coefficient is called, if it has a meaning."""
    absorbs_intercept = False
    """Whether a baseline takes the place of the intercept, of which each site and stratum then has its own."""
    has_matched_sets = False
    """Whether its strata are small sets, each of which must lie within one site."""
    is_ordered = False
    """Whether the target's classes are ranks, whose order must therefore be known."""
    refuses: Mapping[Feature, str] = {}
    """What it does not take, with the reason."""
    with_random_intercept: str | None = None
    """The file whose `MixedModel` gives it a random intercept."""
    may_be_wide = True
    """Whether it can be fitted without a whole Hessian."""
    has_scale = False
    """Whether it is fitted in its coefficients over a scale, with 1 / scale as its first ancillary parameter."""
    largest_variance_parameter: float | None = None
    """If set, its last parameter is an sd, in which the loss is even but not convex. Beyond this it is endless."""
    has_closing_sums = False
    has_null_model = True
    """Whether it reports a null deviance."""
    has_proportional_hazards = False
    uses_expected_information = False
    """Whether its standard errors come from that rather than from the Hessian, as R's do."""
    holds_ancillary_in_errors = False
    """Whether its standard errors take the ancillary parameters as known, as R's do."""
    ancillary_costs_df = True
    """Whether R takes its ancillary parameters off the residual degrees of freedom too."""
    imports: tuple[str, ...] = ()
    """The slow modules that it loads on first use."""
    is_robust_under_fractional_weights = False
    """Whether weights that are not whole are taken for sampling weights, which call for sandwich errors."""
    keeps_outcomes_out_of_frames = False
    """Whether the outcomes enter the gradient only as a constant, which the sites replace by a masked total."""
    is_quadratic = False
    """Whether the Hessian is the same everywhere, so that the coefficients are in the target's units."""
    can_separate = True
    """Whether the loss can fall for ever in some direction, so that no optimum exists."""
    has_greatest_curvature_at_zero = False
    """Whether the Hessian at 0 bounds it everywhere, as Theorem 1 needs."""

    def invalid_targets(self, y: Array) -> tuple[Flags, str] | None:
        """Return the rows whose numeric target is out of range, and what is wrong with such a value."""
        return None

    def invalid_times(self, time: Array) -> tuple[Flags, str] | None:
        """Return the same for the times of a survival model."""
        return None

    def doubt(self, y: Array) -> str | None:
        """Return what is odd, but not wrong, about a site's numeric targets."""
        return None

    def layout(self, n_columns: int, classes: list[str]) -> ParameterLayout:
        """Return the layout of the parameters, for a design with these columns and classes of the target."""
        return ParameterLayout(n_columns)

    def coefficient_names(self, columns: list[str], classes: list[str]) -> list[str]:
        return columns

    def natural(self, parameters: Array, layout: ParameterLayout) -> Estimates:
        """Return the parameters as they are reported, from those in which the model is fitted."""
        return Estimates(parameters[: layout.n_coefficients], parameters[layout.n_coefficients :])

    def internal(self, estimates: Estimates) -> Array:
        """Undo `natural`."""
        return np.concatenate(estimates)

    def natural_changes(self, parameters: Array, changes: Array, layout: ParameterLayout) -> Array:
        """Return how the coefficients of `natural` change with each column of `changes`: the delta method."""
        return changes[: layout.n_coefficients]

    def ancillary_names(self, layout: ParameterLayout, classes: list[str]) -> list[str]:
        return list(layout.ancillary)

    @property
    def has_ancillary(self) -> bool:
        return bool(self.has_scale or self.largest_variance_parameter or self.is_ordered)

    @property
    def only_ranks(self) -> bool:
        """Return whether held-out rows are judged by their order of risk, rather than by a predicted mean."""
        return self.target == "survival" or self.absorbs_intercept

    def risk(self, z: Array) -> Array:
        """Return a value that is greater for a row whose event should come sooner."""
        return z

    @abstractmethod
    def sums(self, sample: Sample) -> list[float]:
        """Return a site's part of the totals that `null_predictors` and `figures` need."""

    @abstractmethod
    def null_predictors(self, sums: Array) -> list[float]:
        """Return where the run starts: about each linear predictor of the model without columns.

        Not finite if it has none.
        """

    def ancillary_start(self, sums: Array) -> list[float]:
        return []

    def response_scale(self, moments: Moments) -> tuple[float, float]:
        """Return a centre and a scale for the response, if the model has a scale."""
        return 0.0, 1.0

    def objection(self, sums: Array, rows: int) -> str | None:
        """Return why these rows cannot be fitted, if the totals show that."""
        return None

    def warnings(self, fit: Fit, ancillary: Array) -> list[str]:
        return []

    def without_variance(self) -> tuple[bool, str]:
        """Return whether a variance of 0 is an answer, and what to tell the user of it."""
        raise NotImplementedError

    def endless_variance(self) -> str:
        """Return what to tell the user if the variance grows without end."""
        raise NotImplementedError

    def does_better_without_end(self, closing_sums: Array, deviance: float) -> bool:
        """Return whether the limit of an endless variance fits better than the point with these totals."""
        return False

    def baseline(self, strata: list[str]) -> str | None:
        """Say what stands in for the intercept, if something does."""
        return None

    @abstractmethod
    def objective(self, sample: Sample, l2_share: float) -> RowObjective: ...

    def figures(self, fit: Fit) -> dict[str, Any]:
        """Fields of the result. The AIC is kept only for an unpenalised fit that has converged."""
        return {"deviance": fit.deviance, "null_deviance": fit.null_deviance, "aic": self.aic(fit)}

    def likelihood_figures(self, fit: Fit) -> dict[str, Any]:
        """Return the fields of a model whose loss is the whole negative log-likelihood."""
        return {"log_likelihood": -fit.deviance / 2, "aic": self.aic(fit)}

    def aic(self, fit: Fit) -> float | None:
        return fit.deviance + 2 * fit.coefficients

    def dispersion(self, fit: Fit) -> Dispersion | None:
        """Return the dispersion, or None if there are too few rows to estimate it."""
        return Dispersion(1.0, None)

    @abstractmethod
    def mean(self, z: Array) -> Array:
        """Return the prediction at the linear predictor z. Several predictors, or predictions, stand in rows."""

    def log_odds(self, z: Array) -> Array:
        """Return those of a binary model's prediction. Where it rounds to 0 or 1, they are only kept finite."""
        chance = self.mean(z).clip(_SUREST, 1 - _SUREST)
        return np.log(chance) - np.log1p(-chance)

    def predicted(self, z: Array, ancillary: Array) -> Array:
        """Return the prediction from all the linear predictors, which stand in rows, and the reported parameters."""
        return self.mean(z[0])

    def survival(self, z: Array, ancillary: Array, time: float) -> Array:
        """Return the chance of no event by some time."""
        raise InputError("--time needs a model with one baseline for all sites: weibull or lognormal.")
