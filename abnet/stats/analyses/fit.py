"""Fit the model that the sites would get by pooling their rows."""

from collections.abc import Mapping

from abnet.base.errors import quoted
from abnet.core.rules.profile import Profile, Review
from abnet.core.site import Opened, RunContext
from abnet.core.solver.minimise import solver_like
from abnet.core.solver.queries import Exchange
from abnet.stats.analyses.base import Analysis
from abnet.stats.design.agreement import Agreement
from abnet.stats.fitting import bases, imputation, rare_outcomes
from abnet.stats.fitting.bases import with_bases_learnt
from abnet.stats.fitting.column_summaries import ColumnSums
from abnet.stats.fitting.cross_validation import CrossValidation, FoldEvents, FoldSizes, HeldOutDeviance
from abnet.stats.fitting.hypotheses import SumsOverTime
from abnet.stats.fitting.lasso_path import choose_l1
from abnet.stats.fitting.rare_outcomes import check_outcomes
from abnet.stats.fitting.result_fields import ClosingSums
from abnet.stats.fitting.run import AnalysisRun
from abnet.stats.fitting.setup import Encode, set_up_model
from abnet.stats.fitting.solve import fit
from abnet.stats.formula.tree import SITE
from abnet.stats.results.curves import curves_of_fit, drawn_as_curves
from abnet.stats.results.display import Part
from abnet.stats.results.fields import ResultFields
from abnet.stats.results.figures import Figure, curve_figure, forest_figures, path_figure
from abnet.stats.results.summary import fit_summary, ratio_shown
from abnet.stats.settings.fit import Settings
from abnet.stats.site.imputed_rows import ImputedRows
from abnet.stats.site.model_rows import ModelRows

FITTING_QUESTIONS = (
    Encode,
    *bases.QUESTIONS,
    *rare_outcomes.QUESTIONS,
    FoldSizes,
    FoldEvents,
    HeldOutDeviance,
    ClosingSums,
    ColumnSums,
    SumsOverTime,
)


class FitAnalysis(Analysis[Settings]):
    """The default analysis. `abnet.stats.fitting` has its steps, which other analyses use too."""

    settings = Settings
    questions = (*FITTING_QUESTIONS, *imputation.QUESTIONS)

    def open(self, context: RunContext, settings: Settings) -> Opened:
        return ImputedRows(context, settings) if settings.imputation else ModelRows(context, settings)

    def review(self, profiles: Mapping[str, Profile], settings: Settings) -> Review:
        agreement = Agreement(profiles, settings, target_needed=False)
        if agreement.design.family and not agreement.problems:
            agreement.add_size_refusals(sum(profile.rows for profile in profiles.values()))
        return agreement

    def releases(self, settings: Settings) -> list[str]:
        result = (
            "The result is the pooled model: its coefficients and figures of fit, and the mean and spread of each "
            "numeric column. From those follow pooled sums, such as the events in each level of a category, "
            "even if there is only one."
        )
        copies = (
            f"The same for each completed copy that {quoted(settings.imputation or '')} numbers, and masked counts of "
            "the rows in which the copies differ, also by level. Comparing the copies' totals gives sums over the "
            "imputed rows alone."
        )
        return [*releases_of_fit(settings), *([copies] if settings.imputation else []), result]

    def run(self, run: AnalysisRun, settings: Settings) -> Exchange[None]:
        agreement = Agreement(run.profiles, settings)
        run.accept(agreement)
        design = yield from with_bases_learnt(agreement.design, run.least_cell)
        if settings.imputation:
            yield from imputation.fit_copies(run, design, settings)
            return
        yield from check_outcomes(run, design)
        run.result.design = design
        if settings.chooses_l1:
            validation = CrossValidation(run, design, settings)
            yield from validation.count()
            settings = settings.model_copy(update={"l1": (yield from choose_l1(validation))})
            run.step = None  # The fit then has the very bits of one with this penalty given.
        problem = yield from set_up_model(design, run.result.rows or 0, settings)
        settings.check_dimension(problem.design.layout.size)
        yield from fit(run, problem)

    def summary(self, result: ResultFields, settings: Settings) -> list[Part]:
        return fit_summary(result, settings)

    def for_a_paper(self, result: ResultFields, settings: Settings) -> list[Part]:
        return fit_summary(result, settings, for_a_paper=True, drawn=drawn_as_curves(result))

    def figures(self, result: ResultFields, settings: Settings) -> list[Figure]:
        path = [path_figure(result.path)] if result.path else []
        ratio = ratio_shown(result, settings)
        curves = [curve_figure(curve, ratio) for curve in curves_of_fit(result)]
        return [*forest_figures(result, ratio), *curves, *path]


ANALYSIS = FitAnalysis()


def releases_of_fit(settings: Settings) -> list[str]:
    said = [
        "Sums over its rows that say how well some coefficients fit, masked so that only their totals over all sites "
        "can be read."
    ]
    solver = solver_like(settings)
    if solver.may_use_trees:
        said.append(
            "Unless a site's rule allow_lead forbids it, those masked sums may go through the sites next to it to one "
            "site, the lead, which then picks the coefficients and sees the totals."
        )
    if solver.sends_estimates:
        shown = "how its predictors are spread"
        if settings.precondition == "none" or not settings.family_model.keeps_outcomes_out_of_frames:
            shown += ", and sums that depend on its outcomes"
        said.append(f"Its running estimates, to the sites next to it. From those they can work out {shown}.")
    if settings.is_steered:
        said.append(
            "The operator steers the coefficients, by a start or a step. With min_cell_rows set and share_state off, "
            "figures are given only at the optimum. The agents' mean residuals are shown in any case."
        )
    if settings.trace:
        said.append(
            "A trace: its own estimates and gradients from round to round, unmasked, to the coordinator and every "
            "operator. They say much about its rows."
        )
    if any(variable.basis and not variable.basis.is_learnt for variable in settings.parsed.named):
        said.append(
            "Masked sums, and counts below cut points, from which scale(), poly() and ns() learn their columns."
        )
    if settings.fold_plan != SITE and settings.used_columns().names_site:
        said.append("The formula uses .site, so some totals are this site's own.")
    return said + releases_of_folds(settings)


def releases_of_folds(settings: Settings) -> list[str]:
    if settings.fold_plan == SITE:
        return ["Each site is left out in turn, so some totals are this site's own."]
    return ["The same totals for each fold, which is a part of the rows."] if settings.fold_plan else []
