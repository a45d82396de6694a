"""`abnet runs` lists a standing network's runs, or cancels one."""

import json
from argparse import Namespace

from abnet.base.errors import printable
from abnet.connection import Connection, cancel
from abnet.core.result import RunSummary
from abnet.stats.results.display import aligned
from abnet.web.operator import Operator
from abnet.web.terminal import as_json, as_utc


def runs(options: Namespace) -> int:
    operator = Operator.load(options.network)
    if options.cancel is not None:
        run = cancel(operator, options.cancel)
        print(as_json(run) if options.json else printable(f"Run {run.id}: {run.message}"))
        return 0
    found = Connection(operator).runs()
    print(json.dumps([run.model_dump() for run in found], indent=2) if options.json else _text(found))
    return 0


def _text(found: list[RunSummary]) -> str:
    """Return a line for each run, with the reason after one that has not ended well."""
    if not found:
        return "There are no runs."
    rows = [[run.id, as_utc(run.submitted), run.operator or "-", run.analysis, run.status] for run in found]
    header, *lines = aligned([["run", "submitted", "operator", "analysis", "status"], *rows]).split("\n")
    reasons = ["" if run.status in ("converged", "completed") else run.message.split("\n")[0] for run in found]
    return "\n".join(
        [header, *(f"{line}  {printable(why)}".rstrip() for line, why in zip(lines, reasons, strict=True))]
    )
