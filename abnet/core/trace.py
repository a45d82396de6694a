"""The trace of a run: every agent's x and y, round by round."""

import csv
import html
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from pydantic import Field

from abnet.base import limits
from abnet.base.records import Record, as_frame
from abnet.base.text import as_csv_text

_COLUMNS = ("round", "agent", "coordinate", "x", "y")
_DRAWN = 3
"""A figure has room for this many coordinates, beside the norms."""


def last_traced_round(every: int, agents: int, dimension: int) -> int:
    """Return the last round that a trace of every so many rounds has room for."""
    return every * (limits.TRACE_VALUES // (2 * agents * dimension) - 1)


class Trace(Record):
    """Every agent's x and y at some rounds, on the scale of an agent's `/v1/state`."""

    rounds: list[int] = []
    agents: list[str]
    coordinates: list[str] = Field(description="Their names.")
    x: list[list[list[float]]] = Field([], description="By round, agent and coordinate.")
    y: list[list[list[float]]] = Field([], description="Likewise.")
    answer: list[float] | None = Field(None, description="The run's, on the same scale, once it has converged.")

    def __repr__(self) -> str:
        return (
            f"<Trace of {len(self.rounds)} rounds, {len(self.agents)} agents and {len(self.coordinates)} coordinates>"
        )

    def _records(self) -> Iterator[tuple[int, str, str, float, float]]:
        for round, xs, ys in zip(self.rounds, self.x, self.y, strict=True):
            for agent, x, y in zip(self.agents, xs, ys, strict=True):
                for j, coordinate in enumerate(self.coordinates):
                    yield round, agent, coordinate, x[j], y[j]

    def to_frame(self) -> Any:
        """Return a pandas frame with the columns round, agent, coordinate, x and y."""
        return as_frame(list(self._records()), columns=list(_COLUMNS))

    def to_csv(self, file: str | Path | TextIO) -> None:
        """Write those columns to a path or an open file."""
        if isinstance(file, str | Path):
            with open(file, "w", newline="", encoding="utf-8") as opened:
                self.to_csv(opened)
            return
        as_text = {name: as_csv_text(name) for name in (*self.agents, *self.coordinates)}
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(_COLUMNS)
        writer.writerows((k, as_text[agent], as_text[name], x, y) for k, agent, name, x, y in self._records())

    def figure(self) -> Any:
        """Return a Plotly figure of the first coordinates of x and y, and of their distances from the answer and 0."""
        from plotly.colors import qualitative
        from plotly.subplots import make_subplots

        shape = len(self.rounds), len(self.agents), len(self.coordinates)
        x = np.reshape(self.x, shape)
        y = np.reshape(self.y, shape)
        names = list(map(html.escape, self.coordinates[:_DRAWN]))
        centre = x.mean(axis=1, keepdims=True) if self.answer is None else self.answer
        distance = f"distance to the {'mean' if self.answer is None else 'answer'}"
        titles = [*(f"x: {name}" for name in names), distance, *(f"y: {name}" for name in names), "norm of y"]
        last = len(names) + 1
        figure = make_subplots(2, last, shared_xaxes=True, subplot_titles=titles, vertical_spacing=0.12)
        for row, (values, goal) in enumerate(((x, centre), (y, 0.0)), 1):
            panels = np.dstack([values[:, :, :_DRAWN], np.linalg.norm(values - goal, axis=2)])
            for i, column in np.ndindex(panels.shape[1:]):
                line = {"color": qualitative.D3[i % len(qualitative.D3)], "width": 1.5}
                legend = {"name": html.escape(self.agents[i]), "legendgroup": i, "showlegend": row + column == 1}
                curve = {"x": self.rounds, "y": panels[:, i, column], "mode": "lines", "line": line}
                figure.add_scatter(**curve, **legend, row=row, col=column + 1)
        for column, value in enumerate((self.answer or [])[:_DRAWN], 1):
            figure.add_hline(value, row=1, col=column, line={"dash": "dot", "width": 1})
        figure.update_yaxes(type="log", exponentformat="power", col=last)
        figure.update_xaxes(title="round", row=2)
        return figure.update_layout(template="plotly_white")
