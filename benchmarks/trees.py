"""Rounds, gradients and the coordinator's bytes for `ab`, `tree` and `newton`, by the length of the graph."""

import warnings
from pathlib import Path

import numpy as np

import abnet
from benchmarks.measure import report
from tests.support.cases import ABSENT, CASES, case_arguments
from tests.support.problems import sorted_blocks, word_counts

RINGS = (4, 8, 16, 32, 64)
ALGORITHMS = {"ab": "#0072b2", "tree": "#009e73", "newton": "#d55e00"}
FIGURE = Path(__file__).parents[1] / "docs/images/trees.png"


def _in_words(result: abnet.Result) -> str:
    cost = result.cost
    return (
        f"{result.algorithm}: {result.rounds} rounds, {cost.gradients} gradients, {cost.hub_bytes / 1e6:.2f} MB at the "
        f"coordinator; {result.status} by {result.finished_by}"
    )


def run(folder: Path, repeats: int) -> None:
    words = sorted_blocks(*word_counts(), 8)
    for graph in ("g1", "ring"):
        fits = [abnet.fit(words, graph=graph, l2=1, algorithm=algorithm) for algorithm in ALGORITHMS]
        report(f"5,000 words on {graph}", *map(_in_words, fits))
    if not CASES:
        report(f"bank is skipped: {ABSENT}")
        return
    paths, options = case_arguments("bank")
    results = {}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for agents in RINGS:
            on_ring = options | {"agents": agents, "graph": "ring"}
            results[agents] = [abnet.fit(paths, **on_ring, algorithm=algorithm) for algorithm in ALGORITHMS]
            report(f"bank on a ring of {agents}", *map(_in_words, results[agents]))
    draw(results)


def draw(results: dict[int, list[abnet.Result]]) -> None:
    from matplotlib.figure import Figure

    measures = {
        "rounds": lambda result: result.rounds,
        "gradients at one agent": lambda result: result.cost.gradients,
        "MB at the coordinator": lambda result: result.cost.hub_bytes / 1e6,
    }
    figure = Figure((9.6, 3.2), layout="constrained")
    for axes, (title, measure) in zip(figure.subplots(1, 3), measures.items(), strict=True):
        for j, (algorithm, colour) in enumerate(ALGORITHMS.items()):
            fits = [results[agents][j] for agents in RINGS]
            values = np.array(list(map(measure, fits)))
            axes.loglog(RINGS, values, "o-" if j < 2 else "o--", color=colour, label=algorithm)
            taken = np.array([fit.finished_by != algorithm for fit in fits])
            label = "ab, the trees took over" if taken.any() else None
            axes.loglog(np.array(RINGS)[taken], values[taken], "o", color=colour, mfc="white", label=label, zorder=3)
        axes.set_xticks(RINGS, list(map(str, RINGS)))
        axes.minorticks_off()
        axes.set(xlabel="agents on the ring", title=title)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(FIGURE, dpi=110)
