"""A standing network, from a command, a script or a notebook."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, Unpack
from urllib.parse import quote

import httpx

from abnet.base import __version__
from abnet.base.errors import InputError, NetworkError, agents_named
from abnet.base.keywords import (
    AnyKeywords,
    DescribeKeywords,
    FitKeywords,
    MinimizeKeywords,
    StudyKeywords,
    SurvivalKeywords,
    ValidateKeywords,
    described,
)
from abnet.base.records import Record
from abnet.base.wording import errors_in_keywords
from abnet.core.protocol.check import CheckResult
from abnet.core.result import FORMAT as RESULT_FORMAT
from abnet.core.result import RunSummary
from abnet.stats import ANALYSES
from abnet.stats.results.result import Result
from abnet.stats.settings.analysis import AnalysisSettings, checked_settings
from abnet.web.operator import Operator, idempotent
from abnet.web.terminal import Progress

_POLL_S = 0.25
_CHECK_S = 3600.0
_OLDER = "The coordinator runs an older abnet, which lacks this one's corrections. It has yet to upgrade."
R = TypeVar("R", bound=Record)


def _release(version: str) -> list[int]:
    return [int(part) for part in version.split(".")[:2] if part.isdigit()]


class Connection:
    """An operator's connection to a standing network."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator

    @described(FitKeywords)
    def fit(self, *, algorithm: str = "ab", **settings: Unpack[FitKeywords]) -> Result:
        """Fit as `abnet.fit` does, on the network's own data and graph. An interrupt cancels the run.

        With `paused=True` it returns at round 0.
        """
        return self._analyse("fit", algorithm=algorithm, **settings)

    @described(MinimizeKeywords)
    def minimize(self, *, algorithm: str = "ab", **settings: Unpack[MinimizeKeywords]) -> Result:
        """Minimise the sum of the network's own objectives. The result has `x` and `success`."""
        return self._analyse("fit", algorithm=algorithm, **settings)

    def describe(self, **settings: Unpack[DescribeKeywords]) -> Result:
        """Describe the network's rows, as `abnet.describe` does."""
        return self._analyse("describe", **settings)

    def survival(self, **settings: Unpack[SurvivalKeywords]) -> Result:
        """Estimate survival curves on the network, as `abnet.survival` does."""
        return self._analyse("survival", **settings)

    def validate(self, *, algorithm: str = "ab", **settings: Unpack[ValidateKeywords]) -> Result:
        """Validate a model on the network, as `abnet.validate` does."""
        return self._analyse("validate", algorithm=algorithm, **settings)

    def start(self, **settings: Unpack[AnyKeywords]) -> Result:
        """Start a run, and return it as it stands without waiting for its end."""
        with errors_in_keywords():
            return _parsed(Result, self._operator.submit(as_body(checked_settings(settings))))

    def pause(self, run: Result | str) -> Result:
        """Stop all agents at one round, and return the run there. It is given as a result or by its id."""
        return self._follow(self._operator.request("POST", f"{_path(run)}/pause"))

    def step(self, run: Result | str, rounds: int = 1) -> Result:
        """Run more rounds of a paused run, and return it once all agents are there or it has ended."""
        if rounds < 1:
            raise InputError(f"A step is of at least 1 round, not {rounds}.")
        now = _parsed(Result, self._operator.request("GET", _path(run)))
        body = {"until": (now.pause_at or 0) + int(rounds)}  # A request that is sent again must not step again.
        return self._follow(self._operator.request("POST", f"{_path(run)}/step", json=body))

    def resume(self, run: Result | str, max_rounds: int | None = None) -> Result:
        """Go on with a run that is paused, failed, cancelled or out of rounds, and return it once it has ended."""
        return self._follow(resume(self._operator, run, max_rounds))

    def cancel(self, run: Result | str) -> Result:
        return cancel(self._operator, run)

    def _follow(self, response: httpx.Response) -> Result:
        return follow(self._operator, response, with_warnings=False).delivered()

    def _analyse(self, name: str, /, **settings: Any) -> Result:
        with errors_in_keywords():
            return self._run(checked_settings({"analysis": name, **settings})).delivered(stacklevel=4)

    if not TYPE_CHECKING:  # A type checker would take every misspelt name for one of these.

        def __getattr__(self, name: str) -> Callable[..., Result]:
            """Return the method for an analysis that has been added."""
            if name not in ANALYSES:
                raise AttributeError(f"A connection has no method {name!r}")
            return partial(self._analyse, name)

    def _run(self, settings: AnalysisSettings) -> Result:
        return follow(self._operator, self._operator.submit(as_body(settings)), with_warnings=False)

    def run_study(
        self, path: str | Path, *, out: str | Path | None = None, **shared: Unpack[StudyKeywords]
    ) -> dict[str, Result]:
        """Run every analysis of a study file as `abnet.run_study` does, on the network's own data and graph."""
        from abnet.stats.study.running import carry_out, delivered
        from abnet.stats.study.study_file import read_study

        study = read_study(Path(path), shared)
        where = f"the network at {self._operator.url}"
        return delivered(carry_out(study, lambda _, settings: self._run(settings), Path(out) if out else None, where))

    def check(self, **settings: Unpack[AnyKeywords]) -> CheckResult:
        """Try every link, and every site's data against these settings. Nothing is fitted."""
        body = as_body(checked_settings(settings))
        timeout = httpx.Timeout(5.0, read=_CHECK_S)
        options = {"json": body, "timeout": timeout, "headers": idempotent()}
        while (response := self._operator.request("POST", "/v1/checks", **options)).status_code == 202:
            pass
        found = _parsed(CheckResult, response)
        if _release(found.version or "") < _release(__version__):
            in_touch = [agent.name for agent in found.agents if agent.rows is not None]
            found.warnings.append(_OLDER + (f" The same holds for {agents_named(in_touch)}." if in_touch else ""))
        return found

    def runs(self) -> list[RunSummary]:
        """Return the last 1,000, newest first."""
        return list(map(RunSummary.model_validate, self._operator.request("GET", "/v1/runs?limit=1000").json()))


