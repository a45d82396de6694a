"""The coordinator's routes."""

import asyncio
import io
import math
from collections.abc import Callable, Iterator, Mapping
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias, TypeVar

import fastapi
from fastapi import FastAPI, Header, Path, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import Discriminator, Field, Tag, ValidationError

from abnet.base import limits
from abnet.base.arrays import Array, pack, unpack
from abnet.base.errors import InputError, NotFoundError, listed
from abnet.base.records import Record, UserRecord, explain
from abnet.core.protocol.check import CheckResult
from abnet.core.protocol.messages import Report
from abnet.core.protocol.relay import RelayRequest
from abnet.core.result import SERIES, Residuals, RunResult, RunSummary
from abnet.core.settings import RunSettings
from abnet.core.solver.progress_log import filled, with_trace
from abnet.core.trace import Trace
from abnet.web.app import WITH_TOKEN, base_app
from abnet.web.client import INTERNAL
from abnet.web.config import ServiceConfig
from abnet.web.guard import Access
from coordinator.dashboard import add_dashboard
from coordinator.service import CoordinatorService
from coordinator.status import AgentStatus
from coordinator.store import Store

RunId = Annotated[str, Path(description="A run's `id`.", examples=["3f9c2a71b04e"])]
Key = Annotated[str | None, Header()]
R = TypeVar("R", bound=Record)


def _tag(given: Any) -> str | None:
    """Name the branch of the union for a body. The brackets keep it out of messages."""
    return f"[{given.get('analysis', 'fit')}]" if isinstance(given, dict) else "[fit]"


def _body_of_any(kinds: Mapping[str, type[RunSettings]]) -> Any:
    """Return the type of a body that holds the settings of whichever analysis it names."""
    branches = [Annotated[settings, Tag(f"[{name}]")] for name, settings in kinds.items()]
    unknown = Discriminator(_tag, "analysis", f"The analyses are {listed(kinds)}")
    return Annotated[reduce(or_, branches), unknown, fastapi.Body()]


_CSV_ROWS = 4096
_RUNS: dict[str, Any] = {"tags": ["runs"], **WITH_TOKEN}


class Steps(UserRecord):
    rounds: int = Field(1, ge=1, le=limits.ROUNDS, description="How many more rounds to run.")
    until: int | None = Field(
        None, ge=0, le=limits.ROUNDS, description="Or the round to stop at. That can be repeated."
    )


class Resumption(UserRecord):
    max_rounds: int | None = Field(None, ge=1, le=limits.ROUNDS, description="A new limit on the run's rounds.")


def _json(record: Record) -> Response:
    return Response(record.model_dump_json(), media_type="application/json")


def _operator(request: Request) -> str | None:
    return request.scope["owner"] or None


def _wants_csv(request: Request, format: str | None) -> bool:
    return format == "csv" or (format is None and "text/csv" in request.headers.get("accept", ""))


async def _whole(result: RunResult, store: Store) -> Response:
    """Return a result, with its trace unless that still grows."""
    if result.trace is None or not result.is_at_rest:
        return _json(result)
    still = result.model_copy()
    return await asyncio.to_thread(lambda: _json(with_trace(still, store)))


def _trace(result: RunResult, store: Store, first_round: int, as_csv: bool) -> Response:
    if result.trace is None:
        reason = "has not reached round 0" if result.settings.trace else "was started without the setting trace"
        raise NotFoundError(f"Run {result.id} has no trace, as it {reason}.")
    trace = filled(result.trace, store, result.id, first_round)
    if not as_csv:
        return _json(trace)
    text = io.StringIO()
    trace.to_csv(text)
    return Response(text.getvalue(), media_type="text/csv")


def _csv(rows: Array) -> Iterator[str]:
    yield ",".join(["round", *SERIES]) + "\n"
    for first in range(0, len(rows), _CSV_ROWS):
        yield "".join(
            f"{round:.0f},{','.join(repr(value) if math.isfinite(value) else '' for value in values)}\n"
            for round, *values in rows[first : first + _CSV_ROWS].tolist()
        )


