"""How well a model predicts rows that it has not seen: by cross-validation, or a saved model on other sites."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self, cast

from pydantic import model_validator

from abnet.base.arrays import Array, Packed
from abnet.base.errors import printable, quoted
from abnet.core.rules.profile import Profile
from abnet.core.settings import omitted_at
from abnet.core.site import Opened, Question, RunContext
from abnet.core.solver.queries import Exchange, ask
from abnet.stats.analyses.base import Analysis
from abnet.stats.analyses.fit import FITTING_QUESTIONS, releases_of_fit, releases_of_folds
from abnet.stats.design.agreement import Agreement
from abnet.stats.design.design import Design
from abnet.stats.design.pool import Pool
from abnet.stats.design.saved_model import SavedModel, with_settings_of_fit
from abnet.stats.fitting.bases import with_bases_learnt
from abnet.stats.fitting.cross_validation import CrossValidation, FoldEvents
from abnet.stats.fitting.fold_table import add_events, fold_records
from abnet.stats.fitting.lasso_path import cross_validate
from abnet.stats.fitting.metrics import QUESTIONS, Measurement
from abnet.stats.fitting.rare_outcomes import check_outcomes
from abnet.stats.fitting.run import AnalysisRun
from abnet.stats.formula.tree import SITE, Formula
from abnet.stats.results.display import Part, figure, records_table
from abnet.stats.results.fields import Cell, ResultFields
from abnet.stats.results.figures import Figure, calibration_figure, roc_figure, sites_figure
from abnet.stats.results.result import Result, read_result
from abnet.stats.settings.analysis import analysis_named
from abnet.stats.settings.fit import DEFAULT_FOLDS, Settings
from abnet.stats.site.scored_rows import ALL_FOLDS, ScoredRows

_FAR_APART = 0.05
"""Between two AUCs. It is about what tells a fair model from a good one."""


class ValidateSettings(Settings):
    """A fit's settings with `folds`, or else a saved `model`."""

    analysis: str = analysis_named("validate")
    model: SavedModel | None = omitted_at(
        None, "A result that fit --out saved, to score on these sites without fitting."
    )

    @classmethod
    def with_files_read(cls, given: dict[str, Any], folder: Path) -> dict[str, Any]:
        model = given.get("model")
        if isinstance(model, str | Path):
            model = read_result(folder / model)
        return given | {"model": model.model_dump(mode="json")} if isinstance(model, Result) else given

    @model_validator(mode="before")
    @classmethod
    def _from_a_whole_result(cls, given: Any) -> Any:
        model = given.get("model") if isinstance(given, dict) else None
        return (
            with_settings_of_fit(given)
            if isinstance(model, dict) and isinstance(model.get("settings"), dict)
            else given
        )

    @model_validator(mode="after")
    def _fits_nothing_if_saved(self) -> Self:
        if self.model and self.is_penalised:
            raise ValueError("a saved model is scored as it is, so a penalty does not apply")
        if self.model and self.model.design.family != self.family:
            raise ValueError("give the whole result of the fit as the model")
        return self

    def canonical(self) -> dict[str, Any]:
        fields = super().canonical()
        fields.get("model", {}).pop("row_weights", None)  # It changes no number, so an approval does not depend on it.
        return fields

    @property
    def fold_plan(self) -> int | str | None:
        return self.folds or (None if self.model else DEFAULT_FOLDS)

    @property
    def parsed(self) -> Formula:
        return self.model.without_dot(super().parsed) if self.model else super().parsed


class _SavedAgreement(Agreement):
    """Checks that the sites' columns suit a saved model, whose design it then holds."""

    def __init__(self, profiles: Mapping[str, Profile], settings: ValidateSettings, model: SavedModel) -> None:
        super().__init__(profiles, settings)
        if not self.problems:
            self.design, self.problems = model.design_for(self.design, bool(settings.positive))
        if model.row_weights and not settings.row_weights:
            self.warnings.append(
                f"The model was fitted with the weights {quoted(model.row_weights)}, but here every row counts the "
                f"same. If these rows have weights too, say --row-weights {printable(model.row_weights)}."
            )

    def check_model(self, pool: Pool) -> None:
        """Accept a column that is constant here, since nothing is fitted."""


class Score(Question):
    """Predict one fold's rows, and give their deviance."""

    design: Design
    point: Packed
    centre: float
    position: int
    fold: str | None

    def answer(self, opened: ScoredRows) -> Array:
        opened.score(self.design, self.point, self.centre, self.position, self.fold)
        return opened.held_out_deviances(self.design, [self.fold or ""], [], self.point[None])


