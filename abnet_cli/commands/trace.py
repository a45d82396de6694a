"""`abnet trace` gives the trace of a saved result as CSV, and draws it."""

import sys
from argparse import Namespace

from abnet.base.errors import InputError
from abnet.stats.results.result import read_result
from abnet.web.terminal import say


def trace(options: Namespace) -> int:
    found = read_result(options.saved_model).trace
    if found is None or not found.rounds:
        raise InputError(f"{options.saved_model} has no trace. Save one with abnet fit --trace --out.")
    if options.out is None:
        found.to_csv(sys.stdout)
        return 0
    if options.out.exists() and not options.out.is_dir():
        raise InputError(f"--out {options.out} must be a folder.")
    options.out.mkdir(parents=True, exist_ok=True)
    found.to_csv(options.out / "trace.csv")
    found.figure().write_html(options.out / "trace.html", include_plotlyjs="directory")
    say(f"Wrote trace.csv and trace.html in {options.out}.")
    return 0
