"""Kaplan-Meier curves and the log-rank test on the pooled rows, from counts in intervals of time."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from abnet.base import limits
from abnet.base.arrays import Array, Indices
from abnet.base.errors import InputError, plural
from abnet.core.rules.profile import Profile
from abnet.core.settings import Names
from abnet.core.site import Opened, Question, RunContext
from abnet.core.solver.queries import Exchange, ask
from abnet.stats.analyses.base import Analysis
from abnet.stats.design.agreement import Agreement
from abnet.stats.design.design import Design
from abnet.stats.design.levels import term_positions
from abnet.stats.design.pool import Pool
from abnet.stats.disclosure.effective_rows import kish_counts, kish_sums
from abnet.stats.disclosure.small_cells import is_small
from abnet.stats.fitting.run import AnalysisRun
from abnet.stats.formula.parser import parse_formula
from abnet.stats.formula.tree import Formula
from abnet.stats.formula.used_columns import UsedColumns
from abnet.stats.pooled.curves import GroupCounts, ShownCurve, log_rank
from abnet.stats.results.display import Part
from abnet.stats.results.fields import ResultFields
from abnet.stats.results.figures import Figure, survival_figure
from abnet.stats.results.survival_summary import survival_summary
from abnet.stats.settings.analysis import AnalysisSettings, FileOptions, analysis_named
from abnet.stats.settings.fit import FormulaText, Settings
from abnet.stats.site.model_rows import ModelRows

_ROUND_NUMBERS = np.array([float(f"{digit}e{power}") for power in range(-12, 21) for digit in (1, 2, 5)])
_STEPS = 100
"""An interval of abnet's own choosing gives at most this many steps over the time in which 99% of the rows end."""
_MOST_STEPS = 20_000
_MOST_GROUPS = 100
_FEW_INTERVALS = 8
"""With the events in fewer, by Kish's count, rounding moves a median by over a fifth of itself."""
_ON_A_MULTIPLE = 1e-9
"""A time that is past a multiple of the interval by this part of itself is so only by rounding."""


class _AsModel(Settings):
    """The same rows and columns as those of a survival model in which every predictor is a category."""

    needs_events: ClassVar[bool] = False

    @property
    def parsed(self) -> Formula:
        return super().parsed.with_leaves(lambda leaf: leaf if leaf == "." else replace(leaf, is_factor=True))

    def used_columns(self) -> UsedColumns:
        return replace(super().used_columns(), has_site_baselines=False)


class SurvivalSettings(AnalysisSettings):
    """The time, the event and the groups of the curves."""

    analysis: str = analysis_named("survival")
    formula: FormulaText = Field(description="Such as 'Surv(days, died) ~ arm', or '~ 1' on the right for one curve.")
    positive: Names = Field([], description="The values of the status that count as the event.")
    interval: float | None = Field(
        None, gt=0, description="Times are rounded up to a multiple of this (default: a round number)."
    )

    @model_validator(mode="after")
    def _is_of_curves(self) -> Self:
        formula = parse_formula(self.formula)
        if formula.form != "Surv" or len(formula.response) != 2:
            raise ValueError("survival needs a formula such as Surv(days, died) ~ arm, with one time for each row")
        are_columns = all(variable.is_bare_column for variable in formula.named) and not formula.has_dot
        if formula.offsets or formula.strata or formula.group or not are_columns:
            raise ValueError("the groups of survival are named columns, with no dot, function, offset() or strata()")
        if not formula.response[-1].is_bare_column:
            raise ValueError("the status in Surv() must be a plain column")
        return self

    @property
    def as_model(self) -> Settings:
        return _AsModel.checked(
            self.model_dump(include={"formula", "positive", "exact_levels", *FileOptions.model_fields})
        )

    def used_columns(self) -> UsedColumns:
        return self.as_model.used_columns()


def _n_groups(design: Design) -> int:
    return math.prod(term.n_columns for term in design.terms)


class _Groups(Agreement):
    def check_model(self, pool: Pool) -> None:
        """Accept a single curve too, since nothing is fitted."""
        if _n_groups(self.design) > _MOST_GROUPS:
            self.problems.append(
                f"The formula makes over {_MOST_GROUPS} curves, which is the limit. Group by a category."
            )


class _Times(ModelRows):
    def __init__(self, context: RunContext, settings: Settings) -> None:
        super().__init__(context, settings)
        if not self.problems:
            time = self.columns.data_problems.checked_values(settings.parsed.response[0], self.inspection.complete)
            self.columns.data_problems.check_cells(
                time, self.inspection.complete & (time.numbers < 0), "is a negative time."
            )
            self.times = time.numbers[self.inspection.complete]
            with self.columns.data_problems.collecting():
                self.inspection.check_combinations()

    def groups(self, design: Design) -> Indices:
        """Return each row's combination of levels, with the last term varying fastest."""
        rows = self.inspection.complete
        groups = np.zeros(len(self.times), np.intp)
        for term in design.terms:
            groups = groups * term.n_columns + term_positions(term, self.columns.table.column(term.name), rows)
        return groups


class TimeScale(Question):
    """How many times are above each round number, and how many are not whole."""

    is_count: ClassVar[bool] = True

    def answer(self, opened: _Times) -> Array:
        above = len(opened.times) - np.searchsorted(np.sort(opened.times), _ROUND_NUMBERS, "right")
        return np.append(above, np.count_nonzero(opened.times % 1)).astype(np.float64)