class Validate(Analysis[ValidateSettings]):
    """Has the sites predict each fold, and then measures those predictions by totals."""

    settings = ValidateSettings
    questions = (*FITTING_QUESTIONS, Score, *QUESTIONS)

    def open(self, context: RunContext, settings: ValidateSettings) -> Opened:
        return ScoredRows(context, settings)

    def review(self, profiles: Mapping[str, Profile], settings: ValidateSettings) -> Agreement:
        agreement = (
            _SavedAgreement(profiles, settings, settings.model) if settings.model else Agreement(profiles, settings)
        )
        if not (agreement.problems or settings.model):
            agreement.add_size_refusals(sum(profile.rows for profile in profiles.values()))
        return agreement

    def releases(self, settings: ValidateSettings) -> list[str]:
        measures = (
            "Masked counts and sums of its predictions and outcomes, for each fold. The result is how well the model "
            "predicts, overall, by fold and by tenths of the prediction, with each fold's rows and events. No row's "
            "own prediction is sent. For an AUC's interval, the coordinator sees the events among every few rows in "
            "the order of their predictions."
        )
        return [*(releases_of_folds(settings) if settings.model else releases_of_fit(settings)), measures]

    def run(self, run: AnalysisRun, settings: ValidateSettings) -> Exchange[None]:
        agreement = self.review(run.profiles, settings)
        run.accept(agreement)
        design = yield from with_bases_learnt(agreement.design, run.least_cell)
        yield from check_outcomes(run, design)
        folds: dict[str | None, int] = {None: run.result.rows or 0}
        validation = CrossValidation(run, design, settings) if settings.fold_plan else None
        if validation:
            yield from validation.count()
            folds = {fold: validation.rows[fold] for fold in validation.folds}
        deviances = []
        for position, fold in enumerate(folds):
            if validation and fold and not settings.model:
                run.result.stage = f"Fitting fold {position + 1} of {len(folds)}."
                score = yield from _fitted_without(validation, position, fold)
            else:
                assert settings.model is not None
                score = Score(design=design, point=settings.model.point, centre=0.0, position=position, fold=fold)
            deviances.append((yield from ask(score)).item())
        run.result.stage = "Measuring the predictions."
        measurement = Measurement([*range(len(folds)), ALL_FOLDS], run.least_cell)
        yield from measurement.take(settings.family_model)
        overall = measurement.metrics[-1]
        table = fold_records(folds, deviances, measurement)
        if settings.family_model.target in ("binary", "survival"):
            counts = yield from ask(FoldEvents(design=design, folds=[fold or "" for fold in folds]))
            events = add_events(table, counts[::2], counts[1::2], run.least_cell)
            run.result.events = None if events is None else round(events)
        run.result.intervals = measurement.intervals[-1] or None
        run.result.warn(*_doubts_about_intervals(settings, measurement))
        aucs = [record["auc"] for record in table if isinstance(record.get("auc"), float)]
        run.result.warn(*_doubts_about_pooled_auc(overall.get("auc"), cast(list[float], aucs)))
        run.result.rounds = validation.rounds if validation else 0
        metrics = {"deviance": math.fsum(deviances), **overall}
        run.complete(table=table, metrics=metrics, calibration=measurement.calibration, design=design)
        if not measurement.counts_rows:
            run.result.message += " There are no intervals, as the weights are not whole numbers."

    def summary(self, result: ResultFields, settings: ValidateSettings) -> list[Part]:
        if not (result.metrics and result.table):
            return []
        overall: dict[str, Cell] = {"fold": "all", "n": result.rows}
        if result.events is not None or any(record.get("events") is not None for record in result.table):
            overall["events"] = result.events
        overall |= result.metrics
        folds = result.table if settings.fold_plan else []
        records = [*({name: record.get(name) for name in overall} for record in folds), overall]
        intervals = [
            [name.replace("_", " "), *(figure(value, ".4g") for value in (result.metrics[name], *ends))]
            for name, ends in (result.intervals or {}).items()
        ]
        with_intervals = [["all folds", "estimate", "2.5%", "97.5%"], *intervals] if intervals else []
        tenths = [{"tenth": i, **record} for i, record in enumerate(result.calibration or (), 1)]
        choices = "\n".join(result.design.choices[:1] if result.design and result.design.positive else ())
        return [records_table(records, ".4g"), with_intervals, records_table(tenths, ".4g"), choices]

    def figures(self, result: ResultFields, settings: ValidateSettings) -> list[Figure]:
        if not (result.calibration and result.metrics):
            return []
        roc = [] if result.metrics.get("auc") is None else [roc_figure(result.calibration)]
        by_site = [sites_figure(result)] if settings.fold_plan == SITE and result.intervals else []
        return [*by_site, *roc, calibration_figure(result.calibration)]


def _doubts_about_intervals(settings: ValidateSettings, measurement: Measurement) -> Iterator[str]:
    groups = settings.used_columns().groups
    if groups and measurement.intervals[-1]:
        yield (
            f"The intervals take the rows as independent, so they are too narrow if those that share "
            f"{quoted(groups[0].name)} are alike."
        )


def _doubts_about_pooled_auc(pooled: float | None, aucs: list[float]) -> Iterator[str]:
    if pooled is None or len(aucs) < 2:
        return
    within = math.fsum(aucs) / len(aucs)
    if abs(pooled - within) > _FAR_APART and not min(aucs) <= pooled <= max(aucs):
        yield (
            f"The AUC over all rows, {pooled:.3f}, lies outside those of the folds, whose mean is {within:.3f}. It "
            "also ranks rows of different folds, which differ in how common the event is or in the fit that predicts "
            "them, and so does the overall calibration slope. To judge the model, use the folds' own figures."
        )


def _fitted_without(validation: CrossValidation, position: int, fold: str) -> Exchange[Score]:
    """Fit the other folds, and return the question that scores this one. A penalty is chosen without this fold too."""
    settings = validation.settings
    l1 = (yield from cross_validate(validation, [fold])).best if settings.chooses_l1 else settings.fixed_l1
    problem = yield from validation.set_up([fold], l1)
    point = problem.coordinates.raw_point((yield from validation.solve(problem, [fold])))
    centre = 0.0
    if settings.family_model.absorbs_intercept:
        # Such a linear predictor has no level of its own, so those of different folds are compared from the mean row.
        centre = float(problem.moments.mean @ point)
    return Score(design=problem.design, point=point, centre=centre, position=position, fold=fold)


ANALYSIS = Validate()
