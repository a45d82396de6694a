"""The plots of results, as plain descriptions that Plotly draws in the report and in the dashboard."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from html import escape
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import printable
from abnet.stats.results.contrast import Contrast
from abnet.stats.results.curves import Curve, drawn_as_curves
from abnet.stats.results.fields import Cell, ResultFields
from abnet.stats.results.survival_summary import curves_of

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
"""Okabe and Ito's, which most readers can tell apart."""
_GREY = {"color": "#999", "width": 1, "dash": "dot"}
_MOST_TERMS = 40
_MOST_TICKS = 9
_LABEL_CHARS = 32


class Figure(NamedTuple):
    caption: str
    data: list[dict[str, Any]]
    layout: dict[str, Any]


def _text(name: str) -> str:
    """Return a user's text so that Plotly, which knows some HTML tags, shows it as it is."""
    return escape(printable(name), quote=False)


def _lines(name: str) -> list[str]:
    """Return a label in lines that leave room for the plot."""
    return list(map(_text, textwrap.wrap(printable(name), _LABEL_CHARS)))


def _log_axis(title: str, values: Array) -> dict[str, Any]:
    """Return an axis whose every tick has its whole number. Plotly's own would mark 0.2 and 20 alike, as 2."""
    low = values.min().item()
    high = values.max().item()
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for digits in (np.arange(1, 10, 0.1), (1, 1.2, 1.5, 2, 3, 4, 5, 6, 8), (1, 2, 5), (1, 3), (1,)):
        ticks = [float(f"{digit:.1f}e{power}") for power in decades for digit in digits]
        ticks = [tick for tick in ticks if low / 1.05 <= tick <= high * 1.05]
        if len(ticks) <= _MOST_TICKS:
            break
    ticks = ticks[:: len(ticks) // (_MOST_TICKS + 1) + 1]
    if len(ticks) < 3:
        return _titled(title, type="log", minorloglabels="complete")
    return _titled(title, type="log", tickvals=ticks, ticktext=[f"{tick:g}" for tick in ticks])


def _layout(x: dict[str, Any], y: dict[str, Any], **more: Any) -> dict[str, Any]:
    axis = {"showline": True, "zeroline": False, "gridcolor": "#8882", "ticks": "outside", "automargin": True}
    frame = {"margin": {"l": 60, "r": 15, "t": 10, "b": 60}, "height": 330, "showlegend": False}
    colours = {"paper_bgcolor": "#0000", "plot_bgcolor": "#0000"}
    return {"xaxis": axis | x, "yaxis": axis | y, **frame, **colours, **more}


def _titled(title: str, **more: Any) -> dict[str, Any]:
    return {"title": {"text": _text(title)}, **more}


def _marks(x: Sequence[Any], y: Sequence[Any], mode: str = "markers", **more: Any) -> dict[str, Any]:
    return {"x": list(x), "y": list(y), "mode": mode, "marker": {"color": _COLOURS[0], "size": 8}, **more}


def forest_figures(result: ResultFields, ratio: str | None) -> list[Figure]:
    """Return a plot of the estimates and their intervals, less intercepts and curves. `ratio` gives a log axis."""
    of_curves = drawn_as_curves(result)
    intervals = result.intervals or {}
    names = [name for name in intervals if name.split("/")[-1] != "intercept" and name not in of_curves][:_MOST_TERMS]
    if not (names and result.coefficients):
        return []
    values = np.array([[result.coefficients[name], *intervals[name]] for name in names])
    middle, lower, upper = (np.exp(values.clip(-30, 30)) if ratio else values).T
    bars = {"array": (upper - middle).tolist(), "arrayminus": (middle - lower).tolist(), "color": _COLOURS[0]}
    rows = list(range(len(names)))
    ends = [len(names) - 0.5, -0.5]
    none = {"x": [1 if ratio else 0] * 2, "y": ends, "mode": "lines", "line": _GREY}
    x = _log_axis(ratio, np.r_[lower, upper, 1]) if ratio else _titled("estimate")
    labels = list(map(_lines, names))
    y = {"tickvals": rows, "ticktext": list(map("<br>".join, labels)), "range": ends, "showgrid": False}
    height = 90 + (14 + 16 * max(map(len, labels))) * len(names)
    caption = f"Each {ratio or 'estimate'} with its 95% interval."
    return [Figure(caption, [none, _marks(middle.tolist(), rows, error_x=bars)], _layout(x, y, height=height))]


def curve_figure(curve: Curve, ratio: str | None) -> Figure:
    first = next(iter(curve.lines.values()))
    if len(curve.lines) > 1:  # The legend names the levels.
        numbers = ({n: v for n, v in row.items() if not isinstance(v, str)} for row in (first.at, first.versus))
        first = first.model_copy(update=dict(zip(("at", "versus"), numbers, strict=True)))
    caption = f"The {ratio or 'difference'} by {curve.term.name}, {first.comparison}, with its 95% interval."
    return contrast_figure(curve.lines, ratio, printable(caption))


def contrast_figure(contrasts: Mapping[str, Contrast], ratio: str | None, caption: str) -> Figure:
    """Return a plot of some contrasts along one column: a line with its band, or for a category points with bars."""
    lines: dict[str, list[dict[str, Cell]]] = {}
    for label, contrast in contrasts.items():
        for record in contrast.records:
            lines.setdefault(", ".join(filter(None, [label, str(record.get("class", ""))])), []).append(record)
    data: list[dict[str, Any]] = []
    everything = [np.ones(1)]
    for (label, records), colour in zip(lines.items(), cycle(_COLOURS)):
        x = [_text(record["value"]) if isinstance(record["value"], str) else record["value"] for record in records]
        shown = np.array([[record[field] for record in records] for field in ("lower", "upper", "estimate")], float)
        shown = np.exp(shown.clip(-30, 30)) if ratio else shown
        everything.append(shown.ravel())
        data += _band(x, shown, colour, "<br>".join(_lines(label)))
    none = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": int(bool(ratio)), "y1": int(bool(ratio))}
    x_axis = _titled(contrast.along or "", type="category" if isinstance(x[0], str) else "linear")
    y_axis = _log_axis(ratio, np.concatenate(everything)) if ratio else _titled("difference")
    legend = {"showlegend": len(lines) > 1, "legend": {"traceorder": "normal"}}
    return Figure(caption, data, _layout(x_axis, y_axis, shapes=[none | {"line": _GREY}], **legend))


def _band(x: list[Any], shown: Array, colour: str, name: str) -> list[dict[str, Any]]:
    lower, upper, middle = shown
    if isinstance(x[0], str):
        bars = {"array": (upper - middle).tolist(), "arrayminus": (middle - lower).tolist(), "color": colour}
        return [_marks(x, middle.tolist(), error_y=bars, name=name) | {"marker": {"color": colour, "size": 8}}]
    edge = {"x": x, "mode": "lines", "line": {"width": 0}, "showlegend": False}
    return [
        edge | {"y": lower.tolist()},
        edge | {"y": upper.tolist(), "fill": "tonexty", "fillcolor": _faint(colour)},
        {"x": x, "y": middle.tolist(), "mode": "lines", "line": {"color": colour}, "name": name},
    ]


def path_figure(path: list[dict[str, Cell]]) -> Figure:
    l1, deviance, errors = ([record[name] for record in path] for name in ("l1", "deviance", "std_error"))
    marks = _marks(l1, deviance, error_y={"array": errors, "color": "#999", "thickness": 1})
    x = _log_axis("L1 penalty", np.array(l1)) if all(l1) else _titled("L1 penalty")
    layout = _layout(x, _titled("held-out deviance"))
    return Figure("The held-out deviance at each penalty, with its standard error.", [marks], layout)


def survival_figure(table: list[dict[str, Cell]], time: str) -> Figure:
    data = []
    for (name, curve), colour in zip(curves_of(table).items(), cycle(_COLOURS)):
        steps = {"x": [0, *(record["time"] for record in curve)], "mode": "lines", "showlegend": False}
        lower, upper, middle = ([1, *(record[field] for record in curve)] for field in ("lower", "upper", "survival"))
        unseen = {"shape": "hv", "width": 0}
        data.append(steps | {"y": lower, "line": unseen})
        data.append(steps | {"y": upper, "line": unseen, "fill": "tonexty", "fillcolor": _faint(colour)})
        legend = {"name": "<br>".join(_lines(name)), "showlegend": True}
        data.append(steps | {"y": middle, "line": {"shape": "hv", "color": colour}} | legend)
    layout = _layout(_titled(time, rangemode="tozero"), _titled("survival", range=[0, 1.02]), showlegend=True)
    return Figure("Kaplan-Meier curves with their 95% intervals.", data, layout | {"legend": {"traceorder": "normal"}})


def _faint(colour: str) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red}, {green}, {blue}, 0.15)"