class IntervalCounts(Question):
    """For each group and interval, the rows whose time falls there, and then the events among them."""

    is_count: ClassVar[bool] = True
    design: Design
    interval: float
    steps: int = Field(le=_MOST_STEPS + 1)

    def answer(self, opened: _Times) -> Array:
        had_event = opened.inspection.sample(self.design, opened.inspection.complete).y
        steps = np.ceil(opened.times / self.interval * (1 - _ON_A_MULTIPLE)).astype(np.intp)
        cells = opened.groups(self.design) * self.steps + steps
        size = self.steps * _n_groups(self.design)
        return np.append(np.bincount(cells, None, size), np.bincount(cells, had_event, size))


class Survival(Analysis[SurvivalSettings]):
    """Counts the rows and events in each interval, and works the curves out from those totals."""

    settings = SurvivalSettings
    questions = (TimeScale, IntervalCounts)

    def open(self, context: RunContext, settings: SurvivalSettings) -> Opened:
        return _Times(context, settings.as_model)

    def review(self, profiles: Mapping[str, Profile], settings: SurvivalSettings) -> Agreement:
        return _Groups(profiles, settings.as_model)

    def releases(self, settings: SurvivalSettings) -> list[str]:
        width = f"of {settings.interval:g}" if settings.interval else "that abnet chooses"
        said = [
            f"Masked counts of the rows and events of each group, in time intervals {width}. The coordinator reads "
            "their totals, so it sees a single event to within one interval, which may be as fine as the data. The "
            "result is the pooled survival curves, in which it merges intervals until none has a count below the "
            "sites' rules. A median is one person's rounded time."
        ]
        if settings.used_columns().names_site:
            said.append("The curves are by site, so all those counts are this site's own.")
        return said

    def run(self, run: AnalysisRun, settings: SurvivalSettings) -> Exchange[None]:
        agreement = self.review(run.profiles, settings)
        run.accept(agreement)
        design = agreement.design
        scale = yield from ask(TimeScale())
        interval, steps = _time_axis(scale, run.result.rows or 0, _n_groups(design), settings.interval)
        counts = yield from ask(IntervalCounts(design=design, interval=interval, steps=steps))
        leaving, events = counts.reshape(2, -1, steps)
        if is_small(leaving.sum(axis=1), run.least_cell).any():
            raise InputError(
                f"A combination of the groups has fewer rows, over all sites, than a site's rule min_level_count or "
                f"min_cell_rows = {run.least_cell} allows. Choose fewer groups."
            )
        times = np.array([float(f"{step * interval:.12g}") for step in range(steps)])
        names = [", ".join(levels) or None for levels in product(*(term.levels or () for term in design.terms))]
        groups = [GroupCounts(name, times, *own) for name, *own in zip(names, leaving, events, strict=True)]
        curves = [ShownCurve(group, run.least_cell, run.least_summarised) for group in groups if group.leaving.any()]
        run.result.warn(*_what_is_hidden(curves, run.least_cell))
        has_fractions = bool(scale[-1])
        if has_fractions or interval > 1:
            run.result.warn(*_doubts_about_interval(events.sum(axis=0), interval))
        table = [record for curve in curves for record in curve.records() if record["time"] or leaving[:, 0].any()]
        run.complete(
            table=table,
            medians=[curve.median_record() for curve in curves],
            log_rank=log_rank(leaving, events) if events.sum() >= run.least_cell else None,
            events=round(events.sum()) if all(curve.shows_median for curve in curves) else None,
        )
        event = f"The event is {design.target} = {' or '.join(design.positive)}."
        run.result.message = f"{event} Times are rounded up to a multiple of {interval:g}."

    def summary(self, result: ResultFields, settings: SurvivalSettings) -> list[Part]:
        return survival_summary(result)

    def figures(self, result: ResultFields, settings: SurvivalSettings) -> list[Figure]:
        return [survival_figure(result.table, settings.as_model.parsed.response[0].name)] if result.table else []


def _doubts_about_interval(events: Array, interval: float) -> Iterator[str]:
    """Warn if rounding has tied most of the events."""
    intervals = kish_counts(kish_sums(events)).item()
    if intervals < min(_FEW_INTERVALS, events.sum() / 2):
        yield (
            f"Most events fall in about {intervals:.0f} {plural('interval', round(intervals))} of {interval:g} and "
            "count as tied, which blurs the medians and weakens the log-rank test. Choose a shorter --interval."
        )


def _what_is_hidden(curves: list[ShownCurve], least: int) -> Iterator[str]:
    rule = f"a site's rule min_level_count or min_cell_rows = {least}"
    if any(curve.is_merged for curve in curves):
        yield (
            f"By {rule}, intervals are merged until none has fewer events or censored rows, and a curve ends where few "
            "are left. The survival at each time that is shown is not changed by that."
        )
    if not all(curve.shows_median for curve in curves):
        yield f"By {rule}, a group with few rows, events or censored rows has its events and its median hidden."


def _time_axis(scale: Array, rows: int, groups: int, interval: float | None) -> tuple[float, int]:
    """Return the interval, and how many multiples of it from 0 cover every time."""
    above = scale[:-1]
    horizon = _ROUND_NUMBERS[np.argmax(above == 0)].item()
    most_steps = min(_MOST_STEPS, limits.RECORDS // groups)
    if interval is None:
        usual = _ROUND_NUMBERS[np.argmax(above <= rows / _STEPS)].item()
        finest = max(usual / _STEPS, horizon / most_steps, 0.0 if scale[-1] else 1.0)
        interval = _ROUND_NUMBERS[np.argmax(finest * (1 - _ON_A_MULTIPLE) <= _ROUND_NUMBERS)].item()
    if horizon / interval > most_steps:
        raise InputError(
            f"Times up to {horizon:g} in steps of {interval:g} are over the limit of {most_steps:,} steps for "
            f"{groups} {plural('curve', groups)}. Choose a longer --interval."
        )
    return interval, math.ceil(horizon / interval) + 1


ANALYSIS = Survival()
