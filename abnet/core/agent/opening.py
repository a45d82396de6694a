"""What an agent has of its own, and opening its site. A check comes this way too, and meets the same refusals."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from abnet.base.errors import DataError, InputError, listed, quoted
from abnet.core.agent.rounds import Rounds
from abnet.core.methods import Methods
from abnet.core.protocol.checkpoints import Checkpoints
from abnet.core.protocol.frames import Work
from abnet.core.protocol.masking import Masks
from abnet.core.protocol.messages import Asked, Open
from abnet.core.rules.approvals import RunRequest
from abnet.core.rules.gate import Gate
from abnet.core.settings import RunSettings
from abnet.core.site import Opened, RunContext, Site
from abnet.core.solver.minimise import solver_like


@dataclass(frozen=True)
class Resources:
    """All that an agent has of its own."""

    name: str
    senders: frozenset[str]
    receivers: frozenset[str]
    site: Site
    methods: Methods
    checkpoints: Checkpoints
    entropy: Callable[[int], bytes]
    read_settings: Callable[[Mapping[str, Any]], RunSettings]
    """Makes the settings of whichever analysis some JSON names."""
    identities: Mapping[str, str] = field(default_factory=dict)
    """Its own and its neighbours', from its own copy of network.toml."""
    sealing_secrets: Mapping[str, bytes] = field(default_factory=dict)
    """One that it shares with each neighbour."""
    run_together: Callable[[Rounds, int], Work[int]] | None = None
    """If all the agents are in this process, what may run their rounds at once. It returns the bytes that it spares."""
    make_masks: Callable[[Iterable[bytes], Iterable[bytes]], Masks] = Masks
    """From the seeds that it has sent and those that it has received."""


def check_opening(own: Resources, opening: Open) -> None:
    """Refuse a run whose edges or identities differ from those in this agent's own configuration."""
    place = opening.place

    senders = set(place.senders) - {own.name}
    receivers = set(place.receivers) - {own.name}
    strangers = senders - own.senders | receivers - own.receivers
    if strangers or own.name not in place.senders or own.name not in place.receivers:
        names = listed(map(quoted, sorted(strangers or [own.name])))
        raise InputError(f"Its configuration and the coordinator's disagree about its edges with {names}.")
    others = [j for j in sorted(senders | receivers | {own.name}) if opening.identities.get(j) != own.identities.get(j)]
    if others:
        raise InputError(
            f"The coordinator offers another identity for {listed(map(quoted, others))} than this site's network.toml "
            "has. Compare the copies, and run abnet join again where one is out of date."
        )


def gate_for(site: Site, asked: Asked, settings: RunSettings, agents: int) -> Gate:
    """Return the site's gate for one run or check, in which this many agents mask each other's shares."""
    sent = asked.digests if isinstance(asked, Open) else {}
    digests = {name: sent[name] for name in ("weights", "starts") if name in sent}
    request = RunRequest(
        run=asked.run if isinstance(asked, Open) else None,
        operator=asked.operator,
        agents=agents,
        operator_key=asked.operator_key,
        sites=asked.agents,
        settings=settings.model_dump(mode="json", exclude_defaults=True) | digests,
        canonical=settings.canonical() | digests,
        columns=settings.named_columns,
        lost=asked.lost if isinstance(asked, Open) and settings.on_loss == "continue" else (),
    )
    return Gate(site.policy, request, site.oversight)


def open_site(context: RunContext, settings: RunSettings) -> Opened:
    """Return the site's content with its profile as it may be released. Refusals are among the profile's problems."""
    gate = context.gate
    checks: list[Callable[[], None]] = [gate.check_approved, gate.check_agents]
    if settings.precondition == "none" or settings.starts:
        checks.append(gate.check_may_share_gradient)
    if settings.trace:
        checks.append(gate.check_may_share_state)
    if solver_like(settings).needs_lead:
        checks.append(gate.check_lead_is_allowed)
    if settings.on_loss == "continue":
        checks.append(gate.check_may_be_partial)
    opened = Opened()
    try:
        gate.check_operator()
        opened.problems += _refusals(checks)
        if opened.problems:  # All that can be known is said, so that a plan that would fail is not approved first.
            opened.problems += _refusals(context.site.checks_of_settings(gate, settings))
        else:
            content = context.site.open(context, settings)
            gate.check_approved(content.used)
            opened = content
    except DataError as error:
        opened.problems.append(error)
    opened.profile = gate.release_profile(opened.profile, opened.used, opened.problems, opened.warnings)
    return opened


def _refusals(checks: list[Callable[[], None]]) -> list[DataError]:
    refusals = []
    for check in checks:
        try:
            check()
        except DataError as error:
            refusals.append(error)
    return refusals
