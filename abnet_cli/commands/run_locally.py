"""The command of any analysis, on files of this machine."""

from argparse import Namespace
from importlib import import_module
from pathlib import Path

from abnet.base import limits
from abnet.base.errors import InputError
from abnet.core.graphs.graph import build_graph
from abnet.core.methods import with_own
from abnet.core.solver.minimise import make_plan
from abnet.stats.data.bulk import is_large
from abnet.stats.local import local_sites
from abnet.stats.plugin import local_simulator
from abnet.stats.results.result import Result
from abnet.stats.settings.analysis import AnalysisSettings
from abnet.web.terminal import Progress
from abnet_cli.options import local_settings
from abnet_cli.outcome import check_destination, deliver


def run(options: Namespace) -> int:
    check_destination(options.out, options.data)
    if options.resume:
        raise InputError("--resume needs --network.")
    check_has_files(options)
    return deliver(run_here(options, *local_settings(options)), options)


def check_has_files(options: Namespace) -> None:
    if not options.data:
        raise InputError(
            f"Give a data file for each site, or --network DIR/operator. See abnet {options.command} --help."
        )


def run_here(options: Namespace, settings: AnalysisSettings, own_methods: list[str]) -> Result:
    """Carry out one run on the files, in this process or in one for each site."""
    settings.check_not_paused()
    sites = local_sites(options.data, settings, options.agents, options.encoding)
    graph = build_graph(options.graph or "exponential", list(sites))
    methods = with_own(own_methods, [Path.cwd()])
    make_plan(graph.connected(), settings, methods)
    if options.simulate:
        progress = Progress()
        result = local_simulator(graph, sites, methods).run(settings, progress.show)
        progress.show(result)
        return result

    if len(sites) > limits.LOCAL_AGENTS:
        raise InputError(f"{len(sites)} agent processes are over the limit of {limits.LOCAL_AGENTS}. Add --simulate.")

    from abnet_cli.local_network import local_network, loopback_listeners, scratch_folder

    reads_in_bulk = any(map(is_large, options.data))
    for module in (*settings.slow_imports, *(["pyarrow.csv"] if reads_in_bulk else [])):
        import_module(module)
    listeners = loopback_listeners(list(sites), None)
    with scratch_folder() as scratch, local_network(graph, sites, listeners, scratch, own_methods) as network:
        return network.run(settings)