def create_app(
    service: CoordinatorService,
    config: ServiceConfig,
    access: Access,
    kinds: Mapping[str, type[RunSettings]],
    display: Callable[[Any], Any],
) -> FastAPI:
    """Return the coordinator's application: the operators' routes, the agents' routes and the dashboard."""
    app = base_app("abnet coordinator", "Starts runs, grants rounds and keeps results.", service, config, access)
    add_dashboard(app, service, display)
    defaults = kinds["fit"].checked({})
    if TYPE_CHECKING:
        Body: TypeAlias = RunSettings
    else:
        Body = _body_of_any(kinds)

    @app.get("/v1/agents", tags=["network"], **WITH_TOKEN)
    async def agents() -> list[AgentStatus]:
        """Each agent's address, health and round, and the route and state of its edges."""
        return service.agents()

    unfinished = {"responses": WITH_TOKEN["responses"] | {202: {"description": "Not done yet. Send the same again."}}}

    @app.post("/v1/checks", tags=["network"], response_model=CheckResult, **WITH_TOKEN | unfinished)
    async def check(request: Request, settings: Body = defaults, idempotency_key: Key = None) -> Response:
        """Try every link, and every site's data against these settings. Nothing is fitted.

        With an `Idempotency-Key`, a long check answers 202 before a proxy would give up.
        """
        found = await service.check(settings, _operator(request), idempotency_key)
        return _json(found) if found else Response(status_code=202)

    @app.post("/v1/runs", status_code=201, response_model=service.machine.analyses.result, **_RUNS)
    async def start_run(request: Request, settings: Body = defaults, idempotency_key: Key = None) -> RunResult:
        """Start a run, or queue it if another is running. Repeating an `Idempotency-Key` gives the same run."""
        return service.submit(settings, idempotency_key, _operator(request))

    @app.get("/v1/runs", **_RUNS)
    async def list_runs(
        limit: Annotated[int, Query(ge=1, le=1000)] = 100, offset: Annotated[int, Query(ge=0, le=10**9)] = 0
    ) -> list[RunSummary]:
        """List the runs, newest first."""
        return service.summaries(limit, offset)

    @app.get("/v1/runs/{id}", response_model=service.machine.analyses.result, **_RUNS)
    async def read_run(id: RunId, wait_s: Annotated[float, Query(ge=0)] = 0) -> Response:
        """Get a run as it stands. With `wait_s`, the answer waits that long for it to end or pause, 55 s at most."""
        return await _whole(await service.wait_for(id, wait_s), service.store)

    _add_steering_routes(app, service)
    _add_series_routes(app, service)
    _add_agents_routes(app, service)
    return app


def _add_steering_routes(app: FastAPI, service: CoordinatorService) -> None:
    @app.post("/v1/runs/{id}/cancel", response_model=service.machine.analyses.result, **_RUNS)
    async def cancel_run(id: RunId, request: Request) -> RunResult:
        """Stop a run that is running or queued."""
        return service.cancel(id, _operator(request))

    @app.post("/v1/runs/{id}/resume", response_model=service.machine.analyses.result, **_RUNS)
    async def resume_run(id: RunId, request: Request, body: Resumption | None = None) -> RunResult:
        """Go on with a run that is paused, failed, cancelled or out of rounds, from where it was."""
        return service.resume(id, _operator(request), body.max_rounds if body else None)

    @app.post("/v1/runs/{id}/pause", response_model=service.machine.analyses.result, **_RUNS)
    async def pause_run(id: RunId, request: Request) -> Response:
        """Stop all agents at one round. The answer waits until they are there, 55 s at most."""
        return await _whole(await service.pause(id, _operator(request)), service.store)

    @app.post("/v1/runs/{id}/step", response_model=service.machine.analyses.result, **_RUNS)
    async def step_run(id: RunId, request: Request, body: Steps | None = None) -> Response:
        """Run more rounds of a paused run. The answer waits until all agents are there, 55 s at most."""
        steps = body or Steps.checked({})
        return await _whole(await service.step(id, steps.rounds, steps.until, _operator(request)), service.store)


def _add_series_routes(app: FastAPI, service: CoordinatorService) -> None:
    with_csv = _RUNS | {"responses": _RUNS["responses"] | {200: {"content": {"text/csv": {}}}}}

    @app.get("/v1/runs/{id}/residuals", response_model=Residuals, **with_csv)
    async def residuals(
        id: RunId,
        request: Request,
        format: Literal["json", "csv"] | None = None,
        points: Annotated[int | None, Query(ge=1, le=10**7, description="Thin to about this many rounds.")] = None,
    ) -> Response:
        """Get the residuals of every round from 0, as JSON, or as CSV with `format=csv` or `Accept: text/csv`."""
        rows = service.store.residuals(service.find(id).id, points)
        if _wants_csv(request, format):
            return StreamingResponse(_csv(rows), media_type="text/csv")
        return _json(Residuals.of(rows))

    @app.get("/v1/runs/{id}/trace", response_model=Trace, **with_csv)
    async def trace(
        id: RunId,
        request: Request,
        format: Literal["json", "csv"] | None = None,
        first_round: Annotated[int, Query(ge=0, le=10**9, description="Leave out the rounds before this.")] = 0,
    ) -> Response:
        """Get every agent's x and y in the traced rounds so far, as JSON or CSV."""
        return await asyncio.to_thread(
            _trace, service.find(id), service.store, first_round, _wants_csv(request, format)
        )


def _add_agents_routes(app: FastAPI, service: CoordinatorService) -> None:
    async def report(request: Request) -> Response:
        source = request.client.host if request.client else "an unknown address"
        reply = await service.exchange(request.scope["peer"], await heard(Report, request), source)
        return told(Response(pack(reply), media_type="application/octet-stream"))

    async def relay(request: Request) -> Response:
        return told(_json(await service.relay.exchange(request.scope["peer"], await heard(RelayRequest, request))))

    async def heard(kind: type[R], request: Request) -> R:
        body = await request.body()
        service.machine.count_bytes(len(body))
        try:
            return unpack(kind, body)
        except ValidationError as error:
            raise InputError(f"The message cannot be read. {explain(error.errors())}") from None

    def told(response: Response) -> Response:
        service.machine.count_bytes(len(response.body))
        return response

    for route in (report, relay):
        app.add_route(f"{INTERNAL}/{route.__name__}", route, methods=["POST"], include_in_schema=False)
