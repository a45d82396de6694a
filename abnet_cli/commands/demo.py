"""`abnet demo` runs the paper's experiment on agent processes."""

import socket
from argparse import Namespace
from contextlib import suppress

from abnet.base.errors import InputError
from abnet.core.graphs.graph import build_graph
from abnet.research import paper
from abnet.stats.local import local_sites
from abnet.web.terminal import say
from abnet_cli.local_network import LocalNetwork, local_network, loopback_listeners, scratch_folder
from abnet_cli.options import local_settings
from abnet_cli.outcome import check_destination, deliver
from coordinator.demo import local_token_file

_USUAL_PORT = 8000


def demo(options: Namespace) -> int:
    """Fit the paper's synthetic data, and with --serve keep the services up afterwards."""
    check_destination(options.out)
    seed = paper.SEED if options.seed is None else options.seed
    if not 0 <= seed < 2**32:
        raise InputError("--seed must be between 0 and 4294967295.")
    data = paper.paper_data(seed=seed)
    experiment = paper.demo_settings(data)
    settings, own_methods = local_settings(options, experiment.model_dump() | {"trace": options.serve})
    if not options.serve:
        settings.check_not_paused()
    graph = build_graph(options.graph, list(data)).connected()
    listeners = _listeners(list(data), options)
    with scratch_folder() as scratch:
        paths = {name: scratch / f"{name}.csv" for name in data}
        for name, columns in data.items():
            paper.write_csv(columns, paths[name])
        with local_network(
            graph, local_sites(paths, settings), listeners, scratch, own_methods, experiment if options.serve else None
        ) as network:
            status = deliver(network.run(settings), options)
            if options.serve:
                _announce(network)
                network.launcher.stay()
    return status


def _listeners(names: list[str], options: Namespace) -> list[socket.socket]:
    if options.port is not None and not 0 < options.port < 2**16 - len(names):
        raise InputError(f"--port must be between 1 and {2**16 - 1 - len(names)}.")
    if options.serve and options.port is None:
        with suppress(InputError):
            return loopback_listeners(names, _USUAL_PORT)
    return loopback_listeners(names, options.port)


def _announce(network: LocalNetwork) -> None:
    coordinator, *agents = network.services
    token = local_token_file(coordinator.state)
    token.write_text(network.operator_token)
    say(f"\nDashboard: {coordinator.config.url}/")
    for agent in agents:
        say(f"{agent.name}: {agent.config.url}/v1/state")
    say(f"Reading needs no token. To start runs, use the one in {token}. Ctrl-C stops everything.")
