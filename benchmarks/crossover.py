"""Where AB is quicker than `newton`: by a model's width, and by the delay between the sites and the coordinator."""

import tempfile
from pathlib import Path

import numpy as np

from abnet.core.graphs.graph import build_graph
from abnet.stats.local import numbered
from benchmarks.measure import report
from benchmarks.pooled import scaled_sparse_file
from tests.support.network import Network
from tests.support.tap import Tap

WIDTHS = (100, 900, 3000, 10_000, 50_000)
DELAYS_S = (0.0, 0.01, 0.05, 0.1)
GRAPH = build_graph("g1", numbered(8))
FIGURE = Path(__file__).parents[1] / "docs/images/crossover.png"


def _race(folder: Path, rows: list[str], delay_s: float) -> tuple[float, float]:
    """AB's time and its bytes at the coordinator, over those of `newton`.

    The network is a new one, since a coordinator remembers its last few searches for a step.
    """
    folder = Path(tempfile.mkdtemp(dir=folder))
    for i, name in enumerate(GRAPH.names):
        (folder / name).write_text("".join(rows[i :: len(GRAPH.names)]))
    agents = {name: {"data": name} for name in GRAPH.names}
    with Network(
        folder, agents, GRAPH.named_edges, lambda name, port: name == "coordinator" and Tap(port, delay_s)
    ) as network:
        network.up().fit(l2=1, step_size=1e-3, max_rounds=1)
        tap, costs, answers = network.taps["coordinator"], [], []
        for algorithm in ("ab", "newton"):
            before = tap.bytes
            run = network.submit(l2=1, algorithm=algorithm)
            network.request("coordinator", "GET", f"/v1/runs/{run}?wait_s=55")
            passed = tap.bytes - before
            result = network.finished(run)
            assert result["finished_by"] == algorithm and result["status"] == "converged"
            costs.append([result["seconds"], passed])
            answers.append(np.array(list(result["coefficients"].values())))
    assert np.linalg.norm(answers[0] - answers[1]) < 1e-6 * np.linalg.norm(answers[1])
    return np.divide(*costs)


def run(folder: Path, repeats: int) -> None:
    times = {}
    for width in WIDTHS:
        rows = scaled_sparse_file(folder, features=width).read_text().splitlines(keepends=True)
        for delay_s in DELAYS_S:
            turns = np.array([_race(folder, rows, delay_s) for _ in range(min(repeats, 3))])
            times[width, delay_s], traffic = np.median(turns, axis=0)
            report(
                f"{width} features, {1000 * delay_s:.0f} ms: ab / newton = {times[width, delay_s]:.2f} "
                f"({turns[:, 0].min():.2f} to {turns[:, 0].max():.2f}) in time, {traffic:.2f} in bytes at the hub"
            )
    draw(times)


def draw(times: dict[tuple[int, float], float]) -> None:
    from matplotlib.figure import Figure

    figure = Figure((6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    for delay_s, colour in zip(DELAYS_S, ("#555555", "#009e73", "#0072b2", "#d55e00"), strict=True):
        axes.loglog(
            WIDTHS, [times[width, delay_s] for width in WIDTHS], "o-", color=colour, label=f"{1000 * delay_s:.0f} ms"
        )
    axes.axhline(1, color="black", linewidth=0.8)
    ticks = (0.125, 0.25, 0.5, 1, 2, 4)
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_xticks(WIDTHS, [f"{width:,}" for width in WIDTHS])
    axes.minorticks_off()
    axes.set(xlabel="features", ylabel="AB's time over newton's (below 1, AB wins)")
    axes.legend(title="each way to the coordinator", frameon=False)
    figure.savefig(FIGURE, dpi=110)
