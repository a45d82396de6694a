"""From parsed options to the library's settings, sites and methods."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from abnet.core.graphs.graph import agents_of
from abnet.core.methods import load_method
from abnet.core.site import Site
from abnet.research import paper
from abnet.stats.local import local_sites
from abnet.stats.settings.analysis import AnalysisSettings, checked_settings
from abnet.stats.settings.fit import Settings
from abnet_cli.given import given_settings


def local_settings(options: Namespace, defaults: dict[str, Any] | None = None) -> tuple[AnalysisSettings, list[str]]:
    """Return the settings, and the reference to the user's own method if --algorithm is one."""
    given = (defaults or {}) | given_settings(options)
    own = [given["algorithm"]] if ":" in given.get("algorithm", "") else []
    if own:
        given["algorithm"] = load_method(own[0], [Path.cwd()]).name
    return checked_settings(given), own


def study(options: Namespace, graph: str | None, defaults: dict[str, Any]) -> tuple[dict[str, Site], Settings]:
    """Return the problem that `compare` or `analyze` is about: the user's files, or else the paper's."""
    if options.data:
        settings = Settings.checked(defaults | given_settings(options))
        return local_sites(options.data, settings, options.agents, options.encoding), settings
    defaults = defaults | {"target": None if options.formula else paper.TARGET, "l2": paper.L2, "precondition": "none"}
    settings = Settings.checked(defaults | given_settings(options))
    names = agents_of(graph) if graph else None
    data = paper.paper_data(len(names) if names else options.agents or paper.AGENTS)
    return local_sites(dict(zip(names or data, data.values(), strict=True)), settings), settings
