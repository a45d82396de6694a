"""Each service's peak memory after 100,000 rounds, against 10,000."""

from pathlib import Path

import psutil

from abnet.core.graphs.graph import build_graph
from abnet.research import paper
from benchmarks.measure import peak_bytes, report
from tests.support.network import Network


def _peaks(folder: Path, rounds: int) -> dict[str, int]:
    folder.mkdir()
    data = paper.paper_data()
    for name, columns in data.items():
        paper.write_csv(columns, folder / f"{name}.csv")
    agents = {name: {"data": f"{name}.csv"} for name in data}
    with Network(folder, agents, build_graph("g1", list(data)).named_edges).start().ready() as network:
        assert network.fit(target="y", l2=1, precondition="none", tol=0, max_rounds=rounds)["rounds"] == rounds
        return {name: peak_bytes(psutil.Process(process.pid)) for name, process in network.processes.items()}


def run(folder: Path, repeats: int) -> None:
    short, long = _peaks(folder / "short", 10_000), _peaks(folder / "long", 100_000)
    worst = max((name for name in short if name != "coordinator"), key=lambda name: long[name] / short[name])
    for label, name in (("coordinator", "coordinator"), ("worst agent", worst)):
        report(f"{label}: {short[name] / 1e6:.1f} MB, then {long[name] / 1e6:.1f} MB = {long[name] / short[name]:.3f}")
