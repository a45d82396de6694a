"""`abnet audit` prints a site's record."""

import json
from argparse import Namespace

from abnet.base.errors import InputError, listed, plural, printable, quoted
from abnet.core.rules.audit import AUDIT_FILE, AuditEntry, AuditLog
from abnet.stats.results.display import figure
from abnet.web.config import read_config
from abnet.web.terminal import as_utc, say
from node_service.config import AgentConfig
from node_service.state_folder import state_folders


def audit(options: Namespace) -> int:
    read_config(AgentConfig, options.folder / "agent.toml")
    if options.state and not options.state.is_dir():
        raise InputError(f"--state {options.state} is not a folder.")
    entries = []
    has_record = False
    for state in [options.state] if options.state else state_folders(options.folder):
        if (state / AUDIT_FILE).exists():
            found, damaged = AuditLog(state / AUDIT_FILE).read()
            entries += found
            has_record = True
            if damaged:
                lines = f"{plural('line', len(damaged))} {listed(map(str, damaged))}"
                say(f"warning: {state / AUDIT_FILE} is damaged at {lines}, as after a crash in the middle of a write.")
        elif state.is_dir():
            say(f"warning: There is no record at {state / AUDIT_FILE}. If the site was ever asked, it is lost.")
        else:
            say(f"warning: There is no state folder {state}. If the agent keeps it elsewhere, give --state.")
    if len(state_folders(options.folder)) > 1:
        entries.sort(key=lambda entry: entry.time)
    if options.json:
        print(json.dumps([entry.model_dump() for entry in entries], indent=2))
    elif entries:
        print("\n".join(map(_in_words, entries)))
    else:
        print("The record is empty." if has_record else "There is no record.")
    return 0


def _in_words(entry: AuditEntry) -> str:
    what = f"run {entry.run}" if entry.run else "check"
    who = f"operator {quoted(entry.operator)}" if entry.operator else "no operator"
    decision: str = entry.decision
    if entry.rule and entry.decision == "allowed":
        decision += ", and stopped" if entry.stopped is None else f", and stopped at {as_utc(entry.stopped)}"
    if entry.rule:
        decision += f" by the rule {entry.rule}"
    lines = [
        f"{as_utc(entry.time)}  {what} of {who}: {entry.analysis}, {decision}",
        f"  settings: {json.dumps(entry.settings, ensure_ascii=False)}",
        f"  columns: {', '.join(entry.columns) or '-'}",
        f"  rows: {figure(entry.rows, 'd')}  totals: {entry.totals}  sites: {', '.join(entry.sites)}",
    ]
    if entry.lead:
        lines.append(f"  lead: {entry.lead}")
    return "\n".join(map(printable, lines))
