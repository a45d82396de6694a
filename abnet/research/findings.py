"""What `analyze` finds, and its text."""

from typing import Literal

from abnet.base.errors import printable
from abnet.base.records import Record
from abnet.stats.results.display import aligned


class TheoremFindings(Record):
    """Steps and rates are for Eq. (1) on the raw columns, except for the last two. A rate is a factor per round."""

    format: int = 1
    agents: list[str]
    strongly_connected: bool
    failed_assumptions: list[str] = []
    pi_r: list[float] | None = None
    pi_c: list[float] | None = None
    sigma_A: float | None = None
    sigma_B: float | None = None
    alpha: float | None = None
    beta: float | None = None
    certified_step: float | None = None
    spectral_radius: float | None = None
    automatic_step: float | None = None
    predicted_rate: float | None = None
    preconditioned_step: float | None = None
    preconditioned_rate: float | None = None
    weights: Literal["uniform", "rooted", "given"] | None = None
    """Those of the last two."""
    root: str | None = None
    needed: list[str] = []
    """Which of alpha and beta must be given, as they cannot be worked out for an objective."""

    def __str__(self) -> str:
        return _text(self)


def _figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.6g}"


def _rate(value: float | None) -> str:
    return f"1 - {1 - value:.2e}" if value is not None and 0.9999 < value <= 1 else _figure(value)


def _text(found: TheoremFindings) -> str:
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
    if found.needed:
        flags = " and ".join(f"--{name}" for name in found.needed)
        parts.append(
            f"To certify a step, Theorem 1 needs {flags}. Every f_i must be alpha-strongly convex, with a "
            "beta-Lipschitz gradient. That is about all points, so abnet cannot measure it of an objective."
        )
    if found.failed_assumptions:
        parts.append("\n".join(["Theorem 1 certifies nothing here.", *map(printable, found.failed_assumptions)]))
    return "\n\n".join(parts)
