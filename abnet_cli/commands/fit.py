"""abnet fit"""

from argparse import Namespace
from pathlib import Path

from abnet.agent.local import local_sites
from abnet.base import limits
from abnet.base.errors import InputError, NetworkError
from abnet.graphs.graph import build_graph
from abnet.methods import with_own
from abnet.results.result import Result
from abnet.simulator import Simulator
from abnet.steering.plan import make_plan
from abnet.study.settings import Settings
from abnet_cli.options import given_settings, local_settings
from abnet_cli.outcome import check_destination, deliver
from abnet_service.terminal import Progress


def fit(options: Namespace) -> int:
    check_destination(options.out, options.data)
    result = _on_network(options) if options.network else _here(options)
    result.settings.exponentiate |= bool(options.exponentiate)
    return deliver(result, options)


def _on_network(options: Namespace) -> Result:
    from abnet_service.operator import Operator

    for name in ("data", "agents", "graph", "simulate", "encoding"):
        if getattr(options, name):
            flag = "DATA" if name == "data" else f"--{name}"
            raise InputError(f"{flag} does not go with --network: a standing network has its own files and graph.")
    given = given_settings(options)
    if options.resume and given.keys() - {"exponentiate"}:
        raise InputError("--resume goes on with the run's own settings, and takes no others.")
    settings, operator = Settings.checked(given), Operator.load(options.network)
    run = operator.resume(options.resume) if options.resume else operator.start(settings)
    try:
        return operator.follow(run)
    except NetworkError as error:
        raise NetworkError(f"{error} The run goes on once it is back; follow it with --resume {run.id}.") from None


def _here(options: Namespace) -> Result:
    if options.resume:
        raise InputError("--resume needs --network.")
    if not options.data:
        raise InputError("Give a data file for each site, or --network DIR/operator. See abnet fit --help.")
    settings, own_methods = local_settings(options)
    sites = local_sites(options.data, settings, options.agents, options.encoding)
    graph, methods = build_graph(options.graph or "exponential", list(sites)), with_own(own_methods, [Path.cwd()])
    make_plan(graph.connected(), settings, methods)
    if options.simulate:
        progress = Progress()
        result = Simulator(graph, sites, methods).run(settings, progress.show)
        progress.show(result)
        return result

    if len(sites) > limits.LOCAL_AGENTS:
        raise InputError(f"{len(sites)} agent processes are over the limit of {limits.LOCAL_AGENTS}. Add --simulate.")

    from abnet_cli.local_network import local_network, loopback_listeners, scratch_folder

    listeners = loopback_listeners(list(sites), None)
    with scratch_folder() as scratch, local_network(graph, sites, listeners, scratch, own_methods) as network:
        return network.operator.follow(network.operator.start(settings))
