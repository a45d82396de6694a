"""Warnings about a fit whose numbers are R's or the manual's, and may yet mislead."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from abnet.base.errors import listed, quoted
from abnet.stats.fitting.problem import ModelProblem
from abnet.stats.results.distributions import ChiSquared, chi_squared_p, two_sided_p

FEW_GROUPS = 30
"""With fewer groups or clusters, standard errors are known to be too small."""
_UNEQUAL = 200
"""A ratio of two columns' standard deviations. Flags beside measurements in everyday units stay below it."""
_NOTICEABLE = 0.01
"""An L2 penalty below this part of a column's sum of squares hardly shrinks it."""


def about_units(problem: ModelProblem) -> Iterator[str]:
    """Warn if a penalty falls far harder on some columns than on others, only because of their units."""
    settings = problem.settings
    moments = problem.moments
    if not settings.is_penalised or settings.standardize or problem.design.indices:
        return
    deviations = np.where(moments.deviation > 0, moments.deviation, np.nan)
    if np.isnan(deviations).all() or np.nanmax(deviations) < _UNEQUAL * np.nanmin(deviations):
        return
    if settings.l1 or settings.l2 > _NOTICEABLE * moments.weight * np.nanmin(deviations) ** 2:
        names = problem.design.column_names()
        narrow, wide = (quoted(names[pick(deviations)]) for pick in (np.nanargmin, np.nanargmax))
        ratio = np.nanmax(deviations) / np.nanmin(deviations)
        yield (
            f"The standard deviation of {wide} is {ratio:,.0f} times that of {narrow}, so the penalty falls far harder "
            f"on {narrow}. Add --standardize, as glmnet does, unless the units are meant to count."
        )


def about_weights(problem: ModelProblem) -> Iterator[str]:
    """Warn that a model's own standard errors do not suit sampling weights."""
    may_be_sampled = problem.settings.row_weights and problem.moments.has_fractional_weights
    if may_be_sampled and not (problem.design.is_proportion or "--robust or --cluster" in problem.model.refuses):
        yield (
            "The weights are not whole numbers. If they are sampling weights, these standard errors and p-values are "
            "wrong: add --robust."
        )


def about_test_of_hazards(problem: ModelProblem, tests: Mapping[str, ChiSquared]) -> Iterator[str]:
    """Warn that the test of proportional hazards takes sampling weights for counts of rows."""
    mean_weight = problem.moments.weight / problem.moments.rows
    if "GLOBAL" in tests and not math.isclose(mean_weight, 1, rel_tol=0.01):
        statistic = tests["GLOBAL"]["statistic"] / mean_weight
        p_value = chi_squared_p(statistic, tests["GLOBAL"]["df"])
        yield (
            "The test of proportional hazards depends on the unit of the weights, as that of cox.zph does. For "
            f"sampling weights, divide them by their mean, {mean_weight:.6g}. The global test is then chi-squared "
            f"{statistic:.3g}, p = {p_value:.2g}."
        )


def about_few_groups(problem: ModelProblem, groups: int, statistics: Mapping[str, float | None]) -> Iterator[str]:
    """Warn that p-values are too small with few groups or clusters, and give those of t on their degrees of freedom."""
    if groups >= FEW_GROUPS:
        return
    is_random = problem.design.group is not None
    kind = "groups" if is_random else "clusters"
    column = problem.design.group or problem.settings.cluster or ""
    fact = f"With only {groups} {kind} of {quoted(column)}"
    warning = f"{fact}, p-values are too small for a term that is the same within each."
    df = groups - len(statistics)
    slopes = {name: statistic for name, statistic in statistics.items() if statistic and name != "intercept"}
    if df > 0 and slopes:
        # Maximum likelihood divides the groups' squares by their number, and so does a sandwich.
        shrinking = math.sqrt((df if is_random else groups - 1) / groups)
        p_values = (f"{two_sided_p(shrinking * value, df):.2g} for {quoted(name)}" for name, value in slopes.items())
        warning += f" On the {kind}' {df} degrees of freedom, t gives p = {listed(p_values, 6)}."
    yield warning
