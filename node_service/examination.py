"""An agent's part in `abnet check`: its data, its state folder, and every edge by the route that a run would take."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from abnet.base.errors import InputError, NetworkError, StorageError
from abnet.core.agent.opening import Resources, gate_for, open_site
from abnet.core.agent.relay import RelayEnds
from abnet.core.protocol.messages import Check, EdgeState, Findings, NetworkView
from abnet.core.rules.profile import Profile
from abnet.core.site import RunContext
from abnet.web.config import COORDINATOR
from node_service.dialer import Dialer
from node_service.relay import RelayClient
from node_service.rounds import Worker

_RELAY_S = 8.0


class Examination:
    """One check at this agent. `findings` is the task that carries it out."""

    def __init__(
        self, check: Check, own: Resources, dialer: Dialer, check_storage: Callable[[], None], expires: float | None
    ) -> None:
        self.id = check.id
        self._check = check
        self._own = own
        self._dialer = dialer
        self._check_storage = check_storage
        self._expires = expires
        self._relayed: dict[str, str | None] = {}
        self._all_relayed = asyncio.Event()
        self._relay = RelayClient(dialer, partial(RelayEnds, own, check.id), self)
        self.findings = asyncio.create_task(self._examine())

    def close(self) -> None:
        self._relay.close()
        self.findings.cancel()

    def lacking(self) -> list[str]:
        return []

    def take(self, sender: str, data: bytes) -> None:
        self._relayed[sender] = None
        if self._relayed.keys() >= self._own.senders:
            self._all_relayed.set()

    def refuse(self, error: NetworkError) -> None:
        self._relayed = dict.fromkeys(self._own.senders, str(error)) | self._relayed
        self._all_relayed.set()

    async def _examine(self) -> Findings:
        own = self._own
        config = self._dialer.config
        receivers = sorted(self._own.receivers)
        local: asyncio.Future[tuple[Profile, str | None]] = asyncio.Future()
        worker = Worker()
        worker.submit(lambda: (self._profile(), self._storage()), local.set_result)
        worker.close()
        links = await asyncio.gather(*map(self._try_edge, receivers))
        with suppress(NetworkError):
            await self._dialer.identify(COORDINATOR)
        if config.listens_to_relay and own.senders:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._all_relayed.wait(), _RELAY_S)
        profile, storage = await asyncio.shield(local)
        return Findings(
            id=self.id,
            profile=profile,
            links={
                name: link.model_copy(update={"trouble": self._relay.trouble}) if link.route == "relay" else link
                for name, link in zip(receivers, links, strict=True)
            },
            relayed=self._relayed,
            certificates=self._dialer.certificates | ({own.name: self._expires} if self._expires else {}),
            storage=storage,
            view=NetworkView(
                identities=dict(own.identities),
                senders=sorted(own.senders),
                receivers=config.receivers,
                url=config.url,
                relay=config.relay,
            ),
        )

    async def _try_edge(self, receiver: str) -> EdgeState:
        config = self._dialer.config
        if config.relay or not config.receivers[receiver]:
            self._relay.send(receiver, b"check")
        if not config.receivers[receiver]:
            return EdgeState(route="relay")
        trouble = await self._dialer.try_link(receiver, self._check.settings.get("transport") == "stream")
        return (
            EdgeState(route="relay", detour=trouble)
            if trouble and config.relay
            else EdgeState(route="direct", trouble=trouble)
        )

    def _profile(self) -> Profile:
        site = self._own.site
        check = self._check
        try:
            settings = self._own.read_settings(check.settings)
        except InputError as error:
            return Profile(kind="unreadable", problems=[f"It cannot read the settings. {error}"])
        gate = gate_for(site, check, settings, len(check.agents))
        try:
            profile = open_site(RunContext(site, self._own.name, gate), settings).profile
        except Exception as error:
            _, message = gate.release_failure(error)
            return Profile(kind="unreadable", problems=[message])
        names_no_analysis = settings.canonical() == {"analysis": "fit"}
        if names_no_analysis and profile.refusing_rule == "approved_only":
            advice = "Give abnet check a study file, to see what it has approved."
            return Profile(
                kind="unreadable", warnings=[f"By its rule approved_only, it says nothing of its data. {advice}"]
            )
        return profile

    def _storage(self) -> str | None:
        try:
            self._check_storage()
        except StorageError as error:
            return str(error)
        return None
