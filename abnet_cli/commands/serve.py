"""`abnet node`, `abnet coordinator` and `abnet up`, which run services from their folders."""

from argparse import Namespace
from typing import Any

from abnet.web.server import Setup, serve
from abnet_cli.launcher import Launcher


def _adjusted(setup: Setup[Any], options: Namespace) -> Setup[Any]:
    given: dict[str, Any] = {
        name: value for name, value in vars(options).items() if name in ("bind", "log_format") and value
    }
    data = getattr(options, "data", None)
    if data:
        given |= {"data": str(data.absolute()), "is_data_given": True}
    if given:
        setup.config = setup.config.checked(setup.config.model_dump() | given)
    setup.state = getattr(options, "state", None) or setup.state
    return setup


def node(options: Namespace) -> int:
    from node_service.setup import AgentSetup

    serve(_adjusted(AgentSetup.load(options.folder), options))
    return 0


def coordinator(options: Namespace) -> int:
    from coordinator.setup import CoordinatorSetup

    serve(_adjusted(CoordinatorSetup.load(options.folder), options))
    return 0


def up(options: Namespace) -> int:
    """Run all the services of a folder that `abnet init` wrote, until interrupted."""
    from coordinator.setup import CoordinatorSetup
    from node_service.setup import AgentSetup

    first = CoordinatorSetup.load(options.folder / "coordinator")
    agents = [AgentSetup.load(options.folder / "agents" / name) for name in first.config.agents]
    setups = [_adjusted(first, options), *(_adjusted(agent, options) for agent in agents)]
    setups.sort(key=lambda setup: not setup.config.url)  # One that can take any port chooses last.
    with Launcher([(setup, setup.listen()) for setup in setups]) as launcher:
        launcher.stay()
    return 0
