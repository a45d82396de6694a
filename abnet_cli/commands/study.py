"""`abnet study` runs every analysis of a study file, and writes the report."""

import json
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from abnet.base.errors import listed, printable
from abnet.core.graphs.graph import build_graph
from abnet.core.methods import BUILT_IN
from abnet.stats.local import site_names
from abnet.stats.results.display import aligned
from abnet.stats.results.result import Result
from abnet.stats.settings.analysis import AnalysisSettings
from abnet.stats.study.running import carry_out
from abnet.stats.study.study_file import Study, check_plans, read_study
from abnet.web.operator import Operator
from abnet.web.terminal import as_json, say
from abnet_cli.commands.run_locally import check_has_files, run_here
from abnet_cli.commands.run_on_network import check_no_files
from abnet_cli.given import given_settings
from abnet_cli.outcome import exit_status_of

Runner = Callable[[AnalysisSettings], Result]


def study(options: Namespace) -> int:
    """Print each analysis's status. The exit status is the worst of theirs."""
    plan = read_study(options.study_file, given_settings(options))
    run, where = _on_network(options) if options.network else _on_files(options, plan)

    def announced(name: str, settings: AnalysisSettings) -> Result:
        say(f"Running {name}.")
        return run(settings)

    results = carry_out(plan, announced, options.out, where)
    if options.json:
        print(json.dumps({name: json.loads(as_json(result)) for name, result in results.items()}, indent=2))
    else:
        print(aligned([["analysis", "status"], *([name, result.status] for name, result in results.items())]))
        print(f"\nThe report is {printable(str(options.out / 'index.html'))}.", flush=True)
    for name, result in results.items():
        if not result.succeeded:
            say(f"error: {name}: {result.message}")
    return max(map(exit_status_of, results.values()))


def _on_network(options: Namespace) -> tuple[Runner, str]:
    from abnet.connection import as_body, follow

    check_no_files(options)
    operator = Operator.load(options.network)
    operator.request("GET", "/v1/runs?limit=1")  # A network that is down is one error, and not one for each analysis.
    return lambda settings: follow(operator, operator.submit(as_body(settings))), f"the network at {operator.url}"


def _on_files(options: Namespace, plan: Study) -> tuple[Runner, str]:
    check_has_files(options)
    graph = options.graph or "exponential"
    check_plans(plan, build_graph(graph, site_names(options.data, options.agents)), BUILT_IN)
    where = listed((path.name for path in options.data), 100)
    where += f", cut into {options.agents} blocks" if options.agents else ""
    return lambda settings: run_here(options, settings, []), f"{where}, with the graph {Path(graph).name}"