def calibration_figure(calibration: list[dict[str, Cell]]) -> Figure:
    predicted, observed = ([float(record[name] or 0) for record in calibration] for name in ("predicted", "observed"))
    ends = [min(*predicted, *observed), max(*predicted, *observed)]
    data = [{"x": ends, "y": ends, "mode": "lines", "line": _GREY}, _marks(predicted, observed, "lines+markers")]
    caption = "Calibration: the observed mean against the predicted, by tenths of the prediction."
    return Figure(caption, data, _layout(_titled("predicted"), _titled("observed")))


def roc_figure(calibration: list[dict[str, Cell]]) -> Figure:
    """Return the ROC curve through the tenths of the prediction, which is all that leaves the sites of it."""
    rows, observed = np.array([[record["n"], record["observed"]] for record in reversed(calibration)], float).T
    events, others = (np.cumsum([0, *(rows * share)]) for share in (observed, 1 - observed))
    curve = _marks((others / others[-1]).tolist(), (events / events[-1]).tolist(), "lines+markers")
    data = [{"x": [0, 1], "y": [0, 1], "mode": "lines", "line": _GREY}, curve]
    layout = _layout(_titled("1 - specificity"), _titled("sensitivity"))
    return Figure("The ROC curve, with a point at each tenth of the prediction.", data, layout)


