"""Two spanning trees with one root, the *lead*: x goes out from it on one, and y comes back to it on the other.

They are A and B with weights of 0 and 1. One trip out and back is a *sweep*, after which the lead has an exact total.
"""

from operator import add

from abnet.base.records import Record
from abnet.core.graphs.graph import Edge, Graph
from abnet.core.graphs.uptime import LinkSchedule


class Trees(Record):
    """Each tree is a list of (sender, receiver), in an order in which a sweep can cross them."""

    lead: int
    outward: list[Edge]
    inward: list[Edge]

    @classmethod
    def of(cls, graph: Graph) -> "Trees":
        """Return shortest-path trees at the agent whose longest round trip is least."""
        lead = min(graph.trips, key=lambda root: max(map(add, *graph.trips[root])))
        inward = [(child, parent) for parent, child in reversed(_breadth_first(graph.senders, lead))]
        return cls(lead=lead, outward=_breadth_first(graph.receivers, lead), inward=inward)

    def end_of_sweep(self, start: int, schedule: LinkSchedule | None = None) -> int:
        """Return the round in which a sweep that begins after `start` ends. A hop waits for its edge to be up."""
        ready = {self.lead: start}
        for sender, receiver in (*self.outward, *self.inward):
            arrival = schedule.next_use(sender, receiver, ready[sender]) if schedule else ready[sender] + 1
            ready[receiver] = max(ready.get(receiver, start), arrival)
        return max(ready[self.lead], start + 1)


def _breadth_first(adjacent: list[list[int]], root: int) -> list[Edge]:
    """Return (parent, child) for each agent but the root, nearest first."""
    parents = {root: root}
    queue = [root]
    for parent in queue:
        for child in adjacent[parent]:
            if child not in parents:
                parents[child] = parent
                queue.append(child)
    return [(parents[child], child) for child in queue[1:]]
