"""`abnet analyze`: what Theorem 1 says of a graph and a problem, beside what abnet would do."""

import math
from collections.abc import Mapping

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import InputError, listed
from abnet.core.graphs.graph import Graph
from abnet.core.graphs.weights import GivenWeights, Weights, central_agent, choose_weights, roots
from abnet.core.site import Site
from abnet.research.findings import TheoremFindings
from abnet.research.theorem import Contraction, Theorem
from abnet.research.workbench import Workbench, lay_open, simulate
from abnet.stats.settings.fit import Settings

_LINEARISED_SIZE = 1600
_SLACK = 1e-3
"""A Hessian from differences may be this far, relatively, from the true one."""


def analyze(
    graph: Graph, sites: Mapping[str, Site], settings: Settings, alpha: float | None = None, beta: float | None = None
) -> TheoremFindings:
    """Work out the theorem's constants and its largest step, and the steps that abnet would choose."""
    raw = settings.model_copy(
        update={"precondition": "none", "weights": None if settings.weights == "auto" else settings.weights}
    )
    bench = lay_open(sites, raw)
    unreachable = graph.missing_path()
    analysis = TheoremFindings(agents=list(graph.names), strongly_connected=unreachable is None)
    if unreachable:
        analysis.failed_assumptions.append(
            f"Assumption 1: agent {unreachable[0]} cannot reach agent {unreachable[1]}, so the graph is not strongly "
            "connected."
        )
    if bench.has_own_objectives:
        _add_given_curvature(analysis, bench, alpha, beta)
    elif alpha is None and beta is None:
        _add_curvature(analysis, bench, settings)
    else:
        raise InputError("--alpha and --beta are for objectives of your own. Those of a model are worked out.")
    if unreachable:
        return analysis

    weights = choose_weights(graph, settings.weights)
    if any(len(roots(matrix)) < len(matrix) for matrix in (weights.A, weights.B.T)):
        analysis.failed_assumptions.append("Assumption 1: the zeros leave the graph of A or B not strongly connected.")
        return analysis
    contraction = Contraction(weights)
    analysis.pi_r = contraction.pi_r.tolist()
    analysis.pi_c = contraction.pi_c.tolist()
    analysis.sigma_A = contraction.sigma_a
    analysis.sigma_B = contraction.sigma_b
    if analysis.alpha and analysis.beta:
        theorem = Theorem(contraction, analysis.alpha, analysis.beta)
        analysis.certified_step = theorem.largest_step()
        analysis.spectral_radius = 1 - theorem.gap(analysis.certified_step)

    step = simulate(graph, sites, raw, max_rounds=1, tol=0.0)[1].step_size
    assert isinstance(step, float)
    hessians = [objective.hessian(bench.optimum) for objective in bench.objectives]
    analysis.automatic_step = step
    analysis.predicted_rate = linearised_rate(weights, contraction, hessians, step)
    simulator, result = simulate(graph, sites, settings, precondition="auto", max_rounds=1, tol=0.0)
    tuning = simulator.progress_log.snapshots(result.id)[0].state.step.tuning
    analysis.preconditioned_step = tuning.step_size
    analysis.preconditioned_rate = math.exp(-tuning.rate)
    is_rooted = tuning.weights or settings.weights == "rooted"
    analysis.weights = "rooted" if is_rooted else "given" if isinstance(settings.weights, GivenWeights) else "uniform"
    analysis.root = graph.names[central_agent(graph)] if tuning.weights else None
    return analysis


def _add_given_curvature(analysis: TheoremFindings, bench: Workbench, alpha: float | None, beta: float | None) -> None:
    """Add the user's alpha and beta, unless the Hessians at the start or the optimum refute them."""
    analysis.alpha = alpha
    analysis.beta = beta
    analysis.needed = [name for name, value in (("alpha", alpha), ("beta", beta)) if value is None]
    if not all(0 < value < math.inf for value in (alpha, beta) if value is not None):
        raise InputError("--alpha and --beta must be positive.")
    for name, objective in zip(analysis.agents, bench.objectives, strict=True):
        values = np.linalg.eigvalsh([objective.hessian(point) for point in (bench.origin, bench.optimum)])
        if alpha and values.min() < alpha * (1 - _SLACK):
            raise InputError(f"--alpha {alpha:g} is too large: agent {name} has a curvature of {values.min():.6g}.")
        if beta and values.max() > beta * (1 + _SLACK):
            raise InputError(f"--beta {beta:g} is too small: agent {name} has a curvature of {values.max():.6g}.")


def _add_curvature(analysis: TheoremFindings, bench: Workbench, settings: Settings) -> None:
    """Add alpha and beta, from the sites' Hessians at 0, or else the assumptions that fail.

    Far out, the intercept's curvature fades to 0 unless the loss is quadratic.
    """
    origin = np.zeros(len(bench.optimum))
    spectra = np.array([np.linalg.eigvalsh(objective.hessian(origin)) for objective in bench.objectives])
    failed = analysis.failed_assumptions
    model = settings.family_model
    if not model.has_greatest_curvature_at_zero:
        failed.append(f"Assumption 2(i): the {settings.family} gradient has no global Lipschitz constant.")
    else:
        analysis.beta = spectra.max().item()
    analysis.alpha = 0.0
    flat = [name for name, values in zip(analysis.agents, spectra, strict=True) if values[0] <= 1e-14 * values[-1]]
    if not model.is_quadratic:
        failed.append(
            f"Assumption 2(ii): the {settings.family} loss flattens far out and the intercept has no penalty, so no "
            "f_i is globally strongly convex. The theorem covers a quadratic loss."
        )
    elif flat:
        failed.append(
            f"Assumption 2(ii): f_i is not strongly convex at {listed(flat)}. A penalty (--l2) would make it so."
        )
    else:
        analysis.alpha = spectra.min().item()


def linearised_rate(weights: Weights, contraction: Contraction, hessians: list[Array], step: float) -> float:
    """Return the spectral radius of Eq. (1) near the optimum, where the y_i sum to the gradients."""
    n = len(hessians)
    p = len(hessians[0])
    if 2 * n * p > _LINEARISED_SIZE:
        slowest = 1 - step * contraction.overlap * np.linalg.eigvalsh(np.sum(hessians, axis=0))[0].item()
        return max(float(slowest), contraction.sigma_a, contraction.sigma_b)
    identity = np.eye(n * p)
    a, b = (np.kron(matrix, np.eye(p)) for matrix in weights)
    h = np.einsum("ij,ikl->ikjl", np.eye(n), hessians).reshape(n * p, n * p)
    # In terms of s = y - Hx, whose sum stays 0. Projecting that sum out removes the p eigenvalues at 1.
    x_rows = np.hstack([a - step * h, -step * identity])
    s_rows = (b - identity) @ h @ x_rows + np.hstack([0 * identity, b - np.kron(contraction.b_infinity, np.eye(p))])
    return float(abs(np.linalg.eigvals(np.vstack([x_rows, s_rows]))).max())