def sites_figure(result: ResultFields) -> Figure:
    """Return each site's AUC and calibration slope with their intervals, above those of all sites together."""
    overall: dict[str, Cell] = {"fold": "all sites", **(result.metrics or {})}
    for name, (lower, upper) in (result.intervals or {}).items():
        overall |= {f"{name}_lower": lower, f"{name}_upper": upper}
    records = [*(result.table or ()), overall]
    rows = list(range(len(records)))
    ends = [len(records) - 0.5, -0.5]
    data: list[dict[str, Any]] = []
    for axis, name, ideal in (("x", "auc", 0.5), ("x2", "calibration_slope", 1.0)):
        values = np.array([[record.get(name + end) for record in records] for end in ("", "_lower", "_upper")], float)
        above, below = np.nan_to_num([values[2] - values[0], values[0] - values[1]]).tolist()
        bars = {"array": above, "arrayminus": below, "color": _COLOURS[0]}
        data.append({"x": [ideal] * 2, "y": ends, "mode": "lines", "line": _GREY, "xaxis": axis})
        data.append(_marks([record.get(name) for record in records], rows, error_x=bars, xaxis=axis))
    labels = ["<br>".join(_lines(str(record["fold"]))) for record in records]
    y = {"tickvals": rows, "ticktext": labels, "range": ends, "showgrid": False}
    layout = _layout(_titled("AUC", domain=[0, 0.46]), y, height=90 + 32 * len(records))
    layout["xaxis2"] = layout["xaxis"] | _titled("calibration slope", domain=[0.54, 1])
    return Figure("Each site's AUC and calibration slope, with their 95% intervals.", data, layout)
