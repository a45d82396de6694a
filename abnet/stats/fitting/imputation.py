"""Fitting a model to each completed copy of the rows in turn, and pooling the fits."""

import math
from collections.abc import Sequence
from statistics import fmean, geometric_mean
from typing import Any, ClassVar

import numpy as np

from abnet.base.arrays import Array, Flags
from abnet.base.errors import InputError, listed, quoted
from abnet.core.rules.profile import by_message
from abnet.core.site import Question
from abnet.core.solver.queries import Exchange, ask
from abnet.stats.design.design import Design, Term
from abnet.stats.fitting.problem import ModelProblem
from abnet.stats.fitting.rare_outcomes import cells_of, check_outcomes, n_cells
from abnet.stats.fitting.run import AnalysisRun, InnerFitError
from abnet.stats.fitting.setup import set_up_model
from abnet.stats.fitting.solve import fit
from abnet.stats.results.result import Result
from abnet.stats.results.rubin import pooled_table
from abnet.stats.settings.fit import Settings
from abnet.stats.site.imputed_rows import ImputedRows

_OF_ANY_COPY = ("aliased", "groups", "clusters", "robust", "finished_by", "lead", "step_size", "momentum")


class UseCopy(Question):
    """From now on, take all totals over this copy."""

    position: int

    def answer(self, opened: ImputedRows) -> Array:
        opened.use_copy(self.position)
        return np.zeros(1)


class Differences(Question):
    """For each of some columns and each pair of copies, the rows in which the two differ."""

    is_count: ClassVar[bool] = True
    columns: list[str]

    def answer(self, opened: ImputedRows) -> Array:
        return np.concatenate([opened.differences(name) for name in self.columns])


