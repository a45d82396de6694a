"""The library's calls: one for each analysis, and those that ask a fitted model."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Protocol, Unpack

from numpy.typing import ArrayLike

from abnet.base.arrays import Array
from abnet.base.errors import listed
from abnet.base.keywords import (
    DescribeKeywords,
    FileKeywords,
    FitKeywords,
    StudyKeywords,
    SurvivalKeywords,
    ValidateKeywords,
    described,
)
from abnet.base.wording import errors_in_keywords, in_keywords
from abnet.core.graphs.graph import build_graph
from abnet.core.methods import BUILT_IN
from abnet.core.methods.base import Method
from abnet.core.solver.minimise import with_given
from abnet.optimize import AnyGraph, AnyObjective
from abnet.stats import ANALYSES
from abnet.stats.local import as_several, implied_settings, local_sites, site_names
from abnet.stats.plugin import local_simulator
from abnet.stats.results.result import Result, read_result
from abnet.stats.settings.analysis import AnalysisSettings, checked_settings

if TYPE_CHECKING:
    from abnet.stats.results.anova import Anova
    from abnet.stats.results.contrast import Contrast


class _Table(Protocol):
    """A data frame, or a table of Arrow."""

    @property
    def columns(self) -> Any: ...


AnySite = str | PathLike[str] | _Table | AnyObjective
Sites = Sequence[AnySite] | Mapping[str, AnySite] | AnySite
SavedResult = Result | str | PathLike[str]


@described(FitKeywords)
def fit(
    sites: Sites,
    *,
    graph: AnyGraph = "exponential",
    agents: int | None = None,
    algorithm: str | Method = "ab",
    encoding: str | None = None,
    **settings: Unpack[FitKeywords],
) -> Result:
    """Fit a model across sites in this process, with the numbers that a network of services would give.

    Args:
        sites: A list, or a dict by agent name, of paths, data frames, pairs (X, y) of arrays, or objectives.
        graph: A built-in name such as `ring`, a file, a list of (sender, receiver) or a NetworkX graph.
        agents: Cuts a single site into this many consecutive blocks.
        algorithm: `ab`, `tree`, `newton`, another built-in method, or a `Method` of your own.
        encoding: That of text files, if it is neither Unicode nor Windows-1252.

    Returns:
        The result. A run that does not converge raises nothing, so look at its `status`.

    Raises:
        InputError: If the data or the settings are at fault.
        AbnetError: If an objective raises an error.

    Examples:
        >>> sites = [(2, lambda x: x - [1.0, 2.0]), (2, lambda x: x - [3.0, 6.0])]
        >>> result = fit(sites, graph="ring")
        >>> result.status, result.x.round(6)
        ('converged', array([2., 4.]))
    """
    return _simulate(sites, graph, agents, algorithm, {**settings, "encoding": encoding})


def analysis_function(name: str) -> Callable[..., Result]:
    """Return the function `abnet.NAME` for an analysis."""

    def run(
        sites: Sites,
        *,
        graph: AnyGraph = "exponential",
        agents: int | None = None,
        algorithm: str | Method = "ab",
        **settings: Any,
    ) -> Result:
        return _simulate(sites, graph, agents, algorithm, {**settings, "analysis": name})

    run.__name__ = name
    run.__doc__ = f"{ANALYSES[name]} The arguments are as for `abnet.fit`, with this analysis's settings."
    return run


@described(DescribeKeywords)
def describe(
    sites: Sites,
    *,
    graph: AnyGraph = "exponential",
    agents: int | None = None,
    algorithm: str | Method = "ab",
    encoding: str | None = None,
    **settings: Unpack[DescribeKeywords],
) -> Result:
    """Count and summarise the pooled rows, as in a paper's Table 1. The first arguments are those of `fit`."""
    return _simulate(sites, graph, agents, algorithm, {**settings, "encoding": encoding, "analysis": "describe"})


@described(SurvivalKeywords)
def survival(
    sites: Sites,
    *,
    graph: AnyGraph = "exponential",
    agents: int | None = None,
    algorithm: str | Method = "ab",
    encoding: str | None = None,
    **settings: Unpack[SurvivalKeywords],
) -> Result:
    """Estimate Kaplan-Meier curves, and compare them by the log-rank test. The first arguments are those of `fit`."""
    return _simulate(sites, graph, agents, algorithm, {**settings, "encoding": encoding, "analysis": "survival"})


