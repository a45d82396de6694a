"""Learning what `scale`, `poly` and `ns` need of the pooled rows. As in R, weights play no part in that."""

import math
from collections.abc import Sequence

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import InputError, printable, quoted
from abnet.base.fixed import Fixed
from abnet.core.site import Question
from abnet.core.solver.queries import Exchange, ask, ask_exactly
from abnet.stats.bases import Basis, NaturalSpline, Polynomial, Scale
from abnet.stats.design.design import Design, Term
from abnet.stats.models.summaries import Summary, summaries_of, sums_of
from abnet.stats.pooled.counting import RowsBelow, count_below
from abnet.stats.pooled.quantiles import quantiles
from abnet.stats.site.model_rows import ModelRows

_BOUNDARY = (0.05, 0.95)
"""R's boundary is the minimum and the maximum, which are each one person's value."""
_KEY = (1, 0)
"""Names the values whose quantiles are sought. Held-out predictions have keys that start with 0."""
_DEGENERATE = 1e-12
"""A polynomial whose norm is this small beside the last one's is zero at every value, but for rounding."""


class TermSums(Question):
    """The count, sum and sum of squares of a term's values. With `for_quantiles`, the site keeps them to count."""

    term: Term
    for_quantiles: bool

    def answer(self, opened: ModelRows) -> Fixed:
        if self.for_quantiles:
            opened.keep_series(_KEY, self.term)
        return sums_of([opened.inspection.values_of(self.term)])


class PolynomialSums(Question):
    """The sums of p^2 and of u p^2, for the last polynomial that is known."""

    term: Term

    def answer(self, opened: ModelRows) -> Array:
        assert isinstance(self.term.basis, Polynomial)
        u, polynomials = self.term.basis.monic(opened.inspection.values_of(self.term))
        squares = polynomials[-1] ** 2
        return np.array([squares.sum(), u @ squares])


QUESTIONS = (TermSums, PolynomialSums, RowsBelow)


def with_bases_learnt(design: Design, least_cell: int) -> Exchange[Design]:
    """Return the design with every fact filled in, from the complete rows of all sites."""
    terms = []
    for term in design.terms:
        if term.basis and not term.basis.is_learnt:
            term = term.model_copy(update={"basis": (yield from _learnt(term, term.basis, least_cell))})
        terms.append(term)
    return design.model_copy(update={"terms": terms})


def _learnt(term: Term, basis: Basis, least_cell: int) -> Exchange[Basis]:
    (summary,) = summaries_of(
        (yield from ask_exactly(TermSums(term=term, for_quantiles=isinstance(basis, NaturalSpline))))
    )
    if not summary.sd:
        raise InputError(f"{quoted(term.name)} is of a column that is constant. Leave it out.")
    if isinstance(basis, NaturalSpline):
        return (yield from _with_knots(term.name, basis, summary, least_cell))
    if isinstance(basis, Polynomial):
        return (yield from _orthonormal(term, basis, Scale(centre=summary.mean, spread=summary.sd)))
    centre = summary.mean if basis.centre is None else basis.centre
    squares = summary.squares + summary.rows * (summary.mean - centre) ** 2
    return Scale(centre=centre, spread=basis.spread or math.sqrt(squares / (summary.rows - 1)))


def _orthonormal(term: Term, basis: Polynomial, scale: Scale) -> Exchange[Polynomial]:
    """Find the recurrence by Stieltjes' procedure, with one total for each degree."""
    alphas: list[float] = []
    norms: list[float] = []
    for _ in range(basis.degree + 1):
        so_far = Polynomial(degree=basis.degree, scale=scale, alphas=tuple(alphas), norms=tuple(norms))
        norm, moment = (yield from ask(PolynomialSums(term=term.model_copy(update={"basis": so_far})))).tolist()
        if norms and norm < _DEGENERATE * norms[-1]:
            raise InputError(f"{quoted(term.name)} needs more different values than its degree. Choose a lower one.")
        norms.append(norm)
        alphas.append(moment / norm)
    return Polynomial(degree=basis.degree, scale=scale, alphas=tuple(alphas[:-1]), norms=tuple(norms))


def _with_knots(name: str, basis: NaturalSpline, summary: Summary, least_cell: int) -> Exchange[NaturalSpline]:
    """Place the knots as R does once it has a boundary: at evenly spaced quantiles of the values within that."""

    def at(shares: Sequence[float]) -> Exchange[list[float]]:
        is_extreme = any(min(share, 1 - share) * (summary.rows - 1) < 1 for share in shares)
        if is_extreme and least_cell > 1:
            raise InputError(
                f"A knot of {quoted(name)} would show the least or greatest value. Give knots and Boundary.knots."
            )
        return (yield from quantiles({_KEY: summary}, {_KEY: shares}))[_KEY]

    lower, upper = basis.boundary or (yield from at(_BOUNDARY))
    knots = basis.knots
    if knots is None:
        (counts,) = yield from count_below([_KEY], [np.array([math.nextafter(lower, -math.inf), upper])])
        below, up_to_end = counts.tolist()
        places = np.linspace(below, up_to_end - 1, basis.df + 1)[1:-1]
        knots = tuple((yield from at((places / (summary.rows - 1)).tolist()))) if up_to_end > below else ()
    spline = NaturalSpline(df=basis.df, knots=knots, boundary=(lower, upper))
    if not spline.is_learnt:
        fact = f"{quoted(name)} {spline.facts()}, but the knots must differ and lie within the boundary"
        raise InputError(f"{fact}. {_what_works(name, knots, lower, upper)}")
    return spline


def _what_works(name: str, knots: Sequence[float], lower: float, upper: float) -> str:
    column = printable(name.partition("(")[2].partition(",")[0])
    usable = ", ".join(f"{knot:.10g}" for knot in sorted(set(knots)) if lower < knot < upper)
    if lower == upper:
        return f"Too many values are tied for a spline. Use {column} itself, or give knots and Boundary.knots."
    usable = usable or f"{(lower + upper) / 2:.10g}"
    return f"Write ns({column}, knots = c({usable}), Boundary.knots = c({lower:.10g}, {upper:.10g}))."
