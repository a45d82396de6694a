"""The problems and warnings that the sites' profiles show, before anything is summed."""

from collections.abc import Mapping

from abnet.base.errors import agents_named
from abnet.core.rules.profile import Profile


class Review:
    """Gathers what the sites have complained of. An analysis adds what it finds between them."""

    def __init__(self, profiles: Mapping[str, Profile]) -> None:
        self.problems = by_message({name: profile.problems for name, profile in profiles.items()})
        self.warnings = by_message({name: profile.warnings for name, profile in profiles.items()})
        self.profiles = {name: profile for name, profile in profiles.items() if profile.kind != "unreadable"}


def by_message(messages: Mapping[str, list[str]]) -> list[str]:
    """Return each distinct message once, with the agents that gave it."""
    agents: dict[str, list[str]] = {}
    for name, texts in messages.items():
        for text in texts:
            agents.setdefault(text, []).append(name)
    return [f"At {agents_named(names)}: {text}" for text, names in agents.items()]
