"""A seeded world in which the real state machines lose, repeat and reorder messages, and crash.

Writes to the store fail and deadlines expire too. The operator resumes a run that has failed for either reason, and it
must then end. A checker outside the agents watches Lemma 2 on every round, and the end must equal an undisturbed run
bit for bit, unless an edge was dropped.
"""

import math
import random
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from abnet.base.errors import InputError, StorageError
from abnet.core.agent.machine import Agent
from abnet.core.agent.relay import RelayEnds
from abnet.core.coordinator.machine import Coordinator
from abnet.core.coordinator.relay import Relay
from abnet.core.graphs.graph import Graph, numbered
from abnet.core.methods import BUILT_IN
from abnet.core.own_site import ObjectiveSite
from abnet.core.protocol.frames import NOTHING, Decoder, Outbox
from abnet.core.simulator import resources
from abnet.core.solver.progress_log import with_trace
from abnet.stats.local import local_sites
from abnet.stats.plugin import STATISTICS, local_simulator
from abnet.stats.settings.analysis import checked_settings
from abnet.stats.settings.fit import Settings
from tests.support.by_hand import FailingStore
from tests.support.problems import random_edges, word_counts
from tests.support.subproblems import plant

SEEDS_PER_PROBLEM = 20
TRACKING = ("ab", "abm", "add-opt")
_MOST_EVENTS = 200_000
_COMPARED = {
    "status",
    "rounds",
    "coefficients",
    "standard_errors",
    "ancillary",
    "deviance",
    "accuracy",
    "step_size",
    "table",
    "path",
    "trace",
}
VARIANTS = [
    {},
    {"precondition": "none", "step_size": 1e-3},
    {"algorithm": "add-opt", "trace": 3},
    {"family": "poisson"},
    {"formula": "Surv(a, y) ~ b", "robust": True},
    {"formula": "y ~ a * b", "family": "multinomial"},
    {"formula": "y ~ a + b", "algorithm": "newton"},
    {"formula": "y ~ a * b", "l1": 1.5},
    {"link_uptime": 0.5, "seed": 3},
    {"analysis": "validate", "formula": "a ~ b", "family": "linear", "folds": 2, "tol": 0.5},
    {"formula": "a ~ b + y", "family": "linear", "l1": [2.0, 1.0], "folds": 2, "tol": 0.5},
    {"analysis": "survival", "formula": "Surv(I(a^2), y) ~ 1"},
    {"formula": "b ~ poly(a, 2) + (1 | .site)", "family": "linear", "tol": 1e-4},
    {"formula": "I(b^2) ~ ns(a, df = 2)", "family": "negbin", "tol": 1e-4},
    {"formula": "Surv(I(a^2), y) ~ b", "family": "weibull"},
    {"algorithm": "tree", "max_rounds": 100, "trace": 1},
    {"algorithm": "tree", "formula": "y ~ a * b", "l1": 1.5, "link_uptime": 0.5},
    {"objective": "constrained", "tol": 0.1, "max_rounds": 60, "trace": 2},
    {"objective": "moving", "algorithm": "abm"},
    {"objective": "constrained", "algorithm": "split", "max_rounds": 8, "trace": 2},
    {"objective": "subproblem", "max_rounds": 5, "on_loss": "continue"},
    {"on_loss": "continue", "trace": 1},
    {"on_loss": "continue", "algorithm": "tree", "max_rounds": 100},
    {"features": 2100, "l2": 30.0, "tol": 1e-5},
]


class Problem(NamedTuple):
    graph: Graph
    data: dict
    settings: Settings
    expected: dict
    residuals: np.ndarray


def _objective(kind, i):
    if kind == "subproblem":
        return plant(i)
    centre = np.array([i, 2.0])
    own = {"dimension": 2, "gradient": lambda x: np.arcsinh(x - centre)}
    if kind == "moving":
        return own | {"advance": lambda round: centre.__iadd__(0.1)}
    return own | ({"project": lambda x: x.clip(max=1)} if i == 1 else {})


