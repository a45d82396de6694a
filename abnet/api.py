"""The library's calls: one for each analysis, and those that ask a fitted model."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from abnet.base.arrays import Array
from abnet.base.errors import listed
from abnet.core.graphs.graph import build_graph
from abnet.core.methods import BUILT_IN
from abnet.core.methods.base import Method
from abnet.stats import ANALYSES
from abnet.stats.local import as_several, implied_settings, local_sites, site_names
from abnet.stats.plugin import local_simulator
from abnet.stats.results.result import Result, read_result
from abnet.stats.settings.analysis import AnalysisSettings, checked_settings

if TYPE_CHECKING:
    from abnet.stats.results.anova import Anova
    from abnet.stats.results.contrast import Contrast


def fit(
    sites: Any,
    *,
    graph: Any = "exponential",
    agents: int | None = None,
    algorithm: str | Method = "ab",
    **settings: Any,
) -> Result:
    """Fit across sites in this process, with the numbers that a network of services would give.

    `sites` is a list, or a dict by agent name, of paths, data frames, pairs (X, y) of arrays, or objectives. An
    objective has a `dimension` and a `gradient(x)`, and may have a `hessian(x)`, `names`, `start`, `lower` and
    `upper`. One site alone may be cut into `agents` blocks. `graph` is a built-in name, a file, a list of (sender,
    receiver) or a NetworkX graph. `settings` are those of `POST /v1/runs`.

    Bad input raises InputError, and an objective that raises gives AbnetError. Otherwise look at `status`.

    >>> sites = [(2, lambda x: x - [1.0, 2.0]), (2, lambda x: x - [3.0, 6.0])]
    >>> result = fit(sites, graph="ring")
    >>> result.status, [round(value, 6) for value in result.coefficients.values()]
    ('converged', [2.0, 4.0])
    """
    return _simulate(sites, graph, agents, algorithm, settings)


def analysis_function(name: str) -> Callable[..., Result]:
    """Return the function `abnet.NAME` for an analysis."""

    def run(
        sites: Any,
        *,
        graph: Any = "exponential",
        agents: int | None = None,
        algorithm: str | Method = "ab",
        **settings: Any,
    ) -> Result:
        return _simulate(sites, graph, agents, algorithm, {**settings, "analysis": name})

    run.__name__ = name
    run.__doc__ = f"{ANALYSES[name]} The arguments are as for `abnet.fit`, with this analysis's settings."
    return run


def run_study(
    path: str | Path,
    sites: Any,
    *,
    out: str | Path | None = None,
    graph: Any = "exponential",
    agents: int | None = None,
    **shared: Any,
) -> dict[str, Result]:
    """Run every analysis of a study file, and return the results by name. With `out`, write the report in that folder.

    The other arguments are as for `abnet.fit`, and hold for each analysis. A mistake in the file raises InputError
    before anything runs. An analysis that fails raises nothing, so look at each `status`.
    """
    from abnet.stats.study.running import carry_out, delivered
    from abnet.stats.study.study_file import check_plans, read_study

    encoding = shared.pop("encoding", None)
    study = read_study(Path(path), shared)
    sites = as_several(sites)
    network = build_graph(graph, site_names(sites, agents))
    check_plans(study, network, BUILT_IN)

    def run(name: str, settings: AnalysisSettings) -> Result:
        return local_simulator(network, local_sites(sites, settings, agents, encoding)).run(settings)

    return delivered(carry_out(study, run, Path(out) if out else None, f"the sites {listed(network.names, 100)}"))


def _simulate(sites: Any, graph: Any, agents: int | None, algorithm: str | Method, given: dict[str, Any]) -> Result:
    sites = as_several(sites)
    given = implied_settings(sites, given)
    methods = BUILT_IN
    if isinstance(algorithm, Method):
        methods = {**BUILT_IN, algorithm.name: algorithm}
        algorithm = algorithm.name
    encoding = given.pop("encoding", None)
    settings = checked_settings({**given, "algorithm": algorithm})
    named = local_sites(sites, settings, agents, encoding)
    simulator = local_simulator(build_graph(graph, list(named)), named, methods)
    return simulator.run(settings).delivered(simulator.error, stacklevel=4)


def predict(model: Result | str | Path, data: Any, **options: Any) -> Array:
    """Return the mean response for each row of a path, a data frame or a matrix. A row that cannot be scored gives NaN.

    A multinomial model gives a column for each of `model.design.classes`, and a Cox model the relative risk.
    `options` say how to read it: `columns`, `decimal`, `encoding`, `sheet` and `missing`. With `type="link"` the result
    is the linear predictor, and with `type="centred"` a Cox model's risk relative to the pooled mean row. With `time`,
    a Weibull or log-normal model gives the survival at that time.
    """
    from abnet.stats.data.source import as_source
    from abnet.stats.results.prediction import PredictOptions, predict_rows

    result = _as_result(model)
    source = as_source(data, encoding=options.pop("encoding", None))
    predictions = predict_rows(result, source, PredictOptions.checked(options))
    for warning in predictions.warnings:
        warnings.warn(warning, stacklevel=2)
    return predictions.values


def contrast(
    model: Result | str | Path,
    *,
    at: Mapping[str, Any] | None = None,
    versus: Mapping[str, Any] | None = None,
    along: str | None = None,
    values: Iterable[Any] | None = None,
    out: str | Path | None = None,
) -> "Contrast":
    """Return the linear predictor of the row `at` less that of the row `versus`, with its interval and any ratio.

    A column that `versus` omits has its value in `at`, and one that both omit has its pooled mean or reference level.
    With `along`, the `table` has that for each of some `values` of a column. `out` names a figure or another file.
    """
    from abnet.stats.results.contrast import contrast_of
    from abnet.stats.results.contrast_files import save_contrast

    found = contrast_of(_as_result(model), at or {}, versus or {}, along, None if values is None else list(values))
    if out:
        save_contrast(found, Path(out))
    for warning in found.warnings:
        warnings.warn(warning, stacklevel=2)
    return found


def anova(small: Result | str | Path, large: Result | str | Path) -> "Anova":
    """Test whether a fit is better than one nested in it: by the likelihood ratio, or with a dispersion by F."""
    from abnet.stats.results.anova import anova_of

    found = anova_of(_as_result(small), _as_result(large))
    for warning in found.warnings:
        warnings.warn(warning, stacklevel=2)
    return found


def _as_result(model: Result | str | Path) -> Result:
    return model if isinstance(model, Result) else read_result(Path(model))
