"""An agent's routes."""

import asyncio
import html
from typing import Annotated, Any

from fastapi import Body, FastAPI, Query, Request
from fastapi.responses import HTMLResponse

from abnet.base.errors import InputError, NotFoundError, quoted
from abnet.web.app import WITH_TOKEN, base_app
from abnet.web.config import ServiceConfig
from abnet.web.guard import Access
from node_service.node import AgentService
from node_service.rounds import add_frames_route
from node_service.state import Plan, State

_SIGNPOST = """<!doctype html>
<title>abnet agent {name}</title>
<p>This is the abnet agent {name}.
<p>Its state is at <a href="v1/state">/v1/state</a>, and its routes are described at <a href="docs">/docs</a>.
"""


def create_app(node: AgentService, config: ServiceConfig, access: Access) -> FastAPI:
    """Return the agent's application: its state for its owner, and the route that takes frames."""
    app = base_app("abnet agent", "One site of an abnet network. Its rows stay here.", node, config, access)

    @app.get("/", include_in_schema=False)
    async def signpost() -> HTMLResponse:
        return HTMLResponse(_SIGNPOST.format(name=html.escape(node.name)))

    @app.get("/v1/state", tags=["agent"], **WITH_TOKEN)
    async def state(
        request: Request, round: Annotated[int | None, Query(ge=0, description="A round of a traced run.")] = None
    ) -> State:
        """Get this agent's iterates, last messages and place in the graph. They are kept after a run ends."""
        for name in request.query_params.keys() - {"round"}:
            raise InputError(f"There is no query {quoted(name)}. The only one is round.")
        return node.state() if round is None else await node.state_at(round)

    site = node.agent.own.site
    one_at_a_time = asyncio.Lock()

    @app.put("/v1/parameters", tags=["agent"], **WITH_TOKEN)
    async def parameters(values: Annotated[dict[str, Any], Body(examples=[{"need": 12.5}])]) -> dict[str, Any]:
        """Set parameters of this site's subproblem for later runs, and get all that are set. null unsets one."""
        async with one_at_a_time:
            return await asyncio.to_thread(site.set_parameters, values)

    @app.get("/v1/solution", tags=["agent"], **WITH_TOKEN)
    async def solution() -> Plan:
        """Get this site's own plan, from its last run of `split`."""
        plan = site.solution()
        if not plan:
            raise NotFoundError("This agent has no plan yet. A run of split leaves one.")
        return Plan.model_validate(plan)

    add_frames_route(app, node.agent, node.pump)
    return app