def _sites(data, settings):
    return data if isinstance(data["agent0"], ObjectiveSite) else local_sites(data, settings)


@lru_cache(maxsize=2)
def _problem(number, lost=()):
    draw = np.random.default_rng(number)
    names = numbered(draw.integers(2, 6))
    graph = Graph.of(names, random_edges(len(names), draw))
    data = {
        name: {"a": draw.normal(3, 2, 15), "b": draw.normal(i, 1, 15), "y": draw.integers(0, 2, 15)}
        for i, name in enumerate(names)
    }
    variant = dict(VARIANTS[number % len(VARIANTS)])
    if "on_loss" in variant:  # Some agent can then be spared.
        graph = Graph.of(names, [*graph.edges, *((j, i) for i, j in graph.edges)])
    kind = variant.pop("objective", None)
    if features := variant.pop("features", None):  # Its totals go along the trees, between the rounds.
        data = {name: word_counts(15, features, seed=i) for i, name in enumerate(names)}
    if kind:
        data = {name: ObjectiveSite(partial(_objective, kind, i)) for i, name in enumerate(names)}
    settings = checked_settings(
        {"tol": 1e-2, "max_rounds": 16}
        | ({} if "formula" in variant or kind or features else {"target": "y"})
        | variant
    )
    if lost:
        settings = settings.model_copy(update={"exclude": list(lost)})
    calm = local_simulator(graph, _sites(data, settings))
    return Problem(graph, data, settings, calm.run(settings).model_dump(include=_COMPARED), calm.residuals)


def run_seed(seed):
    """Raises AssertionError, with the seed, if anything is wrong. Returns how often each fault happened."""
    world = World(seed)
    try:
        with np.errstate(all="ignore"):
            world.run()
    except AssertionError as error:
        raise AssertionError(f"seed {seed}: {error}") from error
    return world.faults


