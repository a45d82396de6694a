"""`abnet.compare` and `abnet.analyze`, which the commands of those names call too."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Unpack

from abnet.api import Sites
from abnet.base.keywords import ProblemKeywords
from abnet.core.graphs.graph import PAPER_GRAPHS, agents_of, build_graph
from abnet.core.methods import BUILT_IN, load_method
from abnet.core.methods.base import Method
from abnet.core.settings import as_list
from abnet.core.site import Site
from abnet.core.solver.minimise import find_solver
from abnet.core.solver.plan import Solver
from abnet.core.solver.rounds import InRounds
from abnet.optimize import AnyGraph
from abnet.research import analysis, paper
from abnet.research.findings import TheoremFindings
from abnet.research.standings import Comparison, run_comparison
from abnet.stats.local import as_several, implied_settings, local_sites
from abnet.stats.settings.analysis import checked_settings
from abnet.stats.settings.fit import Settings

_PAPER_METHODS = ["ab", "add-opt", "push-diging", "frost", "subgradient-push"]


def compare(
    sites: Sites | None = None,
    *,
    methods: Sequence[str | Method] | None = None,
    graphs: Any = None,
    link_uptime: float | Sequence[float] | None = None,
    agents: int | None = None,
    out: str | Path | None = None,
    graph: AnyGraph | None = None,
    **settings: Unpack[ProblemKeywords],
) -> Comparison:
    """Race all methods on the first graph, and the first method on all graphs, each at its best step.

    `sites` are as for `abnet.fit`, and by default the paper's problem. `graphs` is a list, or a dict by label, of what
    `abnet.fit` takes as a graph. With `out`, the tables and figures are written in that folder.
    """
    chosen = [_method(given) for given in dict.fromkeys(as_list(methods) or _PAPER_METHODS)]
    graphs = as_list(graph if graphs is None else graphs) or []
    if not isinstance(graphs, dict):
        graphs = {str(g) if isinstance(g, str | Path) else f"graph {k}": g for k, g in enumerate(graphs, 1)}
    first = next(iter(graphs.values()), None)
    named, checked = _problem(sites, agents, first, {"tol": 1e-10, "max_rounds": 1500, **settings})
    usual = PAPER_GRAPHS if len(named) == paper.AGENTS else ["exponential", "ring", "complete"]
    given_graphs = graphs or {label: label for label in usual}
    built = {label: build_graph(given, list(named)).connected() for label, given in given_graphs.items()}
    return run_comparison(named, checked, chosen, built, as_list(link_uptime) or [], Path(out) if out else None)


def analyze(
    sites: Sites | None = None,
    *,
    graph: AnyGraph | None = None,
    agents: int | None = None,
    alpha: float | None = None,
    beta: float | None = None,
    **settings: Unpack[ProblemKeywords],
) -> TheoremFindings:
    """Apply the paper's Theorem 1 to a graph and a problem, which is the paper's unless `sites` are given.

    Objectives of your own need `alpha` and `beta`: every f_i is alpha-strongly convex, with a beta-Lipschitz gradient.
    """
    named, checked = _problem(sites, agents, graph, dict(settings))
    usual = "g1" if len(named) == paper.AGENTS else "exponential"
    return analysis.analyze(build_graph(usual if graph is None else graph, list(named)), named, checked, alpha, beta)


def _method(given: str | Method) -> Solver:
    if isinstance(given, Method):
        return InRounds(given)
    return InRounds(load_method(given, [Path.cwd()])) if ":" in given else find_solver(given, BUILT_IN)


def _problem(sites: Any, agents: int | None, graph: Any, given: dict[str, Any]) -> tuple[dict[str, Site], Settings]:
    """Return the user's sites, or else the paper's on the agents of the graph."""
    encoding = given.pop("encoding", None)
    if sites is None:
        target = None if given.get("formula") else paper.TARGET
        given = {"target": target, "l2": paper.L2, "precondition": "none"} | given
        names = agents_of(graph) if graph is not None else None
        data = paper.paper_data(len(names) if names else agents or paper.AGENTS)
        sites = dict(zip(names or data, data.values(), strict=True))
        agents = None
    sites = as_several(sites)
    settings = checked_settings(implied_settings(sites, given) | {"analysis": "fit"})
    assert isinstance(settings, Settings)
    return local_sites(sites, settings, agents, encoding), settings
