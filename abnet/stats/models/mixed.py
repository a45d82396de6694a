"""Logistic and Poisson models with a random intercept. The last parameter is its standard deviation s."""

from abc import abstractmethod
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from abnet.base.arrays import Array, Flags, LastValue
from abnet.base.errors import printable, quoted
from abnet.stats.models import normal
from abnet.stats.models.glm import CanonicalGlm, rows_fitted_worse, y_log_y
from abnet.stats.models.groups import (
    NO_SANDWICH,
    count_groups,
    doubts_about_groups,
    no_variance,
    objection_to_groups,
    sorted_by_group,
)
from abnet.stats.models.model import Fit, Model
from abnet.stats.models.overdispersed import Overdispersed
from abnet.stats.models.quadrature import Quadrature
from abnet.stats.models.rows import RowObjective
from abnet.stats.models.runs import Runs
from abnet.stats.models.sample import Sample
from abnet.stats.parameters import Estimates, ParameterLayout

_CHUNK_ROWS = 2**13
"""Groups are integrated about this many rows at a time, which stay in the processor's cache for all the nodes."""
_ROUGH_FROM = 5.0
"""Beyond this standard deviation a group of equal outcomes has a likelihood like a step, which 25 nodes miss."""


class MixedModel(Model):
    """The model of `glmer(nAGQ = 25)`, around a plain one. It predicts for the typical group, whose effect is 0."""

    may_be_wide = False
    largest_variance_parameter = 20.0
    has_null_model = False
    refuses = {"--robust or --cluster": NO_SANDWICH}

    def __init__(self, plain: CanonicalGlm, group: str) -> None:
        self._plain = plain
        self._group = group
        self.target = plain.target
        self.ratio = plain.ratio
        self.imports = plain.imports
        self.has_closing_sums = plain.target == "binary"

    def invalid_targets(self, y: Array) -> tuple[Flags, str] | None:
        return self._plain.invalid_targets(y)

    def doubt(self, y: Array) -> str | None:
        return self._plain.doubt(y)

    def layout(self, n_columns: int, classes: list[str]) -> ParameterLayout:
        return ParameterLayout(n_columns, ancillary=(f"sd({self._group})",))

    def natural(self, parameters: Array, layout: ParameterLayout) -> Estimates:
        return Estimates(parameters[:-1], abs(parameters[-1:]))

    def sums(self, sample: Sample) -> list[float]:
        """Return the groups, the rows that are one trial, and the plain sums. Those end with a perfect fit's."""
        single = np.count_nonzero(sample.weighted(np.ones_like(sample.y)) == 1) if self.target == "binary" else 0
        return [count_groups(sample), float(single), *self._plain.sums(sample)]

    def objection(self, sums: Array, rows: int) -> str | None:
        return objection_to_groups(self._group, sums[0], sums[0] == sums[1] == rows)

    def null_predictors(self, sums: Array) -> list[float]:
        return self._plain.null_predictors(sums[2:])

    def ancillary_start(self, sums: Array) -> list[float]:
        return [0.0]

    def without_variance(self) -> tuple[bool, str]:
        return True, no_variance(self._group)

    def endless_variance(self) -> str:
        return f"sd({printable(self._group)}) grows without end: within each group, the target is predicted perfectly."

    def does_better_without_end(self, closing_sums: Array, deviance: float) -> bool:
        impossible, at_limit = closing_sums
        return bool(not impossible and at_limit < deviance)

    def warnings(self, fit: Fit, ancillary: Array) -> list[str]:
        doubts = doubts_about_groups(self._group, fit.sums[0])
        if ancillary[0] > _ROUGH_FROM:
            doubts.append(
                f"The groups of {quoted(self._group)} differ so much that the likelihood is only roughly integrated, "
                "as in glmer. The estimates may be far off."
            )
        return doubts

    def objective(self, sample: Sample, l2_share: float) -> RowObjective:
        return (_ByRows if self.target == "binary" else _ByGroups)(sample, l2_share, self._plain)

    def figures(self, fit: Fit) -> dict[str, Any]:
        whole = fit._replace(deviance=fit.deviance - 2 * fit.sums[-1].item())
        return self.likelihood_figures(whole) | {"deviance": fit.deviance, "groups": round(fit.sums[0])}

    def mean(self, z: Array) -> Array:
        return self._plain.mean(z)

    def log_odds(self, z: Array) -> Array:
        return self._plain.log_odds(z)


