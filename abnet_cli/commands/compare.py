"""`abnet compare` races methods and graphs on one problem, and `abnet analyze` applies Theorem 1 to one."""

import logging
from argparse import Namespace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from abnet.base.errors import InputError
from abnet.base.plugins import load_named
from abnet.core.objectives.members import is_objective
from abnet.research import calls
from abnet.web.terminal import as_json, say
from abnet_cli.given import given_settings


class _Progress(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def compare(options: Namespace) -> int:
    log = logging.getLogger("abnet.compare")
    log.setLevel(logging.INFO)
    log.handlers = [_Progress()]
    races = {"methods": options.methods, "graphs": options.graphs, "link_uptime": options.uptimes, "out": options.out}
    print(calls.compare(**_problem(options), **races))
    if not find_spec("matplotlib"):
        say('For PNG figures too, install "abnet[figures]".')
    return 0


def analyze(options: Namespace) -> int:
    found = calls.analyze(**_problem(options), graph=options.graph)
    print(as_json(found) if options.json else found)
    return 0


def _problem(options: Namespace) -> dict[str, Any]:
    if options.data and options.objectives:
        raise InputError("Give data files or --objectives, not both.")
    sites = _objectives(options.objectives, options.agents) if options.objectives else options.data or None
    return {"sites": sites, "agents": options.agents, "encoding": options.encoding, **given_settings(options)}


def _objectives(reference: str, agents: int | None) -> Any:
    """Return the objectives that `module:name` is, or makes. With `agents`, it is called with each agent's number."""
    found = load_named(reference, [Path.cwd()])
    advice = (
        "It must be a list of objectives, a function that returns one, or with --agents N a function of 0 to N - 1."
    )
    try:
        if callable(found):
            found = found() if agents is None else [found(number) for number in range(agents)]
    except Exception as error:
        raise InputError(f"Calling {reference} raised {type(error).__name__}: {error}. {advice}") from error
    each = list(found.values()) if isinstance(found, dict) else found
    if not (isinstance(each, list | tuple) and each and all(map(is_objective, each))):
        raise InputError(f"{reference} gives no objectives. {advice}")
    return found
