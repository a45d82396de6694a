"""`abnet new` writes a project to edit: a network with an objective or files of its own, and its containers."""

import shlex
import socket
from argparse import Namespace
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import Any

import tomli_w

from abnet.base import limits
from abnet.base.errors import InputError
from abnet.core.graphs.graph import built_in_graph, numbered
from abnet.stats.local import site_names
from abnet.web.terminal import say
from abnet_cli.commands.init import write_network
from abnet_cli.deploy.compose_project import PROJECT_FILES
from abnet_cli.deploy.network_file import check_names

_FIRST_PORT = 8200
"""The demo has 8000, and the examples 8100."""
_PREAMBLE = "# After a change here, run: abnet init network.toml --out net --update\n"


def new(options: Namespace) -> int:
    """Write the project, and say how to start it."""
    folder: Path = options.folder
    if folder.exists() and any(folder.iterdir()):
        raise InputError(f"{folder} is not empty. Name a new folder.")
    agents = _with_data(options.data, options.agents) if options.data else _with_objectives(options.agents)
    built_in_graph(options.graph, list(agents)).connected()
    texts = {
        "network.toml": _network_file(agents, options.graph, _first_port(options.port, 1 + len(agents))),
        "requirements.txt": _template("requirements.txt"),
        "Dockerfile": _template("Dockerfile"),
        ".dockerignore": f"*\n!requirements.txt\n!{PROJECT_FILES}\n",
        ".gitignore": "# It holds the members' keys.\nnet/\n__pycache__/\n",
    }
    if not options.data:
        texts["objective.py"] = _template("objective.py.txt")
    (folder / PROJECT_FILES).mkdir(parents=True)
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8")
    for path in (folder, *(folder / name for name in texts)):  # A container's user may not be the one who wrote them.
        path.chmod(path.stat().st_mode | (0o055 if path.is_dir() else 0o044))
    write_network(folder / "network.toml", folder / "net", "compose", "new")
    say(f"Wrote {folder}: {len(agents)} agents on the graph {options.graph}. Then:")
    say(f"  cd {shlex.quote(str(folder))}")
    say("  docker compose up    # or, without Docker: abnet up net")
    say(f"  abnet fit --network net/operator{' --target COLUMN' if options.data else ''}")
    return 0


def _template(name: str) -> str:
    return (files("abnet_cli.deploy") / "templates" / name).read_text(encoding="utf-8")


def _with_objectives(count: int | None) -> dict[str, dict[str, Any]]:
    count = 3 if count is None else count
    if not 1 <= count <= limits.AGENTS:
        raise InputError(f"--agents must be between 1 and {limits.AGENTS}, not {count}.")
    names = numbered(count)
    return {name: {"objective": "objective:objective", "options": {"number": i}} for i, name in enumerate(names)}


def _with_data(paths: list[Path], count: int | None) -> dict[str, dict[str, Any]]:
    if count not in (None, len(paths)):
        raise InputError(f"--data gives each agent one file, but it has {len(paths)} and --agents is {count}.")
    names = site_names(paths, None)
    try:
        check_names("agent", names)
    except InputError:
        names = numbered(len(paths))
    return {name: {"data": str(path.absolute())} for name, path in zip(names, paths, strict=True)}


def _first_port(given: int | None, count: int) -> int:
    """Return the first of so many ports in a row: the one that is given, or else one from which all are free."""
    if given is not None and not 1024 <= given <= 2**16 - count:
        raise InputError(f"--port must be between 1024 and {2**16 - count}.")
    if given:
        return given
    for first in range(_FIRST_PORT, 30_000, 100):
        with suppress(OSError):
            for port in range(first, first + count):
                socket.create_server(("127.0.0.1", port)).close()
            return first
    raise InputError(f"No {count} ports in a row are free. Give the first with --port.")


def _network_file(agents: dict[str, dict[str, Any]], graph: str, port: int) -> str:
    entries = {name: {"url": f"http://127.0.0.1:{port + i}", **own} for i, (name, own) in enumerate(agents.items(), 1)}
    fields = {"graph": graph, "coordinator": {"url": f"http://127.0.0.1:{port}"}, "agents": entries}
    return _PREAMBLE + tomli_w.dumps(fields)
