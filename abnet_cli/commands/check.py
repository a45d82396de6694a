"""`abnet check` tries a standing network's links and data, and runs nothing."""

from argparse import Namespace

from abnet.base.errors import InputError, listed, printable
from abnet.connection import as_body, connect
from abnet.core.protocol.check import CheckResult
from abnet.stats.results.display import aligned
from abnet.stats.study.study_file import read_study
from abnet.web.terminal import as_json, say
from abnet_cli.given import given_settings


def check(options: Namespace) -> int:
    """Print the findings. The exit status is 3 for a problem of the network, and 2 for one of the data."""
    if options.encoding:
        raise InputError("--encoding does not go with --network: each site sets `encoding` in its own agent.toml.")
    connection = connect(options.network)
    given = given_settings(options)
    if options.study_file:
        analyses = read_study(options.study_file, given).analyses
        found = _together({name: connection.check(**as_body(settings)) for name, settings in analyses.items()})
    else:
        found = connection.check(**given)
    print(as_json(found) if options.json else _text(found), flush=True)
    for warning in found.warnings:
        say(f"warning: {warning}")
    for problem in found.network_problems + found.problems:
        say(f"error: {problem}")
    if found.network_problems:
        return 3
    return 2 if found.problems else 0


def _together(checks: dict[str, CheckResult]) -> CheckResult:
    """Return the findings for a whole study. The rows are those of its first analysis."""
    whole = next(iter(checks.values())).model_copy()
    whole.ok = all(found.ok for found in checks.values())
    whole.problems = [f"{name}: {problem}" for name, found in checks.items() for problem in found.problems]
    for field in ("network_problems", "warnings", "unapproved"):
        setattr(whole, field, list(dict.fromkeys(text for found in checks.values() for text in getattr(found, field))))
    return whole


def _text(found: CheckResult) -> str:
    words = {True: "ok", False: "FAILS", None: "not tried"}
    links = [[f"{link.sender} -> {link.receiver}", link.route, words[link.ok]] for link in found.links]
    counts = [[agent.name, _count(agent.rows), _count(agent.rows_dropped)] for agent in found.agents]
    parts = [aligned([["link", "route", ""], *links]), aligned([["agent", "rows used", "dropped"], *counts])]
    if found.unapproved:
        parts.append(printable(f"Yet to approve: {listed(found.unapproved, len(found.unapproved))}."))
    if found.ok:
        parts.append("No problems found.")
    return "\n\n".join(parts)


def _count(rows: int | None) -> str:
    return "-" if rows is None else str(rows)
