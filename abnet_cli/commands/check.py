"""abnet check"""

from argparse import Namespace

from abnet.base.errors import InputError
from abnet.results.summary import aligned
from abnet_cli.given import given_settings
from abnet_service.connection import connect
from abnet_service.terminal import as_json, say


def check(options: Namespace) -> int:
    if options.encoding:
        raise InputError("--encoding does not go with --network: each site sets `encoding` in its own agent.toml.")
    found = connect(options.network).check(**given_settings(options))
    if options.json:
        print(as_json(found))
    else:
        words = {True: "ok", False: "FAILS", None: "not tried"}
        print(
            aligned(
                [["link", "route", ""], *([f"{k.sender} -> {k.receiver}", k.route, words[k.ok]] for k in found.links)]
            ),
            end="\n\n",
        )
        counts = [[a.name, *("-" if n is None else str(n) for n in (a.rows, a.rows_dropped))] for a in found.agents]
        print(
            aligned([["agent", "rows used", "dropped"], *counts]),
            "\nNo problems found." * found.ok,
            sep="\n",
            flush=True,
        )
    for warning in found.warnings:
        say(f"warning: {warning}")
    for problem in found.network_problems + found.problems:
        say(f"error: {problem}")
    return 3 if found.network_problems else 2 if found.problems else 0
