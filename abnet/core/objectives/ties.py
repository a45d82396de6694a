"""Ties: the named quantities that join the agents' subproblems, laid out side by side in one vector.

The vector holds the value of an `equal` tie, and the price of a `balance` or a `limit`.
"""

import math
from functools import cached_property
from itertools import accumulate
from typing import Any, Literal

import numpy as np

from abnet.base.arrays import Array, Flags, Indices, Packed
from abnet.base.records import Record

Kind = Literal["equal", "balance", "limit"]


class Tie(Record):
    name: str
    kind: Kind
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class Ties(Record):
    """All the ties of a run."""

    ties: list[Tie]
    of_objectives: list[str] = []
    """Those that make up the x of any plain objectives. They share one step, as a prox takes only one."""
    copies: Packed | None = None
    """For each entry, how many terms have a copy of it."""
    steps: Packed | None = None
    """For each entry, the step that the agents propose to begin with, or NaN."""

    @cached_property
    def places(self) -> dict[str, Indices]:
        ends = accumulate(tie.size for tie in self.ties)
        return {tie.name: np.arange(end - tie.size, end) for tie, end in zip(self.ties, ends, strict=True)}

    @cached_property
    def owners(self) -> Indices:
        """Return the position of each entry's tie."""
        return np.repeat(np.arange(len(self.ties)), [tie.size for tie in self.ties])

    @cached_property
    def step_groups(self) -> Indices:
        """Return for each entry a number, which is the same for entries that share a step."""
        together = [position for position, tie in enumerate(self.ties) if tie.name in self.of_objectives]
        return np.where(np.isin(self.owners, together), together[0] if together else 0, self.owners)

    def group_sums(self, numbers: Array) -> Array:
        """Return for each entry the sum of the numbers of all entries that share its step."""
        return np.bincount(self.step_groups, numbers).astype(np.float64)[self.step_groups]

    @cached_property
    def group_sizes(self) -> Array:
        return self.group_sums(np.ones(self.size))

    def group_means(self, numbers: Array) -> Array:
        return self.group_sums(numbers) / self.group_sizes

    @property
    def size(self) -> int:
        return len(self.owners)

    def is_of_kind(self, kind: Kind) -> Flags:
        return np.array([tie.kind == kind for tie in self.ties])[self.owners]

    def entries_of(self, names: list[str]) -> Indices:
        return np.concatenate([np.empty(0, np.intp), *(self.places[name] for name in names)])

    def entry_names(self) -> list[str]:
        names = ((tie.name, ",".join(map(str, index))) for tie in self.ties for index in np.ndindex(tie.shape))
        return [f"{name}[{index}]" if index else name for name, index in names]

    def by_name(self, vector: Array, *kinds: Kind) -> dict[str, Any]:
        """Return the ties of some kinds, each as a number or as nested lists in its own shape."""
        chosen = (tie for tie in self.ties if tie.kind in kinds)
        return {tie.name: vector[self.places[tie.name]].reshape(tie.shape).tolist() for tie in chosen}