@described(ValidateKeywords)
def validate(
    sites: Sites,
    *,
    graph: AnyGraph = "exponential",
    agents: int | None = None,
    algorithm: str | Method = "ab",
    encoding: str | None = None,
    **settings: Unpack[ValidateKeywords],
) -> Result:
    """Measure how well a model predicts rows that it has not seen. The first arguments are those of `fit`."""
    return _simulate(sites, graph, agents, algorithm, {**settings, "encoding": encoding, "analysis": "validate"})


@described(StudyKeywords)
def run_study(
    path: str | PathLike[str],
    sites: Sites,
    *,
    out: str | PathLike[str] | None = None,
    graph: AnyGraph = "exponential",
    agents: int | None = None,
    encoding: str | None = None,
    **shared: Unpack[StudyKeywords],
) -> dict[str, Result]:
    """Run every analysis of a study file, and return the results by name. With `out`, write the report in that folder.

    The other arguments are as for `abnet.fit`, and hold for each analysis. A mistake in the file raises InputError
    before anything runs. An analysis that fails raises nothing, so look at each `status`.
    """
    from abnet.stats.study.running import carry_out, delivered
    from abnet.stats.study.study_file import check_plans, read_study

    study = read_study(Path(path), shared)
    several = as_several(sites)
    network = build_graph(graph, site_names(several, agents))
    check_plans(study, network, BUILT_IN)

    def run(name: str, settings: AnalysisSettings) -> Result:
        return local_simulator(network, local_sites(several, settings, agents, encoding)).run(settings)

    return delivered(carry_out(study, run, Path(out) if out else None, f"the sites {listed(network.names, 100)}"))


def _simulate(sites: Any, graph: Any, agents: int | None, algorithm: str | Method, given: dict[str, Any]) -> Result:
    with errors_in_keywords():
        sites = as_several(sites)
        given = implied_settings(sites, given)
        name, methods = with_given(algorithm)
        encoding = given.pop("encoding", None)
        settings = checked_settings({**given, "algorithm": name})
        named = local_sites(sites, settings, agents, encoding)
        simulator = local_simulator(build_graph(graph, list(named)), named, methods)
        return simulator.run(settings).delivered(simulator.error, stacklevel=4)


@described(FileKeywords)
def predict(
    model: SavedResult,
    data: AnySite | ArrayLike,
    *,
    type: Literal["response", "link", "centred"] = "response",
    time: float | None = None,
    encoding: str | None = None,
    **options: Unpack[FileKeywords],
) -> Array:
    """Return the mean response for each row. A row that cannot be scored gives NaN.

    A multinomial model gives a column for each of `model.design.classes`, and a Cox model the relative risk.

    Args:
        model: A fit, or the path of a saved one.
        data: A path, a data frame or a matrix.
        type: `link` gives the linear predictor, and `centred` a Cox model's risk relative to the pooled mean row.
        time: With this, a Weibull or log-normal model gives the survival at that time.
        encoding: That of a text file, if it is neither Unicode nor Windows-1252.
    """
    from abnet.stats.data.source import as_source
    from abnet.stats.results.prediction import PredictOptions, predict_rows

    with errors_in_keywords():
        checked = PredictOptions.checked({**options, "type": type, "time": time})
        predictions = predict_rows(_as_result(model), as_source(data, encoding=encoding), checked)
    _warn(predictions.warnings)
    return predictions.values


def contrast(
    model: SavedResult,
    *,
    at: Mapping[str, Any] | None = None,
    versus: Mapping[str, Any] | None = None,
    along: str | None = None,
    values: Iterable[Any] | None = None,
    out: str | PathLike[str] | None = None,
) -> "Contrast":
    """Return the linear predictor of the row `at` less that of the row `versus`, with its interval and any ratio.

    A column that `versus` omits has its value in `at`, and one that both omit has its pooled mean or reference level.
    With `along`, the `table` has that for each of some `values` of a column. `out` names a figure or another file.
    """
    from abnet.stats.results.contrast import contrast_of
    from abnet.stats.results.contrast_files import save_contrast

    with errors_in_keywords():
        found = contrast_of(_as_result(model), at or {}, versus or {}, along, None if values is None else list(values))
    if out:
        save_contrast(found, Path(out))
    _warn(found.warnings)
    return found


def anova(small: SavedResult, large: SavedResult) -> "Anova":
    """Test whether a fit is better than one nested in it: by the likelihood ratio, or with a dispersion by F."""
    from abnet.stats.results.anova import anova_of

    found = anova_of(_as_result(small), _as_result(large))
    _warn(found.warnings)
    return found


def _warn(texts: Iterable[str]) -> None:
    for text in texts:
        warnings.warn(in_keywords(text), stacklevel=3)


def _as_result(model: SavedResult) -> Result:
    return model if isinstance(model, Result) else read_result(Path(model))
