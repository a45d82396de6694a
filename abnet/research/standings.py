"""A whole comparison: which method runs on which graph, and its tables and figures."""

import csv
import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from abnet.base.errors import InputError, ObjectiveError
from abnet.base.records import as_frame
from abnet.base.text import as_csv_text
from abnet.core.graphs.graph import Graph
from abnet.core.graphs.uptime import LinkSchedule
from abnet.core.settings import as_list
from abnet.core.site import Site
from abnet.core.solver.minimise import make_plan
from abnet.core.solver.plan import Solver
from abnet.research.comparison import Curve, Race
from abnet.research.figures import draw
from abnet.research.workbench import lay_open
from abnet.stats.results.display import aligned
from abnet.stats.settings.fit import Settings

log = logging.getLogger("abnet.compare")
_COLUMNS = [
    "method",
    "graph",
    "step_size",
    "rounds",
    "floats_sent",
    "gradient_evaluations",
    "last_residual",
    "momentum",
]


@dataclass(frozen=True)
class Comparison:
    """The best curve of each method on the first graph, and of the first method on other graphs and uptimes."""

    by_method: list[Curve]
    on_other_graphs: list[Curve]
    by_uptime: list[Curve]
    settings: Settings

    @property
    def curves(self) -> list[Curve]:
        return [*self.by_method, *self.on_other_graphs, *self.by_uptime]

    def __str__(self) -> str:
        table = aligned([_COLUMNS, *([cell or "-" for cell in _cells(curve)] for curve in self.curves)])
        if all(curve.reached for curve in self.curves):
            return table
        settings = self.settings
        return f"{table}\n\nA method without rounds did not reach {settings.tol:g} in {settings.max_rounds}."

    def to_frame(self) -> Any:
        """Return the summary as a pandas frame. The costs of a method that did not arrive are missing."""
        rows = [[c.method, c.graph, c.step_size, *_costs(c), c.residuals[-1], c.momentum] for c in self.curves]
        return as_frame(rows, columns=_COLUMNS)

    def save(self, folder: str | Path) -> list[Path]:
        """Write the figures and tables in a folder, and return their paths."""
        out = Path(folder)
        out.mkdir(parents=True, exist_ok=True)
        first = self.by_method[0]
        # A method that never arrives would otherwise squeeze the others into a corner.
        shown = 2 * max((c.rounds for c in self.by_method if c.reached), default=self.settings.max_rounds)
        methods = {curve.method: curve.residuals[:shown] for curve in self.by_method}
        graphs = {curve.graph: curve.residuals for curve in (first, *self.on_other_graphs)}
        written = draw(f"Methods on {first.graph}", methods, out / "methods")
        written += draw(f"{first.method} on each graph", graphs, out / "graphs")
        if self.by_uptime:
            uptimes = {curve.graph: curve.residuals for curve in self.by_uptime}
            written += draw(f"{first.method} as links come and go", uptimes, out / "uptimes")
        series = [[c.method, c.graph, str(k), repr(r)] for c in self.curves for k, r in enumerate(c.residuals.tolist())]
        written.append(_write(out / "summary.csv", [_COLUMNS, *map(_cells, self.curves)]))
        written.append(_write(out / "residuals.csv", [["method", "graph", "round", "residual"], *series]))
        return written


def run_comparison(
    sites: Mapping[str, Site],
    settings: Settings,
    methods: Sequence[Solver],
    graphs: Mapping[str, Graph],
    uptimes: Sequence[float],
    out: Path | None,
) -> Comparison:
    """Check all that is asked for, and then run the races."""
    (first_label, first_graph), *other_graphs = graphs.items()
    for method, graph in [*((m, first_graph) for m in methods), *((methods[0], g) for _, g in other_graphs)]:
        if method.chooses_its_steps:
            method.check_settings(Settings.checked(settings.model_dump(include={"starts", "step_decay"})), len(sites))
        else:
            own = settings.model_copy(update={"algorithm": method.name, "momentum": None})
            make_plan(graph, own, {method.name: method.method})
    if settings.momentum is not None and not any(solver.method.takes_momentum for solver in methods):
        raise InputError("--momentum is for abm and abn, which are not among the methods.")
    schedules = {p: Settings.checked({"link_uptime": p, "seed": settings.seed}).schedule for p in uptimes}
    for uptime in uptimes:
        methods[0].check_settings(Settings.checked({"link_uptime": uptime}), len(sites))
    if out and out.exists() and not out.is_dir():
        raise InputError(f"--out {out} must be a folder.")
    race = Race(lay_open(sites, settings), settings)

    def best(method: Solver, graph: Graph, label: str, schedule: LinkSchedule | None = None) -> Curve:
        log.info("Searching for the best step of %s on %s.", method.name, label)
        try:
            return race.best(method, graph, label, schedule)
        except Exception as error:
            raise ObjectiveError(f"Running {method.name} raised {type(error).__name__}: {error}") from error

    comparison = Comparison(
        [best(method, first_graph, first_label) for method in methods],
        [best(methods[0], graph, label) for label, graph in other_graphs],
        [best(methods[0], first_graph, f"{first_label} at uptime {p:g}", links) for p, links in schedules.items()],
        settings,
    )
    if out:
        written = comparison.save(out)
        log.info("Wrote %s in %s.", ", ".join(path.name for path in written), out)
    return comparison


def _costs(curve: Curve) -> list[int | None]:
    return [cost if curve.reached else None for cost in (curve.rounds, curve.floats, curve.gradients)]


def _cells(curve: Curve) -> list[str]:
    costs = ["" if cost is None else str(cost) for cost in _costs(curve)]
    steps = " ".join(f"{step:.4g}" for step in as_list(curve.step_size))
    momentum = "" if curve.momentum is None else f"{curve.momentum:g}"
    return [curve.method, curve.graph, steps, *costs, f"{curve.residuals[-1]:.1e}", momentum]


def _write(path: Path, rows: Iterable[list[str]]) -> Path:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(map(as_csv_text, row) for row in rows)
    return path
