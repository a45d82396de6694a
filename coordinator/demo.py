"""What makes a coordinator the demo's: a run of its own, and the lines that say where to go from there."""

import json
from pathlib import Path

from abnet.core.result import DISTANCE, RunResult
from abnet.core.settings import RunSettings
from abnet.web.addresses import address_of
from abnet.web.terminal import say
from coordinator.config import CoordinatorConfig
from coordinator.service import CoordinatorService

TOKEN_IN_COMPOSE = "docker compose exec coordinator cat /network/operator/token"


def local_token_file(state: Path) -> Path:
    """Return where `abnet demo --serve` leaves the operator's token."""
    return state / "operator-token"


async def run_once(service: CoordinatorService, config: CoordinatorConfig, experiment: RunSettings) -> None:
    """Run the experiment unless it has been run on this graph, and say how it ended."""
    key = json.dumps([config.edges, experiment.canonical()])
    result = service.submit(experiment, key)
    while not result.finished:
        result = await service.wait_for(result.id, 60)
    last_residuals = service.store.residuals(result.id, 1)[-1:, 1 + DISTANCE]
    for line in _closing_lines(result, last_residuals.tolist(), config):
        say(line)


def _closing_lines(result: RunResult, distances: list[float], config: CoordinatorConfig) -> list[str]:
    network = f"{len(config.agents)} agents and {len(config.edges)} one-way edges"
    residual = "".join(f" The residual, the mean distance to the optimum, is {last:.1e}." for last in distances)
    ending = f"It converged in {result.rounds} rounds." if result.status == "converged" else result.message
    agent = next(iter(config.agents.values()))
    return [
        "",
        f"The demo ran the paper's experiment: a logistic regression by AB, on {network}.",
        ending + residual,
        f"The dashboard is at http://127.0.0.1:{address_of(config.url).port}",
        f"To see one agent's x and y:  curl -s http://127.0.0.1:{address_of(agent).port}/v1/state",
        f"The token for runs of your own:  {TOKEN_IN_COMPOSE}",
    ]
