"""`abnet analyze` applies the paper's Theorem 1 to a graph and a problem."""

from argparse import Namespace

from abnet.base.errors import printable
from abnet.core.graphs.graph import build_graph
from abnet.research import analysis
from abnet.stats.results.display import aligned
from abnet.web.terminal import as_json
from abnet_cli.options import study


def analyze(options: Namespace) -> int:
    sites, settings = study(options, options.graph, {})
    graph = build_graph(options.graph or ("g1" if len(sites) == 8 else "exponential"), list(sites))
    found = analysis.analyze(graph, sites, settings)
    print(as_json(found) if options.json else _text(found))
    return 0


def _figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.6g}"


def _rate(value: float | None) -> str:
    return f"1 - {1 - value:.2e}" if value is not None and 0.9999 < value <= 1 else _figure(value)


def _text(found: analysis.TheoremFindings) -> str:
    parts = [f"Strongly connected: {'yes' if found.strongly_connected else 'no'}"]
    if found.pi_r and found.pi_c:
        rows = [[name, _figure(r), _figure(c)] for name, r, c in zip(found.agents, found.pi_r, found.pi_c, strict=True)]
        parts.append(aligned([["agent", "pi_r", "pi_c"], *rows]))
    parts.append(aligned([[name, _figure(getattr(found, name))] for name in ("sigma_A", "sigma_B", "alpha", "beta")]))
    steps = [
        ["", "step", "rate per round"],
        ["Theorem 1: largest certified step, radius of J", _figure(found.certified_step), _rate(found.spectral_radius)],
        ["abnet with --precondition none, predicted", _figure(found.automatic_step), _rate(found.predicted_rate)],
        ["abnet by default, predicted", _figure(found.preconditioned_step), _rate(found.preconditioned_rate)],
    ]
    parts.append(aligned(steps))
    if found.weights:
        root = f", at {printable(found.root)}. Only the last step and rate above are for those" if found.root else ""
        parts.append(f"Weights by default: {found.weights}{root}.")
    if found.failed_assumptions:
        parts.append("\n".join(["Theorem 1 certifies nothing here.", *map(printable, found.failed_assumptions)]))
    return "\n\n".join(parts)