class World:
    def __init__(self, seed):
        self.random, self.problem = random.Random(seed), _problem(seed // SEEDS_PER_PROBLEM)
        graph, sites = self.problem.graph, _sites(self.problem.data, self.problem.settings)
        self.names, self.faults = graph.names, Counter()
        self.loss, self.repeats = self.random.uniform(0, 0.25), self.random.uniform(0, 0.25)
        self.crashes, self.cut_off = self.random.randint(0, 5), None
        secrets = {n: {j: "".join(sorted([n, j])).encode() for j in self.names} for n in self.names}
        own = {n: resources(graph, n, sites[n], BUILT_IN, STATISTICS, self.random.randbytes) for n in self.names}
        self.agents = {n: Agent(replace(own[n], sealing_secrets=secrets[n])) for n in self.names}
        self.outboxes = {name: (None, {}) for name in self.names}
        self.relayed_share, self.relay, self.ends = self.random.choice([0, 0, 0, 0, 0.3, 0.3, 1]), (None, None), {}
        self.relayed = {edge for edge in graph.named_edges if self.random.random() < self.relayed_share}
        spare = [edge for edge in graph.named_edges if not graph.without_edges([edge]).missing_path()]
        self.doomed = self.random.choice(spare) if spare and self.random.random() < 0.2 else None
        self.dead = None
        spare = [name for name in self.names if not graph.without([name]).missing_path()]
        self.mortal = self.random.choice(spare) if spare and self.problem.settings.on_loss == "continue" else None
        self.number, self.lost, self.lifetime = seed // SEEDS_PER_PROBLEM, None, self.random.choice([0, 1, 3, 8, 14])
        self.mishaps = random.Random(-seed)
        self.failed_writes = self.mishaps.choice([0, 0, 1, 3])
        self.expiries = self.mishaps.choice([0, 0, 1, 2])
        self.store = FailingStore()
        self.flying, self.echoes = [], []
        self.seen = defaultdict(dict)
        self.batch_s, self.now_s = self.random.choice([math.inf, 30.0]), 0.0
        self.start_coordinator()

    def write_fails(self):
        fails = self.failed_writes > 0 and self.mishaps.random() < 0.15
        self.failed_writes -= fails
        self.faults["failed write"] += fails
        return fails

    def start_coordinator(self):
        self.coordinator = Coordinator(self.problem.graph, BUILT_IN, STATISTICS, self.store, self.random.randbytes)
        self.coordinator.batch_s = self.batch_s
        self.coordinator.take_up(self.store.unfinished())

    def run(self):
        settings = self.problem.settings.model_copy(update={"window": self.random.choice([None] * 8 + [1, 3])})
        if self.random.random() < 0.15 and not self.mortal:
            self.faults["earlier run"] += 1
            self.finish(settings.model_copy(update={"max_rounds": 3}))
        result = self.finish(settings)
        if result.lost_agents:
            assert result.lost_agents == [self.lost] or self.faults["expired deadline"]
            assert any(result.lost_agents[0] in warning for warning in result.warnings)
            self.problem = _problem(self.number, tuple(result.lost_agents))
        if not self.problem.residuals.size:  # It has no rounds of its own to keep.
            assert result.dropped_edges or result.model_dump(include=_COMPARED) == self.problem.expected, result.message
            return
        if result.dropped_edges:
            if settings.algorithm == "tree" and self.problem.expected["status"] == "converged":
                assert result.coefficients == self.problem.expected["coefficients"], "other trees give other bits"
            assert result.status in ("converged", "round_limit"), result.message
            assert self.store.residuals(result.id)[:, 0].tolist() == list(range(result.rounds + 1)), (
                "rounds are missing"
            )
            return
        assert result.model_dump(include=_COMPARED) == self.problem.expected, f"the result differs: {result.message}"
        assert self.store.residuals(result.id)[:, 1:].tobytes() == self.problem.residuals.tobytes(), "residuals differ"

    def finish(self, settings):
        run = self.coordinator.submit(settings).id
        self.store.fails = self.write_fails
        for _ in range(_MOST_EVENTS):
            result = self.coordinator.runs.get(run) or self.store.result(run)
            if result.finished and result.cause not in ("storage", "network"):
                self.store.fails = lambda: False
                self.store.save(result)  # That may have failed, and the result then says so.
                self.coordinator.runs.pop(run, None)
                return with_trace(result, self.store)
            with suppress(StorageError):  # An operator's request gets this as its answer.
                self.resume_failed(result) if result.finished else self.event()
        raise AssertionError(f"the run never ended: {result.message}")

    def resume_failed(self, result):
        assert self.faults["failed write" if result.cause == "storage" else "expired deadline"], result.message
        if self.lost not in result.lost_agents:
            self.mortal = self.lost = None
        self.faults["resumed after a failure"] += 1
        self.doomed = self.dead = None
        self.coordinator.resume(result, 0.0, None)

    def expire_deadline(self):
        """Whatever the run waits for, it has now waited too long. The agents that can be reached go on reporting."""
        self.expiries -= 1
        self.faults["expired deadline"] += 1
        self.now_s += 2 * self.coordinator.compute_deadline_s
        for name in set(self.names) - {self.cut_off, self.lost}:
            self.coordinator.agents[name].heard_s = self.now_s
        self.coordinator.tick(self.now_s)
        if any(run.lost_agents for run in self.coordinator.runs.values()):
            self.doomed = self.dead = None

    def event(self):
        name, chance = self.random.choice(self.names), self.random.random()
        self.now_s += 1
        if self.mortal and self.coordinator.runs and next(iter(self.coordinator.runs.values())).rounds >= self.lifetime:
            self.lost = self.mortal
        if self.expiries and self.mishaps.random() < (0.02 if self.cut_off or self.lost else 0.001):
            self.expire_deadline()
        elif chance > 0.995:
            self.steer()
        elif chance > 0.99 and self.lost and self.lost not in next(iter(self.coordinator.runs.values())).lost_agents:
            self.give_up_on_the_lost()
        elif chance < 0.003 and self.crashes > (0 if self.agents[name].own.checkpoints.held else 2):
            self.crash()
        elif chance < 0.005:
            self.lose_edge()
        elif chance < 0.012:
            self.cut_off = name if self.cut_off is None and self.random.random() < 0.2 else None
            self.faults["partition"] += self.cut_off is not None
        elif chance < 0.02 and self.echoes:
            self.faults["late message"] += 1
            self.flying.append(self.random.choice(self.echoes))
        elif self.random.random() * 16 < len(self.flying):
            self.arrive(self.flying.pop(self.random.randrange(len(self.flying))))
        elif (attempt := self.agents[name].attempt) and attempt.has_work:
            self.work(name, attempt)
        elif self.random.random() < (0.15 if attempt and not attempt.answer else 0.8):
            self.flying.append((name, None, self.agents[name].report()))
        elif attempt and self.needs_relay(name, attempt) and self.random.random() < 0.8:
            self.poll(name, attempt)
        else:
            self.resend(name)

    def give_up_on_the_lost(self):
        """As the deadline does. Without a dead edge the others may be cut apart, and the agent then comes back."""
        try:
            self.coordinator.leave_out([self.lost])
            self.faults["lost member"] += 1
            self.doomed = self.dead = None
        except InputError:
            self.mortal = self.lost = None

    def steer(self):
        """The operator pauses a fit, and then steps or resumes it."""
        result = next(iter(self.coordinator.runs.values()))
        if result.status == "paused":
            self.faults["pause"] += 1
            if self.random.random() < 0.5:
                self.coordinator.step(result, result.rounds + self.random.randint(1, 5), 0.0, None)
            else:
                self.coordinator.resume(result, 0.0, None)
        elif result.settings.is_single_fit and self.random.random() < 0.3:
            self.coordinator.pause(result, 0.0, None)

    def lose_edge(self):
        """One edge dies and is later dropped, or else any edge moves to the relay."""
        running = self.coordinator.runs and next(iter(self.coordinator.runs.values()))
        if self.dead and running and not running.dropped_edges:
            self.faults["dropped edge"] += self.coordinator.drop_edges([self.dead])
        elif self.doomed:
            self.dead = self.doomed
        elif self.relayed_share and (edge := self.random.choice(self.problem.graph.named_edges)) not in self.relayed:
            self.faults["edge moved to the relay"] += 1
            self.relayed.add(edge)
            attempt, outboxes = self.outboxes[edge[0]]
            for frame in outboxes[edge[1]].after(NOTHING) if edge[1] in outboxes else ():
                self.ends_of(edge[0], attempt).send(edge[1], frame)

    def ends_of(self, name, attempt):
        if attempt not in self.ends:
            self.ends[attempt] = RelayEnds(self.agents[name].own, attempt.id)
        return self.ends[attempt]

    def needs_relay(self, name, attempt):
        awaits = any((sender, name) in self.relayed for sender in attempt.waiting_for())
        return awaits or (attempt in self.ends and (self.ends[attempt].has_unsent or self.random.random() < 0.3))

    def poll(self, name, attempt):
        ends = self.ends_of(name, attempt)
        if self.random.random() < 0.3:
            ends.rewind()
        self.flying.append((name, None, (attempt, ends.request([]))))

    def relay_arrives(self, sender, receiver, attempt, request, reply=None):
        if receiver is None and request.attempt == self.coordinator.attempt:
            if self.relay[0] != request.attempt:
                self.relay = request.attempt, Relay(self.problem.graph)
            self.relay[1].hear(sender, request)
            self.flying.append((None, sender, (attempt, request, self.relay[1].reply(sender, request))))
        elif receiver and attempt is self.agents[receiver].attempt:
            for peer, data in self.ends[attempt].take(request, reply):
                self.faults["relayed frame"] += 1
                assert self.agents[receiver].receive(peer, *Decoder().feed(data, len(data))) in ("taken", "repeated")

    def crash(self):
        self.crashes -= 1
        for victim in self.random.sample([None, *self.names], self.random.choice([1, 1, 2, len(self.names) + 1])):
            self.faults["agent crash" if victim else "coordinator crash"] += 1
            if victim is None:
                self.start_coordinator()
                continue
            self.agents[victim] = Agent(own := self.agents[victim].own)
            self.outboxes[victim] = None, {}
            # The service turns away a dead process's old reports. Here only those still in flight get through.
            self.echoes = [echo for echo in self.echoes if echo[:2] != (victim, None)]
            if own.checkpoints.held and self.random.random() < 0.3:
                self.faults["lost checkpoint"] += 1
                del own.checkpoints.held[max(own.checkpoints.held)]

    def arrive(self, message):
        sender, receiver, content = message
        if (
            (sender, receiver) == self.dead
            or (self.lost and self.lost in (sender, receiver))
            or self.random.random() < self.loss
            or (self.cut_off and self.cut_off in (sender, receiver))
        ):
            self.faults["loss"] += 1
            return
        if self.random.random() < self.repeats:
            self.faults["repeat"] += 1
            self.random.choice([self.flying, self.echoes]).append(message)
        if isinstance(content, tuple):
            self.relay_arrives(sender, receiver, *content)
        elif receiver is None:
            self.coordinator.hear(sender, content, self.now_s)
            self.flying.append((None, sender, self.coordinator.reply(sender, content)))
        elif sender is None:
            self.agents[receiver].instruct(content)
        else:
            self.agents[receiver].receive(sender, *Decoder().feed(content, len(content)))

    def work(self, name, attempt):
        if self.outboxes[name][0] is not attempt:
            self.outboxes[name] = attempt, {j: Outbox(attempt.opening.place.diameter) for j in attempt.receivers}
        before = attempt.rounds and attempt.rounds.round
        for receivers, position, payload in attempt.step():
            frame = attempt.frame(position, payload)
            for receiver in receivers:
                self.outboxes[name][1][receiver].add(position, frame)
                if (name, receiver) in self.relayed:
                    self.ends_of(name, attempt).send(receiver, frame)
                else:
                    self.flying.append((name, receiver, frame))
        if attempt.rounds and attempt.rounds.round != before:
            self.check_lemma_2(name, attempt)

    def resend(self, name):
        """As a link does: from the receiver's receipt, or everything if that is not known."""
        attempt, outboxes = self.outboxes[name]
        for receiver, outbox in outboxes.items():
            if (name, receiver) in self.relayed:
                continue
            theirs = self.agents[receiver].attempt
            known = theirs and theirs.id == attempt.id and self.random.random() < 0.95
            self.flying += [
                (name, receiver, f) for f in outbox.after(theirs.inboxes[name].position if known else NOTHING)
            ]

    def check_lemma_2(self, name, attempt):
        """The trackers must sum to the gradients, which are worked out afresh and not taken from the method."""
        rounds = attempt.rounds
        if rounds.method.name not in TRACKING or rounds.overflowed:
            return
        x, y, _ = rounds.method.view(rounds.state)
        gradient = attempt.problem.objective.gradient(x)
        if attempt.opened.profile.moves:  # The objective may be in the next round already.
            gradient = np.arcsinh(x - [self.names.index(name), 2] - 0.1 * rounds.round)
        seen = self.seen[attempt.id, attempt.serial, rounds.round]
        seen[name] = y, gradient
        if len(seen) == len(attempt.opening.agents):
            trackers, gradients = np.array(list(seen.values())).swapaxes(0, 1)
            self.faults["rounds checked"] += 1
            gap = abs(trackers.sum(axis=0) - gradients.sum(axis=0)).max()
            assert gap < 1e-8 * max(abs(gradients).max(), 1), f"Lemma 2 fails at round {rounds.round}"
