"""What an agent has of its own, and whether a run agrees with that."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from abnet.base.errors import InputError, listed, quoted
from abnet.core.methods import Methods
from abnet.core.protocol.checkpoints import Checkpoints
from abnet.core.protocol.messages import Open
from abnet.core.protocol.site import Site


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
    identities: Mapping[str, str] = field(default_factory=dict)
    """Its own and its neighbours', from its own copy of network.toml."""
    sealing_secrets: Mapping[str, bytes] = field(default_factory=dict)
    """One that it shares with each neighbour."""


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
