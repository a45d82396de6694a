"""`abnet node`, `abnet coordinator` and `abnet up`, which run services from their folders."""

from argparse import Namespace
from typing import Any

from abnet.web.server import Setup, serve
from abnet.web.terminal import say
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
    from abnet_cli.deploy.compose_project import hand_to_containers
    from abnet_cli.deploy.containers import USER, move_outside
    from coordinator.setup import CoordinatorSetup
    from node_service.setup import AgentSetup

    first = CoordinatorSetup.load(options.folder / "coordinator")
    agents = [AgentSetup.load(options.folder / "agents" / name) for name in first.config.agents]
    is_for_containers = move_outside(first.config, [agent.config for agent in agents])
    setups = [_adjusted(first, options), *(_adjusted(agent, options) for agent in agents)]
    setups.sort(key=lambda setup: not setup.config.url)  # One that can take any port chooses last.
    try:
        with Launcher([(setup, setup.listen()) for setup in setups]) as launcher:
            if is_for_containers:
                say(f"The dashboard is at {first.config.url}, and its token in {options.folder / 'operator/token'}.")
            launcher.stay()
    finally:
        hand_to_containers(s.folder for s in setups if is_for_containers and s.folder.stat().st_uid == USER)
    return 0
