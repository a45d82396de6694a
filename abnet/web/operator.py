"""The operator's requests to the coordinator. This loads quickly, so that a run can start while the rest loads."""

import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import httpx

from abnet.base.errors import InputError, NetworkError, StorageError
from abnet.web.addresses import Url
from abnet.web.client import Destination, detail
from abnet.web.config import COORDINATOR, ClientConfig, read_config
from abnet.web.credentials import bearer, read_token
from abnet.web.terminal import say

_POLL_S = 0.25
_RETRY_S = 60.0
_FIRST_CONTACT_S = 10.0


class OperatorConfig(ClientConfig):
    coordinator: Url


class Operator:
    """Sends an operator's requests, and turns refusals into abnet's errors."""

    def __init__(self, config: OperatorConfig, token: str, folder: Path) -> None:
        self.url = config.coordinator
        self._destination = destination = Destination(config, folder, COORDINATOR, self.url)
        self._client = httpx.Client(headers=bearer(token), **destination.client_options)
        self._in_touch = False
        self.retry_s = _RETRY_S
        self.first_contact_s = _FIRST_CONTACT_S
        self.watch: Callable[[], None] = lambda: None
        """Called before each request; it may raise."""

    @classmethod
    def load(cls, folder: Path) -> "Operator":
        folder = folder / "operator" if (folder / "operator").is_dir() else folder
        return cls(read_config(OperatorConfig, folder / "operator.toml"), read_token(folder / "token"), folder)

    def request(self, method: str, path: str, **options: Any) -> httpx.Response:
        """Send a request, and try again while the coordinator is away.

        Every request must therefore be safe to repeat.
        """
        retry_s = self.retry_s if self._in_touch else self.first_contact_s
        started_s = time.monotonic()
        told = False
        destination = self._destination
        while True:
            self.watch()
            try:
                response = self._client.request(method, self.url + path, extensions=destination.extensions, **options)
                problem = (
                    f"{destination} is not available. {detail(response)}"
                    if response.status_code in (502, 503, 504)
                    else ""
                )
            except httpx.HTTPError as error:
                problem = destination.trouble(error)
            if not problem:
                self._in_touch = True
                return self._accepted(response)
            waited_s = time.monotonic() - started_s
            if waited_s > retry_s or "certificate" in problem:
                raise NetworkError(problem if destination.proxy else f"No answer from the coordinator. {problem}")
            if waited_s > 2 and not told:
                told = True
                say(f"Waiting up to {retry_s:.0f} s for the coordinator. {problem}")
            time.sleep(_POLL_S)

    def _accepted(self, response: httpx.Response) -> httpx.Response:
        if response.is_success:
            return response
        if "json" not in response.headers.get("content-type", ""):
            raise NetworkError(f"{self._destination} refuses: {detail(response)}")
        if response.status_code in (401, 403):
            raise InputError(f"The coordinator at {self.url} refuses this operator. {detail(response)}")
        if response.is_client_error:
            raise InputError(detail(response))
        raise (StorageError if response.status_code == 507 else NetworkError)(f"The coordinator: {detail(response)}")

    def submit(self, settings: Mapping[str, Any]) -> httpx.Response:
        return self.request("POST", "/v1/runs", json=settings, headers=idempotent())

    @contextmanager
    def cancelling(self, submitted: httpx.Response) -> Iterator[None]:
        """Cancel the submitted run if the user interrupts the block."""
        try:
            yield
        except KeyboardInterrupt:
            with suppress(httpx.HTTPError, ValueError, KeyError):
                url = f"{self.url}/v1/runs/{submitted.json()['id']}/cancel"
                self._client.post(url, timeout=1.0, extensions=self._destination.extensions)
            raise


def idempotent() -> dict[str, str]:
    return {"Idempotency-Key": os.urandom(16).hex()}
