"""The effect of a spline or a polynomial along its column. Its coefficients mean nothing one by one."""

from typing import NamedTuple

import numpy as np

from abnet.base.arrays import Array
from abnet.stats.design.design import Term
from abnet.stats.results.fields import ResultFields

_POINTS = 61


class EffectCurve(NamedTuple):
    """The linear predictor at some values, less that at the middle one, with its 95% interval."""

    term: Term
    values: Array
    estimates: Array
    lower: Array
    upper: Array


def curved_terms(result: ResultFields) -> list[Term]:
    """Return the splines and polynomials that stand alone in a model with one linear predictor, and have a curve."""
    names = set(result.intervals or ())
    terms = result.design.terms if result.design else []
    return [term for term in terms if term.basis and term.basis.extent and names >= set(term.column_names())]


def effect_curve(result: ResultFields, term: Term) -> EffectCurve:
    assert term.basis and term.basis.extent and result.coefficients and result.intervals and result.standard_errors
    names = term.column_names()
    places = [list(result.coefficients).index(name) for name in names]
    values = np.linspace(*term.basis.extent, _POINTS)
    columns = term.basis.columns(values).T
    changes = columns - columns[_POINTS // 2]
    estimates = changes @ [result.coefficients[name] for name in names]
    errors = np.sqrt(((changes @ np.array(result.covariance)[np.ix_(places, places)]) * changes).sum(axis=1))
    critical = (result.intervals[names[0]][1] - result.coefficients[names[0]]) / result.standard_errors[names[0]]
    return EffectCurve(term, values, estimates, estimates - critical * errors, estimates + critical * errors)
