"""Sites with rules, in one process."""

import numpy as np

from abnet.core.graphs.graph import build_graph
from abnet.core.rules.policy import CautiousPolicy
from abnet.stats.data.source import as_source
from abnet.stats.plugin import local_simulator
from abnet.stats.settings.analysis import checked_settings
from abnet.stats.site.table import TableSite


def guarded(tables, rules=None, **settings):
    """Runs any analysis on frames, each under the rules of a standing network, and returns its result."""
    policy = CautiousPolicy.checked(rules or {})
    sites = {f"site{i}": TableSite(as_source(table), policy) for i, table in enumerate(tables)}
    return local_simulator(build_graph("ring", list(sites)), sites).run(checked_settings(settings))


def thirds(table):
    return [table.iloc[part] for part in np.array_split(np.arange(len(table)), 3)]
