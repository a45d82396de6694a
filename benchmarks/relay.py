"""A fit whose every edge is relayed against the direct one, with 20 ms of delay each way on every link."""

from pathlib import Path

from benchmarks.latency import delayed_fit
from benchmarks.measure import interleave, medians, ratio, report
from tests.support.cases import ABSENT, CASES


def run(folder: Path, repeats: int) -> None:
    if not CASES:
        report(f"skipped: {ABSENT}")
    for case, graph in (("heart", "exponential"), ("bank", "g1")) if CASES else ():
        contenders = {
            route: lambda w=(case, graph, route == "relayed"): delayed_fit(folder, *w)["seconds"]
            for route in ("relayed", "direct")
        }
        samples = interleave(contenders, min(repeats, 3))
        report(f"{case} on {graph}: {medians(samples, 's')}", ratio(samples, "relayed", "direct"))
