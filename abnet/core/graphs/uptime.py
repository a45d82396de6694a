"""Links that come and go: time-varying AB, after Saadatniaki, Xin and Khan.

Both ends of an edge work out its schedule for themselves. In each round a receiver renormalises its row of A over the
edges in use, and a sender its column of B, so that B stays column-stochastic and Lemma 2 holds.
"""

import struct
from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from abnet.core.graphs.weights import Weights, normalised


class LinkSchedule(NamedTuple):
    """Says which edges are used in which rounds."""

    uptime: float
    seed: int

    def is_used(self, sender: int, receiver: int, round: int) -> bool:
        """Return whether the edge between two positions is used in a round.

        A hash gives the same schedule on any machine, and any round at once.
        """
        drawn = blake2b(struct.pack("<4Q", self.seed, sender, receiver, round), digest_size=8).digest()
        return sender == receiver or int.from_bytes(drawn, "little") < self.uptime * 2**64

    def next_use(self, sender: int, receiver: int, round: int) -> int:
        while not self.is_used(sender, receiver, round := round + 1):
            pass
        return round

    def weights(self, steady: Weights, round: int) -> Weights:
        used = np.zeros_like(steady.A)
        for receiver, sender in np.argwhere(steady.A).tolist():
            used[receiver, sender] = self.is_used(sender, receiver, round)
        return normalised(steady.A * used, steady.B * used)
