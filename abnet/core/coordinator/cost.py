"""Adding up what a run costs, over its agents and its attempts."""

from collections import Counter

from abnet.core.protocol.messages import Report
from abnet.core.result import Cost


class CostMeter:
    """Keeps each agent's latest counts. `earlier` is what the run had cost before this coordinator took it up."""

    def __init__(self, earlier: Cost | None) -> None:
        self._earlier = earlier or Cost()
        self._latest: dict[tuple[str, str | None], Cost] = {}
        self.hub_bytes = self._earlier.hub_bytes

    def note(self, name: str, report: Report) -> None:
        if report.spent:
            self._latest[name, report.attempt] = report.spent

    def total(self) -> Cost:
        gradients: Counter[str] = Counter()
        hessians: Counter[str] = Counter()
        for (name, _), spent in self._latest.items():
            gradients[name] += spent.gradients
            hessians[name] += spent.hessians
        return Cost(
            gradients=self._earlier.gradients + max(gradients.values(), default=0),
            hessians=self._earlier.hessians + max(hessians.values(), default=0),
            edge_bytes=self._earlier.edge_bytes + sum(spent.edge_bytes for spent in self._latest.values()),
            hub_bytes=self.hub_bytes,
        )
