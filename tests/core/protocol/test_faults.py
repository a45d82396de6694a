"""The seeded fault simulation. `python -m benchmarks faults` runs many more seeds."""

from collections import Counter

import numpy as np
import pytest

from abnet.core.agent.machine import Agent
from abnet.core.protocol import masking
from abnet.core.protocol.frames import ROUND, Inbox
from tests.support.faults import SEEDS_PER_PROBLEM, TRACKING, VARIANTS, run_seed


def test_faults_change_no_bit_and_no_mask_is_used_twice(monkeypatch):
    mask, used = masking.Masks._masked, Counter()

    def counted(masks, values, word, serial):
        used[mask(masks, np.zeros((1, 1), np.int64), "<i8", serial).tobytes()] += 1
        return mask(masks, values, word, serial)

    monkeypatch.setattr(masking.Masks, "_masked", counted)
    monkeypatch.setattr("abnet.core.simulator._no_masks", masking.Masks)
    faults = Counter()
    for number, variant in enumerate(VARIANTS):
        seeds = range(number * SEEDS_PER_PROBLEM, number * SEEDS_PER_PROBLEM + 4)
        of_variant = sum(map(run_seed, seeds), Counter())
        algorithm = "split" if variant.get("objective") == "subproblem" else variant.get("algorithm", "ab")
        has_trackers = algorithm in TRACKING and variant.get("analysis") != "survival"
        assert bool(of_variant["rounds checked"]) == has_trackers, variant
        faults += of_variant
    kinds = {"loss", "repeat", "late message", "partition", "agent crash", "coordinator crash", "lost checkpoint"}
    assert (+faults).keys() >= kinds | {
        "failed write",
        "expired deadline",
        "resumed after a failure",
        "earlier run",
        "pause",
        "lost member",
        "rounds checked",
        "relayed frame",
        "edge moved to the relay",
        "dropped edge",
    }
    assert set(used.values()) == {1}


def test_it_catches_a_missing_duplicate_check(monkeypatch):
    run_seed(0)  # The undisturbed run is remembered before the bug is planted.
    accept = Inbox.accept

    def careless(inbox, frame):
        if frame[0] == ROUND and frame[2] == inbox.position:
            inbox.position -= 1
        return accept(inbox, frame)

    monkeypatch.setattr(Inbox, "accept", careless)
    with pytest.raises(AssertionError, match=r"seed \d+: Lemma 2 fails"):
        for seed in range(20):
            run_seed(seed)


def test_it_catches_a_missing_attempt_check(monkeypatch):
    run_seed(0)
    receive = Agent.receive

    def trusting(agent, sender, frame):
        return agent.attempt and receive(agent, sender, (frame[0], agent.attempt.tag, *frame[2:]))

    monkeypatch.setattr(Agent, "receive", trusting)
    with pytest.raises(AssertionError, match=r"seed \d+"):
        for seed in range(20):
            run_seed(seed)
