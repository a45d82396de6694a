"""Where each of a model's parameters stands in the vector that the agents iterate on."""

from typing import NamedTuple

import numpy as np

from abnet.base.arrays import Array


class ParameterLayout(NamedTuple):
    """The coefficients of each linear predictor follow one another, and any ancillary parameters come last."""

    n_columns: int
    n_linear_predictors: int = 1
    ancillary: tuple[str, ...] = ()
    """The names of the parameters that are not coefficients."""

    @property
    def n_coefficients(self) -> int:
        return self.n_columns * self.n_linear_predictors

    @property
    def size(self) -> int:
        return self.n_coefficients + len(self.ancillary)

    def coefficients(self, parameters: Array) -> Array:
        """Return a view of the coefficients, with a row for each linear predictor."""
        return parameters[: self.n_coefficients].reshape(self.n_linear_predictors, self.n_columns)

    def by_parameter(self, by_column: Array, ancillary: float = 0.0) -> Array:
        """Return a value for each parameter, from one for each column and one for all the ancillary parameters."""
        return np.append(np.tile(by_column, self.n_linear_predictors), np.full(len(self.ancillary), ancillary))


class Estimates(NamedTuple):
    """A model's parameters as they are reported."""

    coefficients: Array
    """One for each column and linear predictor. It is 0 for an intercept that is not reported."""
    ancillary: Array