class _Objective(Overdispersed):
    """A subclass integrates. While s is held at 0 there is no need to."""

    def __init__(self, sample: Sample, l2_share: float, model: CanonicalGlm) -> None:
        sample, self._groups = sorted_by_group(sample)
        super().__init__(sample, l2_share)
        self._model = model
        self.is_quick = self.matrix.cost <= _CHUNK_ROWS
        self._quadratures = self.remembering(self._integrated)

    @abstractmethod
    def _integrated(self, x: Array) -> list[Quadrature]: ...

    @abstractmethod
    def _slopes(self, x: Array) -> tuple[Array, float]: ...

    @abstractmethod
    def _hessian(self, x: Array) -> Array: ...

    def joint_gradient(self, x: Array) -> Array:
        sample = self.sample
        if self.is_held or not self.matrix.rows:
            return np.append(self.matrix.summed(sample.weighted(self._model.slope(self.predictor(x), sample.y))), 0.0)
        by_row, in_s = self._slopes(x)
        return np.append(self.matrix.summed(by_row), in_s)

    def joint_hessian(self, x: Array) -> Array:
        sample = self.sample
        if self.is_held or not self.matrix.rows:
            return np.pad(self.matrix.gram(sample.weighted(self._model.curvature(self.predictor(x), sample.y))), (0, 1))
        return self._hessian(x)

    def joint_deviance(self, x: Array) -> float:
        if self.is_held or not self.matrix.rows:
            return 2 * self.sample.total(self._model.loss(self.predictor(x), self.sample.y))
        return 2 * self._loss(x)

    def _loss(self, x: Array) -> float:
        return sum(quadrature.loss for quadrature in self._quadratures(x))

    def plain_rows_against(self, direction: Array) -> int:
        return rows_fitted_worse(self._model.escape(self.sample.y), self.matrix.times(direction))


class _ByRows(_Objective):
    """Works out every row's loss at every node."""

    @cached_property
    def _chunks(self) -> list[tuple[slice, Sample, Runs]]:
        starts = self._groups.starts
        firsts = starts[np.diff(starts // _CHUNK_ROWS, prepend=-1) > 0].tolist()
        chunks = [slice(*ends) for ends in pairwise([*firsts, self.matrix.rows])]
        return [(rows, *sorted_by_group(self.sample.reordered(rows))) for rows in chunks]

    def _integrated(self, x: Array) -> list[Quadrature]:
        z = self.predictor(x)
        return [Quadrature(self._model, sample, groups, z[rows], x[-1]) for rows, sample, groups in self._chunks]

    def _slopes(self, x: Array) -> tuple[Array, float]:
        by_row, in_s = zip(*(quadrature.slopes() for quadrature in self._quadratures(x)), strict=True)
        return np.concatenate(by_row), sum(in_s)

    def _hessian(self, x: Array) -> Array:
        chunks = zip(self._quadratures(x), self._chunks, strict=True)
        return np.sum([quadrature.hessian(np.asarray(sample.x)) for quadrature, (_, sample, _) in chunks], axis=0)

    def closing_sums(self, x: Array) -> Array:
        """Return the groups that are impossible if z and s grow together for ever, and the others' deviance then.

        In that limit a row has the event exactly if z + s u > 0.
        """
        y = self.sample.y
        needed = -self.predictor(x) / abs(x[-1] or 1.0)
        least = self._groups.reduce(np.maximum, np.where(y > 0, needed, -np.inf))
        most = self._groups.reduce(np.minimum, np.where(y < 1, needed, np.inf))
        if (least >= most).any():
            return np.array([np.count_nonzero(least >= most), 0.0])
        chances = np.exp(normal.log_survival(least)) - np.exp(normal.log_survival(most))
        return np.array([0.0, -2 * np.log(np.maximum(chances, 1e-300)).sum()])


class _ByGroups(_Objective):
    """Uses that a group's counts bear on its intercept only through their total, which is a Poisson count too."""

    @cached_property
    def _totals(self) -> Sample:
        counts = self._groups.reduce(np.add, self.sample.weighted(self.sample.y))
        return Sample(np.empty((len(counts), 0)), counts, self.sample.layout)

    @cached_property
    def _shares(self) -> LastValue[tuple[Array, Array]]:
        return self.remembering(self._shares_at)

    def _shares_at(self, x: Array) -> tuple[Array, Array]:
        """Return the log of each group's expected total, and each row's share of that."""
        z = self.predictor(x)
        greatest = self._groups.reduce(np.maximum, z)
        means = self.sample.weighted(np.exp(z - greatest[self._groups.of_row]))
        totals = self._groups.reduce(np.add, means)
        return greatest + np.log(totals), means / totals[self._groups.of_row]

    def _integrated(self, x: Array) -> list[Quadrature]:
        alone = Runs(np.ones(len(self._totals.y), bool))
        return [Quadrature(self._model, self._totals, alone, self._shares(x)[0], x[-1])]

    def _expected(self, x: Array) -> tuple[Array, float]:
        """Return each group's expected total given its counts, and the loss's slope in s."""
        by_group, in_s = self._quadratures(x)[0].slopes()
        return (by_group + self._totals.y).clip(0.0), in_s

    def _slopes(self, x: Array) -> tuple[Array, float]:
        expected, in_s = self._expected(x)
        return expected[self._groups.of_row] * self._shares(x)[1] - self.sample.weighted(self.sample.y), in_s

    def _hessian(self, x: Array) -> Array:
        shares = self._shares(x)[1]
        expected = self._expected(x)[0]
        means = self._groups.reduce(np.add, np.asarray(self.sample.x) * shares[:, None])
        within = self.matrix.gram(expected[self._groups.of_row] * shares) - (means.T * expected) @ means
        return self._quadratures(x)[0].hessian_of_single_rows(means) + np.pad(within, (0, 1))

    def _loss(self, x: Array) -> float:
        totals = self._totals.y
        y = self.sample.y
        of_totals = (y_log_y(totals) - totals * self._shares(x)[0]).sum()
        return super()._loss(x) + self.sample.total(y_log_y(y) - y * self.predictor(x)) - float(of_totals)