def connect(folder: str | Path) -> Connection:
    """Connect to a standing network by an operator's folder, which `abnet init` or `abnet join` wrote."""
    return Connection(Operator.load(Path(folder)))


def as_body(settings: AnalysisSettings) -> dict[str, Any]:
    """Return only the settings that are not at their defaults, which an older coordinator is likelier to know."""
    return settings.model_dump(mode="json", include={"analysis"}) | settings.model_dump(
        mode="json", exclude_defaults=True
    )


def _path(run: Result | str) -> str:
    id = run if isinstance(run, str) else run.id
    return f"/v1/runs/{quote(id, safe='').replace('.', '%2E') or '-'}"


def resume(operator: Operator, run: Result | str, max_rounds: int | None = None) -> httpx.Response:
    """Resume a run if it needs that, so that it can be followed."""
    response = operator.request("GET", _path(run))
    now = _parsed(Result, response)
    if not (max_rounds or now.pause_at is not None or now.status in ("failed", "cancelled")):
        return response
    return operator.request("POST", f"{_path(run)}/resume", json={"max_rounds": max_rounds} if max_rounds else None)


def cancel(operator: Operator, run: Result | str) -> Result:
    return _parsed(Result, operator.request("POST", f"{_path(run)}/cancel"))


def follow(operator: Operator, submitted: httpx.Response, with_warnings: bool = True) -> Result:
    """Show a run's progress until it ends, and return its result. Ctrl-C cancels the run.

    It also returns at a pause that was asked for by then. One that somebody else asks for is waited out.
    """
    run = _parsed(Result, submitted)
    is_to_pause = run.pause_at is not None
    progress = Progress(with_warnings)
    older = [_OLDER] if run.format < RESULT_FORMAT and not run.finished else []
    operator.retry_s = run.settings.deadline_s or operator.retry_s
    with operator.cancelling(submitted):
        while not (run.is_at_rest if is_to_pause else run.finished):
            progress.show(run)
            if run.status == "paused":
                time.sleep(_POLL_S)
            run = _parsed(Result, operator.request("GET", f"/v1/runs/{run.id}", params={"wait_s": _POLL_S}))
    run.warn(*older)
    progress.show(run)
    return run


def _parsed(kind: type[R], response: httpx.Response) -> R:
    try:
        return kind.model_validate_json(response.content)
    except ValueError:
        raise NetworkError(f"{response.url} does not answer as an abnet coordinator does.") from None
