"""The operator's side of the coordinator's routes."""

import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

import httpx

from abnet.base.errors import InputError, NetworkError, StorageError
from abnet.base.records import Record
from abnet.results.check import CheckResult
from abnet.results.result import Result, RunSummary
from abnet.study.settings import Settings
from abnet_service.addresses import Url
from abnet_service.client import Destination, detail
from abnet_service.config import COORDINATOR, ClientConfig, read_config
from abnet_service.credentials import bearer, read_token
from abnet_service.terminal import Progress, say

_POLL_S = 0.25
_CHECK_S = 3600.0
_RETRY_S = 60.0
_FIRST_CONTACT_S = 10.0
R = TypeVar("R", bound=Record)


class OperatorConfig(ClientConfig):
    coordinator: Url


class Operator:
    def __init__(self, config: OperatorConfig, token: str, folder: Path) -> None:
        self._url = config.coordinator
        self._destination = destination = Destination(config, folder, COORDINATOR, self._url)
        self._client = httpx.Client(headers=bearer(token), **destination.client_options)
        self._in_touch = False
        self.retry_s, self.first_contact_s = _RETRY_S, _FIRST_CONTACT_S
        self.watch: Callable[[], None] = lambda: None
        """Called before each request; it may raise."""

    @classmethod
    def load(cls, folder: Path) -> "Operator":
        folder = folder / "operator" if (folder / "operator").is_dir() else folder
        return cls(read_config(OperatorConfig, folder / "operator.toml"), read_token(folder / "token"), folder)

    def request(self, method: str, path: str, **options: Any) -> httpx.Response:
        """Tries again while the coordinator is away, so every request must be safe to repeat."""
        retry_s = self.retry_s if self._in_touch else self.first_contact_s
        started_s, told, destination = time.monotonic(), False, self._destination
        while True:
            self.watch()
            try:
                response = self._client.request(method, self._url + path, extensions=destination.extensions, **options)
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
            raise InputError(f"The coordinator at {self._url} refuses this operator. {detail(response)}")
        if response.is_client_error:
            raise InputError(detail(response))
        raise (StorageError if response.status_code == 507 else NetworkError)(f"The coordinator: {detail(response)}")

    def _run(self, method: str, path: str, **options: Any) -> Result:
        return _parsed(Result, self.request(method, f"/v1/runs{path}", **options))

    def start(self, settings: Settings) -> Result:
        body = settings.model_dump(mode="json", exclude_defaults=True)
        return self._run("POST", "", json=body, headers={"Idempotency-Key": secrets.token_hex(16)})

    def resume(self, id: str) -> Result:
        run = self._run("GET", f"/{quote(id, safe='')}")
        return self._run("POST", f"/{run.id}/resume") if run.status in ("failed", "cancelled") else run

    def check(self, settings: Settings) -> CheckResult:
        body, timeout = settings.model_dump(mode="json", exclude_defaults=True), httpx.Timeout(5.0, read=_CHECK_S)
        options = {"json": body, "timeout": timeout, "headers": {"Idempotency-Key": secrets.token_hex(16)}}
        while (response := self.request("POST", "/v1/checks", **options)).status_code == 202:
            pass
        return _parsed(CheckResult, response)

    def runs(self) -> list[RunSummary]:
        return [
            RunSummary.model_validate(run) for run in self.request("GET", "/v1/runs", params={"limit": 1000}).json()
        ]

    def follow(self, run: Result, with_warnings: bool = True) -> Result:
        """Until the run ends. Ctrl-C cancels it."""
        progress = Progress(with_warnings)
        self.retry_s = run.settings.deadline_s or self.retry_s
        try:
            while not run.finished:
                progress.show(run)
                run = self._run("GET", f"/{run.id}", params={"wait_s": _POLL_S})
        except KeyboardInterrupt:
            with suppress(httpx.HTTPError):
                self._client.post(
                    f"{self._url}/v1/runs/{run.id}/cancel", timeout=1.0, extensions=self._destination.extensions
                )
            raise
        progress.show(run)
        return run


def _parsed(kind: type[R], response: httpx.Response) -> R:
    try:
        return kind.model_validate_json(response.content)
    except ValueError:
        raise NetworkError(f"{response.url} does not answer as an abnet coordinator does.") from None
