"""The peer: DISROPT's DirectedGradientTracking over MPI, given the floor's NumPy gradient and explicit self-weights."""

import pickle
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from benchmarks.floor import Task, gradient_of


def run_disropt(task: Task, rounds: int, folder: Path, with_pickle: bool = False) -> tuple[float, np.ndarray]:
    """Seconds for the rounds alone, and each agent's last x. `with_pickle` replaces its slower serialiser, dill."""
    exchange = folder / "disropt.pickle"
    exchange.write_bytes(pickle.dumps((task, rounds, with_pickle)))
    launcher = [str(Path(sys.executable).with_name("mpiexec")), "-n", str(len(task.sites))]
    subprocess.run([*launcher, sys.executable, "-m", __name__, str(exchange)], check=True, timeout=600)
    return pickle.loads(exchange.read_bytes())


def _rank(exchange: Path) -> None:
    import dill
    from disropt.agents import Agent
    from disropt.algorithms.gradient_tracking import DirectedGradientTracking
    from mpi4py import MPI

    world = MPI.COMM_WORLD
    (task, rounds, with_pickle), i = pickle.loads(exchange.read_bytes()), world.rank
    if with_pickle:
        dill.dumps, dill.loads = pickle.dumps, pickle.loads
    senders, receivers = [s for s, r in task.edges if r == i], [r for s, r in task.edges if s == i]
    a, b = ([(j in (i, *side)) / (len(side) + 1) for j in range(world.size)] for side in (senders, receivers))
    agent = Agent(in_neighbors=senders, out_neighbors=receivers, in_weights=a, out_weights=b, auto_local=False)
    agent.in_weights[i], agent.out_weights[i] = a[i], b[i]
    gradient = gradient_of(task, i)
    agent.problem = SimpleNamespace(
        objective_function=SimpleNamespace(subgradient=lambda x: gradient(x[:, 0])[:, None])
    )
    method = DirectedGradientTracking(agent, np.zeros((task.sites[i].shape[1], 1)))
    world.Barrier()
    started_s = time.perf_counter()
    method.run(iterations=rounds, stepsize=task.step_size)
    ends = world.gather((time.perf_counter() - started_s, method.get_result().ravel()))
    if ends:
        exchange.write_bytes(pickle.dumps((max(seconds for seconds, _ in ends), np.array([x for _, x in ends]))))


if __name__ == "__main__":
    _rank(Path(sys.argv[1]))
