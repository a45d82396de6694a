"""The functions that make a variable of the model, each as one entry. `expression.py` has those of plain arithmetic."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, NamedTuple

from abnet.base import limits
from abnet.stats.bases import NaturalSpline, Polynomial, Scale
from abnet.stats.formula.tree import Variable

ArgumentKind = Literal["column", "amount", "level", "levels", "count", "numbers", "truth"]
"""What the parser takes for an argument. A column may be a category of one, and a level may be its position."""


class Function(NamedTuple):
    """A function's arguments under R's names, and how it turns them into a variable."""

    arguments: dict[str, ArgumentKind]
    build: Callable[[dict[str, Any]], Variable]
    """It gets the arguments that were given, and raises ValueError to refuse them."""
    required: int = 1


def _factor(given: dict[str, Any]) -> Variable:
    levels = given.get("levels")
    if levels and len(set(levels)) < len(levels):
        raise ValueError("A level is named twice.")
    return replace(given["x"], is_factor=True, levels=levels or given["x"].levels)


def _relevel(given: dict[str, Any]) -> Variable:
    return replace(given["x"], is_factor=True, reference=given["ref"])


def _scale(given: dict[str, Any]) -> Variable:
    centre = None if given.get("center", True) else 0.0
    return replace(given["x"], basis=Scale(centre=centre, spread=None if given.get("scale", True) else 1.0))


def _poly(given: dict[str, Any]) -> Variable:
    degree = given.get("degree", 1)
    if degree > limits.POWER:
        raise ValueError(f"The degree is over the limit of {limits.POWER}.")
    return replace(given["x"], basis=Polynomial(degree=degree, raw=given.get("raw", False)))


def _ns(given: dict[str, Any]) -> Variable:
    knots = tuple(sorted(given["knots"])) if "knots" in given else None
    df = given.get("df", 1) if knots is None else len(knots) + 1
    if df != given.get("df", df) or df > limits.SPLINE_COLUMNS:
        raise ValueError(f"df is one more than the number of knots, and at most {limits.SPLINE_COLUMNS}.")
    boundary = tuple(sorted(given["Boundary.knots"])) if "Boundary.knots" in given else None
    if boundary and len(boundary) != 2:
        raise ValueError("Boundary.knots takes two numbers.")
    spline = NaturalSpline.model_validate({"df": df, "knots": knots, "boundary": boundary})
    if len(set(knots or ())) < len(knots or ()) or (boundary and not spline.has_knots_in_order):
        raise ValueError("The knots must differ, and lie strictly between the two Boundary.knots.")
    return replace(given["x"], basis=spline)


FUNCTIONS = {
    "factor": Function({"x": "column", "levels": "levels"}, _factor),
    "as.factor": Function({"x": "column"}, _factor),
    "C": Function({"x": "column"}, _factor),
    "relevel": Function({"x": "column", "ref": "level"}, _relevel, required=2),
    "scale": Function({"x": "amount", "center": "truth", "scale": "truth"}, _scale),
    "poly": Function({"x": "amount", "degree": "count", "raw": "truth"}, _poly),
    "ns": Function({"x": "amount", "df": "count", "knots": "numbers", "Boundary.knots": "numbers"}, _ns),
}
