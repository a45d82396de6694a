"""Tests of whole terms: that a term's coefficients are all 0, and that its hazard ratios do not change with time."""

import numpy as np

from abnet.base.arrays import Array, Packed
from abnet.base.errors import InputError, printable
from abnet.core.site import Question
from abnet.core.solver import hessians
from abnet.core.solver.queries import Exchange, ask
from abnet.stats.design.design import Design
from abnet.stats.fitting.problem import ModelProblem
from abnet.stats.models.cox import PartialLikelihood
from abnet.stats.results.distributions import ChiSquared, chi_squared, chi_squared_p, with_f_test
from abnet.stats.site.model_rows import ModelRows

_MOST_COLUMNS = 200
"""The test of proportional hazards takes two more matrices, which for a wider model would outweigh the fit."""
_RESOLVED = 1e-7
"""A covariance whose root has a smaller ratio of singular values is singular, and supports no test."""


def term_tests(design: Design, coefficients: Array, root: Array, df: int | None) -> dict[str, ChiSquared]:
    """Return each term's Wald test, also as F if the dispersion has `df` degrees of freedom.

    `root` has a row for each coefficient, and its square is their covariance.
    """
    tests = {}
    places = design.layout.coefficients(np.arange(len(coefficients), dtype=np.float64)).astype(np.intp)
    for name, columns in design.columns_by_effect().items():
        own = places[:, columns].ravel()
        errors = np.linalg.norm(root[own], axis=1)
        if len(own) == 1 and errors[0]:  # A wide model has many such terms, and they need no matrix.
            statistic = (coefficients[own] / errors).item() ** 2
            tests[name] = ChiSquared(statistic=statistic, df=1, p_value=chi_squared_p(statistic, 1))
        elif errors.all():
            sizes = np.linalg.svd(root[own] / errors[:, None], compute_uv=False)
            if len(sizes) == len(own) and sizes[-1] > _RESOLVED * sizes[0]:
                tests[name] = chi_squared(coefficients[own], root[own] @ root[own].T)
    return {name: with_f_test(test, df) for name, test in tests.items()} if df else tests


class SumsOverTime(Question):
    """The score and information for adding each column times log(time). First comes 1 if there is no such log."""

    grows_with_model = True
    point: Packed

    def answer(self, opened: ModelRows) -> Array:
        if not isinstance(opened.loss, PartialLikelihood):
            raise InputError("It was asked to test proportional hazards in a model that has none.")
        sums = opened.loss.sums_over_time(self.point)
        width = len(self.point)
        if sums is None:
            return np.eye(1, 1 + width * (width + 2))[0]
        score, *matrices = sums
        return np.concatenate([[0.0], score, *(matrix[np.triu_indices(width)] for matrix in matrices)])


def proportional_hazards(
    problem: ModelProblem, point: Array, hessian: Array
) -> Exchange[tuple[dict[str, ChiSquared], str]]:
    """Return the score tests of R's `cox.zph(transform = "log")`, and a warning if there can be none."""
    width = len(point)
    if width > _MOST_COLUMNS:
        return {}, f"There is no test of proportional hazards with over {_MOST_COLUMNS} coefficients."
    total = yield from ask(SumsOverTime(point=point))
    if total[0]:
        time = printable(problem.settings.parsed.response[-2].name)
        return {}, (
            "There is no test of proportional hazards, as it takes the log of time and an event is at time 0 or "
            f"before. To get one, shift the times, as with I({time} + 0.5) in Surv(). That changes no estimate."
        )
    mixed, in_time = (_symmetric(part, width) for part in np.split(total[1 + width :], 2))
    # The tests are of the columns as they were given, and not of the rotated ones.
    to_raw = np.array([problem.coordinates.raw_gradient(axis) for axis in np.eye(width)]).T
    score = to_raw @ total[1 : 1 + width]
    explained = mixed @ hessians.inverse_factor(hessian)
    covariance = to_raw @ (in_time - explained @ explained.T) @ to_raw.T
    is_testable = np.diag(covariance) > 1e-11 * np.diag(to_raw @ in_time @ to_raw.T)
    terms = problem.design.columns_by_effect() | {"GLOBAL": range(width)}
    blocks = {name: (score[own], covariance[np.ix_(own, own)]) for name, own in terms.items() if is_testable[own].all()}
    tests = {
        name: chi_squared(*block) for name, block in blocks.items() if hessians.is_well_conditioned(block[1], 1e-13)
    }
    return tests, ""


def _symmetric(upper: Array, width: int) -> Array:
    matrix = np.empty((width, width))
    matrix[np.triu_indices(width)] = matrix.T[np.triu_indices(width)] = upper
    return matrix