class ImputedInCells(Question):
    """For each cell of each effect, the imputed rows that lie in it in any copy. Last, all the imputed rows."""

    is_count: ClassVar[bool] = True
    design: Design

    def answer(self, opened: ImputedRows) -> Array:
        people = np.flatnonzero(opened.is_imputed)
        counts = []
        for terms in _effects(self.design):
            cells = np.array([cells_of(copy, terms, _is_set)[people] for copy in opened.copies])
            distinct = np.unique(cells * len(people) + np.arange(len(people)))
            counts.append(np.bincount(distinct // max(len(people), 1), minlength=n_cells(terms)))
        return np.concatenate([*counts, [len(people)]]).astype(np.float64)


QUESTIONS = (UseCopy, Differences, ImputedInCells)


def _effects(design: Design) -> list[list[Term]]:
    return [[design.terms[position] for position, _ in coding] for coding in design.codings()]


def _is_set(values: Array) -> Flags:
    """Split a number into its two values, or if it is mostly 0 into that and the rest. Leave any other whole."""
    distinct = np.unique(values)
    if len(distinct) == 2:
        return values == distinct[1]
    return values != 0 if 2 * np.count_nonzero(values) < len(values) else np.ones(len(values), bool)


def fit_copies(run: AnalysisRun, design: Design, settings: Settings) -> Exchange[None]:
    """Fill in the run's result with the pooled fit, or end the run as the first fit that fails has ended."""
    count = max(profile.copies for profile in run.profiles.values())
    yield from _check_differences(run, design, settings)
    yield from _check_cells(run, design)
    fits: list[Result] = []
    for position in range(count):
        run.result.stage = f"Fitting copy {position + 1} of {count}."
        yield from ask(UseCopy(position=position))
        try:
            yield from check_outcomes(run, design)
            problem = yield from set_up_model(design, run.result.rows or 0, settings)
        except InputError as error:
            raise InputError(f"In copy {position + 1}: {error}") from None
        fits.append((yield from _fit_copy(run, problem, position)))
        _check_same_coefficients(fits[0], fits[-1], position)
    for name, value in _pooled(fits, problem).items():
        setattr(run.result, name, value)
    _pass_on_warnings(run.result, fits)
    run.result.stage = None
    run.result.status = "converged"
    run.result.message = f"Converged on all {count} copies, in {run.result.rounds} rounds together."


def _check_differences(run: AnalysisRun, design: Design, settings: Settings) -> Exchange[None]:
    """Refuse two copies that differ in few rows of all sites together, though each site has imputed enough."""
    if run.least_cell <= 1:
        return
    columns = list(dict.fromkeys([*settings.named_columns, *(term.name for term in design.terms)]))
    counts = (yield from ask(Differences(columns=columns))).reshape(len(columns), -1)
    fewest = np.where(counts > 0, counts, np.inf).min(axis=1)
    column = quoted(columns[fewest.argmin()])
    refusal = (
        f"Two copies differ in {column} in fewer rows, over all sites, than its rules on small cells allow, and "
        "comparing their fits would show those rows. Give that column one value in every copy, or leave it out."
    )
    refusals = {name: [refusal] for name, profile in run.profiles.items() if fewest.min() < profile.least_cell}
    if refusals:
        raise InputError("\n".join(by_message(refusals)))


def _check_cells(run: AnalysisRun, design: Design) -> Exchange[None]:
    """Refuse few imputed rows in a cell of the model, since the variation between the copies is theirs alone."""
    if run.least_cell <= 1:
        return
    *counts, imputed = (yield from ask(ImputedInCells(design=design))).tolist()
    names = [":".join(term.name for term in terms) for terms in _effects(design) for _ in range(n_cells(terms))]
    thin = [name for name, count in zip(names, counts, strict=True) if 0 < count < run.least_cell]
    if thin or 0 < imputed <= design.n_columns:
        where = f"within one level or cell of {quoted(thin[0])}" if thin else "for so many coefficients"
        raise InputError(
            f"Too few rows are imputed {where}, over all sites, for the sites' rules on small cells: the pooled fit "
            "would show them. Merge levels, choose fewer terms, or give those rows one value in every copy."
        )


def _fit_copy(run: AnalysisRun, problem: ModelProblem, position: int) -> Exchange[Result]:
    inner = run.inner()
    yield from fit(inner, problem)
    run.step = inner.step
    run.result.rounds += inner.result.rounds
    message = f"In copy {position + 1}: {inner.result.message}"
    if inner.result.status != "converged":
        run.result.status = inner.result.status
        run.result.message = message
        raise InnerFitError
    if inner.result.covariance is None:
        raise InputError(f"{message} So the copies cannot be pooled.")
    return inner.result


def _check_same_coefficients(first: Result, other: Result, position: int) -> None:
    differing = sorted(set(first.aliased) ^ set(other.aliased))
    if differing:
        raise InputError(
            f"Only one of the copies 1 and {position + 1} can estimate {listed(map(quoted, differing), 4)}, so they "
            "cannot be pooled. Merge a rare level with another, or leave that term out."
        )


def _pooled(fits: Sequence[Result], problem: ModelProblem) -> dict[str, Any]:
    """Return the fields of the pooled fit. A deviance, an AIC and a joint test have no such mean, and are left out."""
    first = fits[0]
    estimates = np.array([list((own.coefficients or {}).values()) for own in fits])
    within = np.mean([np.array(own.covariance) for own in fits], axis=0)
    fields = pooled_table(list(first.coefficients or ()), estimates, within, _complete_df(first, problem))
    fields |= {name: getattr(first, name) for name in _OF_ANY_COPY}
    fields["accuracy"] = max(own.accuracy or 0.0 for own in fits)
    fields["design"] = _mean_design([own.design for own in fits if own.design])
    if first.events is not None:
        fields["events"] = round(fmean(own.events or 0 for own in fits))
    if first.ancillary:
        mean = geometric_mean if problem.model.target == "survival" else fmean  # R pools the log of such a scale.
        fields["ancillary"] = {name: mean((own.ancillary or {})[name] for own in fits) for name in first.ancillary}
    summaries = [own.column_summaries or {} for own in fits]
    fields["column_summaries"] = {
        name: {"mean": fmean(own[name]["mean"] for own in summaries), "sd": fmean(own[name]["sd"] for own in summaries)}
        for name in summaries[0]
        if all(name in own for own in summaries)
    }
    return fields


def _complete_df(first: Result, problem: ModelProblem) -> float:
    """Return the residual degrees of freedom if no value were missing, counted as R's fit of each family does."""
    model = problem.model
    layout = problem.design.layout
    parameters = layout.size if model.ancillary_costs_df else layout.n_coefficients
    observations: float = problem.moments.weight if model.is_ordered else problem.moments.rows
    if model.absorbs_intercept:
        observations = first.events or math.inf
    return max(observations - parameters, 1)


def _mean_design(designs: Sequence[Design]) -> Design:
    if designs[0].means is None:
        return designs[0]
    means = np.mean([np.array(design.means) for design in designs], axis=0).tolist()
    return designs[0].model_copy(update={"means": means, "mean_offset": fmean(own.mean_offset for own in designs)})


def _pass_on_warnings(result: Result, fits: Sequence[Result]) -> None:
    """Give a warning of every copy as it stands, and any other with the first copy that has it."""
    for position, own in enumerate(fits):
        for warning in own.warnings:
            if all(warning in other.warnings for other in fits):
                result.warn(warning)
            elif not any(warning in earlier.warnings for earlier in fits[:position]):
                result.warn(f"In copy {position + 1}: {warning}")
