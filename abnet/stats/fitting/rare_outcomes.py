"""Applying `min_cell_rows` to the target, over all sites together.

A fit gives away the sum of each column times the target. If the target is the same in all rows but one, that sum is the
one row. So the rows in which it differs must be as many as those behind a predictor. A single site may well have few
of them, since its own sums are masked.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from abnet.base.arrays import Array, Flags, Indices
from abnet.base.errors import InputError, quoted
from abnet.core.rules.profile import by_message
from abnet.core.site import Question
from abnet.core.solver.queries import Exchange, ask
from abnet.stats.design.design import Design, Term
from abnet.stats.design.inspection import Inspection
from abnet.stats.design.levels import term_positions
from abnet.stats.disclosure.effective_rows import kish_counts, kish_sums
from abnet.stats.fitting.run import AnalysisRun
from abnet.stats.settings.fit import Settings
from abnet.stats.site.model_rows import ModelRows


class UsualOutcome(Question):
    """The rows, the sum over them of their site's median outcome, and the sum of their distances from that."""

    design: Design
    of_weights: bool = False

    def answer(self, opened: ModelRows) -> Array:
        inspection = opened.inspection
        outcomes = inspection.outcomes(self.design, inspection.complete).y
        if self.of_weights:
            outcomes = inspection.row_weights(inspection.complete)
        median = np.median(outcomes) if len(outcomes) else 0.0
        return np.array([len(outcomes), len(outcomes) * median, abs(outcomes - median).sum()])


class UnusualOutcomes(Question):
    """Kish's sums of the outcomes around `centre`: over all rows, and then in each cell that has a slope of its own."""

    design: Design
    centre: float
    unit: float

    def answer(self, opened: ModelRows) -> Array:
        inspection = opened.inspection
        outcomes = inspection.outcomes(self.design, inspection.complete).y
        departures = (outcomes - self.centre) / self.unit
        sums = [kish_sums(departures)]
        for number, others in _slopes(self.design):
            cells = cells_of(inspection, others, lambda values: values != 0)
            is_measured = ~np.isin(inspection.values_of(number), (0, 1))  # The sums of a flag are only counts.
            sums.append(kish_sums(departures * is_measured, cells, n_cells(others)))
        return np.hstack(sums)


class UnusualWeights(Question):
    """Kish's sums of the rows' weights around `centre`."""

    centre: float
    unit: float

    def answer(self, opened: ModelRows) -> Array:
        weights = opened.inspection.row_weights(opened.inspection.complete)
        return kish_sums((weights - self.centre) / self.unit)


QUESTIONS = (UsualOutcome, UnusualOutcomes, UnusualWeights)


def cells_of(inspection: Inspection, terms: list[Term], splits: Callable[[Array], Flags]) -> Indices:
    """Return each complete row's cell among the combinations of some terms. `splits` divides a number in two."""
    cells = np.zeros(inspection.complete.sum(), np.intp)
    for term in terms:
        if term.levels is None:
            codes = splits(inspection.values_of(term)).astype(np.intp)
        else:
            codes = term_positions(term, inspection.table.column(term.name), inspection.complete)
        cells = cells * _n_codes(term) + codes
    return cells


def _slopes(design: Design) -> Iterator[tuple[Term, list[Term]]]:
    """Yield each number in an interaction, with the terms whose cells each give it a slope."""
    for effect in design.effects or ():
        for position in effect:
            others = [design.terms[other] for other in effect if other != position]
            if others and design.terms[position].levels is None:
                yield design.terms[position], others


def _n_codes(term: Term) -> int:
    return 2 if term.levels is None else len(term.levels)


def n_cells(terms: list[Term]) -> int:
    return math.prod(map(_n_codes, terms))


def has_few_unusual_weights(run: AnalysisRun, design: Design) -> Exchange[bool]:
    """Return whether a weighted and an unweighted figure would differ by fewer rows than some site allows."""
    settings = run.plan.settings
    assert isinstance(settings, Settings)
    least = max(profile.min_cell_rows for profile in run.profiles.values())
    if least <= 1 or not settings.is_weighted:
        return False
    rows, medians, distances = (yield from ask(UsualOutcome(design=design, of_weights=True))).tolist()
    if not distances:
        return False
    sums = yield from ask(UnusualWeights(centre=medians / rows, unit=distances / rows))
    return bool(kish_counts(sums) < least)


def check_outcomes(run: AnalysisRun, design: Design) -> Exchange[None]:
    """Refuse a target that would single out fewer pooled rows than some site allows. Classes are judged as levels."""
    if any(term.basis for term in design.terms) and (yield from has_few_unusual_weights(run, design)):
        raise InputError(
            "Fewer rows have an unusual weight than the rule min_cell_rows allows, and scale(), poly() and ns() would "
            "show them, as they use no weights. Leave out those functions, or the weights."
        )
    rules = {name: profile.min_cell_rows for name, profile in run.profiles.items() if profile.min_cell_rows > 1}
    if not rules or design.classes:
        return
    rows, medians, distances = (yield from ask(UsualOutcome(design=design))).tolist()
    if not distances:
        return  # It is constant at each site, so it tells no row of a site from another.
    sums = yield from ask(UnusualOutcomes(design=design, centre=medians / rows, unit=distances / rows))
    counts = kish_counts(sums.reshape(2, -1))
    target = f"The target {quoted(design.target or 'label')}"
    subjects = [(target, "Choose another target, or add sites.")]
    for number, others in _slopes(design):
        interaction = ":".join(term.name for term in (*others, number))
        subjects += [(f"{target} within {quoted(interaction)}", "Leave that term out.")] * n_cells(others)
    subject, advice = subjects[0 if counts[0] < max(rules.values()) else int(counts.argmin())]
    fact = f"{subject} would single out fewer rows, over all sites, than its rule min_cell_rows"
    refusals = {name: [f"{fact} = {least} allows. {advice}"] for name, least in rules.items() if counts.min() < least}
    if refusals:
        raise InputError("\n".join(by_message(refusals)))
