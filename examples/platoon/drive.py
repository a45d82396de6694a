"""Predictive control on a standing network: python drive.py NET, where `abnet up NET` is running.

One script plays every car's own computer here. On the road, each car would talk only to its own agent.
"""

import sys
import tomllib
from itertools import pairwise
from pathlib import Path

import httpx

import abnet

CARS = ("front", "middle", "rear")


def own_agent(folder: Path) -> httpx.Client:
    url = tomllib.loads((folder / "agent.toml").read_text())["url"]
    token = (folder / "token").read_text().strip()
    return httpx.Client(base_url=url, headers={"Authorization": f"Bearer {token}"}, timeout=60, trust_env=False)


def drive(folder: Path) -> None:
    network = abnet.connect(folder / "operator")
    agents = [own_agent(folder / "agents" / name) for name in CARS]
    states = [[-6.0 * number, 10.0] for number in range(len(CARS))]
    found = None
    for step in range(10):
        for agent, state in zip(agents, states, strict=True):
            agent.put("/v1/parameters", json={"now": state}).raise_for_status()
        found = network.minimize(tol=1e-5, start=found, parameters={"speed_limit": 13})
        plans = [agent.get("/v1/solution").raise_for_status().json()["variables"] for agent in agents]
        states = [[plan["place"][1], plan["speed"][1]] for plan in plans]
        gaps = " and ".join(f"{ahead[0] - behind[0]:.2f}" for ahead, behind in pairwise(states))
        print(f"Step {step}: gaps of {gaps} m. {found.message}")


if __name__ == "__main__":
    drive(Path(sys.argv[1]))
