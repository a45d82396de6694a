"""abnet check"""

from argparse import Namespace

import httpx

from abnet.base.errors import InputError
from abnet.results.summary import aligned
from abnet.study.settings import Settings
from abnet_cli.operator import Operator
from abnet_cli.options import given_settings
from abnet_cli.terminal import as_json, say
from coordinator.checks import CheckResult

_LONGEST_S = 3600.0


def check(options: Namespace) -> int:
    if options.encoding:
        raise InputError("--encoding does not go with --network: each site sets `encoding` in its own agent.toml.")
    body = Settings.checked(given_settings(options)).model_dump(mode="json", exclude_defaults=True)
    timeout = httpx.Timeout(5.0, read=_LONGEST_S)
    response = Operator.load(options.network).request("POST", "/v1/checks", json=body, timeout=timeout)
    found = CheckResult.model_validate_json(response.content)
    if options.json:
        print(as_json(found))
    else:
        words = {True: "ok", False: "FAILS", None: "not tried"}
        print(aligned([["link", ""], *([f"{k.sender} -> {k.receiver}", words[k.ok]] for k in found.links)]), end="\n\n")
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
