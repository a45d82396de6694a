"""Comparing two nested fits of the same rows, by the likelihood ratio or, with an estimated dispersion, by F."""

import math
from typing import Literal

from abnet.base.errors import InputError, quoted
from abnet.base.records import Record
from abnet.base.text import key
from abnet.stats.data.numbers import label_key
from abnet.stats.design.design import Design
from abnet.stats.results.distributions import chi_squared_p, f_p
from abnet.stats.results.fields import ResultFields
from abnet.stats.results.inference import check_has_errors
from abnet.stats.results.nesting import coarser_categories, is_nested

_SAME = 1e-7
"""Two figures of the same rows agree to this part."""
_WALD = "Use the Wald test of the larger fit: its joint test of each term, or abnet contrast."


class Anova(Record):
    """The test of whether the larger fit is any better than the smaller."""

    test: Literal["chi-squared", "F"]
    statistic: float
    df: int
    df_residual: int | None = None
    p_value: float | None
    """None if the test does not hold."""
    warnings: list[str] = []

    def __str__(self) -> str:
        name = "F" if self.df_residual else "Likelihood ratio: chi-squared"
        df = f"{self.df} and {self.df_residual}" if self.df_residual else self.df
        p = "with no p-value" if self.p_value is None else f"p = {self.p_value:.4g}"
        return f"{name} = {self.statistic:.6g} on {df} df, {p}"


def anova_of(small: ResultFields, large: ResultFields) -> Anova:
    """Test one fit against another, or say why they cannot be compared."""
    _check_comparable(small, large)
    warnings = []
    if _parameters(small) > _parameters(large):
        small, large = reversed([small, large])
        warnings.append("The first fit is the larger, so the second was tested against it.")
    df = _parameters(large) - _parameters(small)
    finer = coarser_categories(small, large)
    fits_worse = (large.deviance or 0.0) > (small.deviance or 0.0) + _SAME * abs(small.deviance or 0.0)
    if not is_nested(small, large, finer) or (finer and fits_worse):
        raise InputError(
            "The fits are not nested: the larger cannot make every prediction of the smaller. Compare AICs."
        )
    warnings += [
        f"The test holds only if each {quoted(fine)} lies within one {quoted(coarse)}, which the results cannot show. "
        f"To be sure, add {quoted(coarse)} to the larger formula."
        for coarse, fine in finer.items()
    ]
    if not df:
        raise InputError("The two fits are of the same model, so there is nothing to test.")
    assert small.design is not None and large.design is not None
    if large.design.group and not small.design.group:
        warnings.append("A variance of 0 is at the edge of its range, so the p-value is too large, by up to twice.")
    found = _f_test(small, large, df) if large.statistic == "t" else _ratio_test(small, large, df)
    if small.robust or large.robust:
        found.p_value = None
        warnings.append(f"With robust errors this test does not hold, as it trusts the model's variance. {_WALD}")
    return found.model_copy(update={"warnings": warnings})


def _ratio_test(small: ResultFields, large: ResultFields, df: int) -> Anova:
    statistic = max(2 * (_log_likelihood(large) - _log_likelihood(small)), 0.0)
    return Anova(test="chi-squared", statistic=statistic, df=df, p_value=chi_squared_p(statistic, df))


def _f_test(small: ResultFields, large: ResultFields, df: int) -> Anova:
    df_residual = (large.rows or 0) - len(large.coefficients or ())
    dispersion = (large.ancillary or {}).get("dispersion", (large.deviance or 0.0) / df_residual)
    if not dispersion:
        raise InputError("The larger fit is perfect, so there is no dispersion to test against.")
    statistic = max((small.deviance or 0.0) - (large.deviance or 0.0), 0.0) / df / dispersion
    return Anova(test="F", statistic=statistic, df=df, df_residual=df_residual, p_value=f_p(statistic, df, df_residual))


def _parameters(fit: ResultFields) -> int:
    """Return the count of its parameters, but for those that every fit of its family has."""
    return len(fit.coefficients or ()) + bool(fit.design and fit.design.group)


def _log_likelihood(fit: ResultFields) -> float:
    if fit.log_likelihood is not None:
        return fit.log_likelihood
    if fit.aic is None:
        raise InputError("One of the fits has no likelihood.")
    return len(fit.coefficients or ()) - fit.aic / 2


def _check_comparable(first: ResultFields, second: ResultFields) -> None:
    one, other = map(check_has_errors, (first, second))
    if first.imputations or second.imputations:
        raise InputError("A fit of imputed copies has no one likelihood. Test a coefficient, or use abnet contrast.")
    if one.family != other.family:
        raise InputError(f"The fits are of different families, {one.family} and {other.family}.")
    if _target(first, one) != _target(second, other):
        raise InputError("The fits have different targets, or count different values of theirs as the event.")
    if key(first.fit_settings.row_weights or "") != key(second.fit_settings.row_weights or ""):
        raise InputError("The fits have different weights.")
    if sorted(map(key, one.strata)) != sorted(map(key, other.strata)):
        raise InputError("The fits have different strata, so their likelihoods are of different things.")
    advice = "A row with a missing value drops out only of the fit that uses that column, so fit both to complete rows."
    if first.rows != second.rows:
        raise InputError(f"The fits are of different rows: {first.rows} and {second.rows}. {advice}")
    if not _may_share_rows(first, second):
        raise InputError(f"The fits are of different rows or sites, though of as many rows. {advice}")


def _target(fit: ResultFields, design: Design) -> tuple[object, ...]:
    response = [variable.identity for variable in fit.fit_settings.parsed.response]
    classes = list(map(label_key, design.classes))
    is_ordered = design.model and design.model.is_ordered
    return response, sorted(map(label_key, design.positive)), classes if is_ordered else sorted(classes)


def _may_share_rows(first: ResultFields, second: ResultFields) -> bool:
    """Return False if some figure that depends only on the rows differs."""
    one, other = (fit.design for fit in (first, second))
    assert one is not None and other is not None and one.model is not None
    summaries = [first.column_summaries or {}, second.column_summaries or {}]
    for name in summaries[0].keys() & summaries[1].keys():
        own, theirs = (each[name] for each in summaries)
        gap = abs(own["mean"] - theirs["mean"]) + abs(own["sd"] - theirs["sd"])
        if gap > _SAME * (own["sd"] or abs(own["mean"])):
            return False
    has_same_null = (one.intercept, one.offsets, one.group) == (other.intercept, other.offsets, other.group)
    nulls = first.null_deviance or 0.0, second.null_deviance or 0.0
    if has_same_null and not math.isclose(*nulls, rel_tol=_SAME):
        return False
    # Where each site has its own baseline, it matters how the rows are dealt out.
    by_site = [sorted(agent.rows or 0 for agent in fit.agents) for fit in (first, second)]
    has_same_sites = [agent.name for agent in first.agents] == [agent.name for agent in second.agents]
    must_match = has_same_sites or (one.model.absorbs_intercept and not one.model.has_matched_sets)
    return first.events == second.events and (by_site[0] == by_site[1] or not must_match)
