"""Where the statistics plug into the core. A fit of the agents' own objectives loads no reader, formula or model."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from abnet.base.errors import listed
from abnet.core.graphs.graph import Graph
from abnet.core.methods import BUILT_IN, Methods
from abnet.core.rules.profile import Profile, Review
from abnet.core.simulator import Simulator
from abnet.core.site import Site
from abnet.core.solver.own_objectives import ObjectiveReview, minimise_objectives
from abnet.core.solver.plan import Plan
from abnet.core.solver.queries import Exchange
from abnet.core.solver.run import Analyses, Run
from abnet.stats import ANALYSES, find_analysis
from abnet.stats.design.design import Design, Term
from abnet.stats.fitting.run import AnalysisRun, InnerFitError
from abnet.stats.results.result import Result
from abnet.stats.settings.analysis import AnalysisSettings, read_settings
from abnet.stats.settings.fit import Settings

_OF_TABLES = {"family", "target", "features", "categorical", "positive", "columns", "decimal", "sheet", "missing"}


def _hold_objectives(profiles: Mapping[str, Profile]) -> bool:
    return {profile.kind for profile in profiles.values()} - {"unreadable"} == {"objective"}


def _review_objectives(profiles: Mapping[str, Profile], plan: Plan, settings: Settings) -> ObjectiveReview:
    review = ObjectiveReview(profiles, plan)
    columns = settings.formula or settings.cluster or settings.row_weights or settings.imputation
    if columns or settings.robust or settings.standardize:
        review.problems.append("The agents have their own objectives, which have no columns and no rows to name.")
    if settings.chooses_l1:
        review.problems.append("The agents have their own objectives, which have no rows to hold out.")
    ignored = settings.model_dump(include=_OF_TABLES, exclude_defaults=True)
    if ignored:
        review.warnings.append(f"The agents have their own objectives, so {listed(ignored)} had no effect.")
    return review


def _review(profiles: Mapping[str, Profile], plan: Plan) -> Review:
    settings = plan.settings
    if _hold_objectives(profiles) and isinstance(settings, Settings):
        return _review_objectives(profiles, plan, settings)
    return find_analysis(settings.analysis).review(profiles, settings)


def _conduct(run: Run) -> Exchange[None]:
    settings = run.plan.settings
    if not (_hold_objectives(run.profiles) and isinstance(settings, Settings)):
        with suppress(InnerFitError):
            yield from find_analysis(settings.analysis).run(AnalysisRun(**vars(run)), settings)
        return
    review = _review_objectives(run.profiles, run.plan, settings)
    run.accept(review)
    first = next(iter(review.profiles.values()))
    terms = [Term(name=name) for name in (review.names if review.ties else first.names or ())]
    assert isinstance(run.result, Result)
    run.result.design = Design(terms=terms, indices=None if terms else first.indices)
    yield from minimise_objectives(run)


STATISTICS = Analyses(Result, read_settings, _review, _conduct)


def settings_by_analysis() -> dict[str, type[AnalysisSettings]]:
    return {name: find_analysis(name).settings for name in ANALYSES}


def displayed(result: Result) -> dict[str, Any]:
    """Return a result's tables and figures, for the dashboard."""
    analysis = find_analysis(result.settings.analysis)
    parts = [part for part in analysis.summary(result, result.settings) if part]
    return {"parts": parts, "figures": [figure._asdict() for figure in analysis.figures(result, result.settings)]}


def local_simulator(graph: Graph, sites: Mapping[str, Site], methods: Methods = BUILT_IN) -> Simulator[Result]:
    return Simulator(graph, sites, methods, STATISTICS)
