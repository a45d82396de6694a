"""`abnet compare` races methods and graphs on one problem."""

import csv
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path

from abnet.base.errors import InputError, ObjectiveError
from abnet.base.text import as_csv_text
from abnet.core.graphs.graph import PAPER_GRAPHS, build_graph
from abnet.core.graphs.weights import choose_weights
from abnet.core.methods import BUILT_IN, check_time_varying, find_method, load_method
from abnet.research.comparison import Curve, Race
from abnet.research.figures import draw
from abnet.research.workbench import lay_open
from abnet.stats.results.display import aligned
from abnet.stats.settings.fit import Settings
from abnet.web.terminal import say
from abnet_cli.options import study

_PAPER_METHODS = ["ab", "add-opt", "push-diging", "frost", "subgradient-push"]


def compare(options: Namespace) -> int:
    """Run all methods on the first graph and the first method on all graphs, and write the figures and tables."""
    names = dict.fromkeys(options.methods or _PAPER_METHODS)
    methods = [load_method(name, [Path.cwd()]) if ":" in name else find_method(name, BUILT_IN) for name in names]
    sites, settings = study(options, options.graphs[0] if options.graphs else None, {"tol": 1e-10, "max_rounds": 1500})
    labels = options.graphs or (list(PAPER_GRAPHS) if len(sites) == 8 else ["exponential", "ring", "complete"])
    graphs = {label: build_graph(label, list(sites)).connected() for label in labels}
    entries = [(method, labels[0]) for method in methods] + [(methods[0], label) for label in list(graphs)[1:]]
    for method, label in entries:
        choose_weights(graphs[label], None, method.weights, method.name)
    uptimes = {
        f"{labels[0]} at uptime {p:g}": Settings.checked({"link_uptime": p, "seed": settings.seed}).schedule
        for p in options.uptimes or ()
    }
    if any(uptimes.values()):
        check_time_varying(methods[0])
    entries += [(methods[0], label) for label in uptimes]
    if options.out.exists() and not options.out.is_dir():
        raise InputError(f"--out {options.out} must be a folder.")
    race = Race(lay_open(sites, settings), settings.precondition == "auto", settings.tol, settings.max_rounds)
    options.out.mkdir(parents=True, exist_ok=True)

    curves = []
    for method, label in entries:
        say(f"Searching for the best step of {method.name} on {label}.")
        try:
            curves.append(race.best(method, graphs.get(label, graphs[labels[0]]), label, uptimes.get(label)))
        except Exception as error:
            raise ObjectiveError(f"Running {method.name} raised {type(error).__name__}: {error}") from error
    by_method = curves[: len(methods)]
    by_graph = [curves[0], *curves[len(methods) : len(curves) - len(uptimes)]]
    # A method that never arrives would otherwise squeeze the others into a corner.
    shown = 2 * max((c.rounds for c in by_method if c.reached), default=settings.max_rounds)
    written = [
        *draw(f"Methods on {labels[0]}", {c.method: c.residuals[:shown] for c in by_method}, options.out / "methods"),
        *draw(f"{methods[0].name} on each graph", {c.graph: c.residuals for c in by_graph}, options.out / "graphs"),
    ]
    if uptimes:
        by_uptime = {curve.graph: curve.residuals for curve in curves[-len(uptimes) :]}
        written += draw(f"{methods[0].name} as links come and go", by_uptime, options.out / "uptimes")
    table = [["method", "graph", "step_size", "rounds", "floats_sent", "gradient_evaluations", "last_residual"]]
    table += map(_row, curves)
    series = ([c.method, c.graph, str(k), repr(value)] for c in curves for k, value in enumerate(c.residuals.tolist()))
    written.append(_write(options.out / "summary.csv", table))
    written.append(_write(options.out / "residuals.csv", [["method", "graph", "round", "residual"], *series]))
    print(aligned([[cell or "-" for cell in row] for row in table]))
    if not all(curve.reached for curve in curves):
        print(f"\n- did not reach {settings.tol:g} in {settings.max_rounds} rounds at any step tried.")
    say(f"Wrote {', '.join(path.name for path in written)} in {options.out}.")
    if not any(path.suffix == ".png" for path in written):
        say('For PNG figures too, install "abnet[figures]".')
    return 0


def _row(curve: Curve) -> list[str]:
    costs = [str(cost) if curve.reached else "" for cost in (curve.rounds, curve.floats, curve.gradients)]
    return [curve.method, curve.graph, f"{curve.step_size:.4g}", *costs, f"{curve.residuals[-1]:.1e}"]


def _write(path: Path, rows: Iterable[list[str]]) -> Path:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(map(as_csv_text, row) for row in rows)
    return path
