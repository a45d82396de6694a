"""Saving a contrast, in the form that the file's name asks for."""

import csv
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from abnet.base.errors import InputError, printable
from abnet.base.text import as_csv_text
from abnet.stats.results.contrast import Contrast
from abnet.stats.results.figures import contrast_figure

_IMAGES = (".png", ".svg", ".pdf")


def save_contrast(contrast: Contrast, out: Path) -> None:
    """Write JSON, CSV, a page or an image. A name with no such ending is a folder, which gets all that apply."""
    suffix = out.suffix.lower()
    if suffix == ".json":
        out.write_text(contrast.model_dump_json(indent=2) + "\n", "utf-8")
    elif suffix == ".csv":
        _write_csv(contrast, out)
    elif suffix not in (".html", *_IMAGES):
        out.mkdir(parents=True, exist_ok=True)
        figures = [".html", *([".png"] if find_spec("matplotlib") else [])] if contrast.along else []
        for ending in (".json", ".csv", *figures):
            save_contrast(contrast, out / f"contrast{ending}")
    elif not contrast.along:
        raise InputError("A figure needs --along, which names the column of its curve.")
    elif suffix == ".html":
        _write_page(contrast, out)
    else:
        _write_image(contrast, out)


def _write_csv(contrast: Contrast, out: Path) -> None:
    rows = [[as_csv_text(cell) if isinstance(cell, str) else cell for cell in row.values()] for row in contrast.records]
    with out.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([list(contrast.records[0]), *rows])


def _write_page(contrast: Contrast, out: Path) -> None:
    from html import escape

    from plotly.graph_objects import Figure

    _, data, layout = contrast_figure({"": contrast}, contrast.ratio_name, "")
    title = {"title": escape(printable(contrast.comparison)), "height": 480, "margin": {"t": 60}}
    Figure(data, layout | title | {"template": "plotly_white"}).write_html(out)


def _write_image(contrast: Contrast, out: Path) -> None:
    if not find_spec("matplotlib"):
        raise InputError(f'An image needs "abnet[figures]". Install that, or write {out.with_suffix(".html")}.')
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context({"text.parse_math": False}):
        figure = Figure((5.6, 4), layout="constrained")
        axes = figure.subplots()
        for name in dict.fromkeys(record.get("class") for record in contrast.records):
            records = [record for record in contrast.records if record.get("class") == name]
            x = np.array([record["value"] for record in records])
            shown = np.array([[record[field] for record in records] for field in ("lower", "upper", "estimate")], float)
            lower, upper, middle = np.exp(shown.clip(-30, 30)) if contrast.ratio_name else shown
            if x.dtype.kind == "U":
                axes.errorbar(x, middle, [middle - lower, upper - middle], fmt="o", label=name)
            else:
                axes.plot(x, middle, label=name)
                axes.fill_between(x, lower, upper, alpha=0.15)
        if contrast.ratio_name:
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_formatter(lambda y, _: f"{y:g}" if f"{y:e}"[0] in "235" else "")
        axes.axhline(int(bool(contrast.ratio_name)), color="grey", linestyle=":")
        axes.set(xlabel=contrast.along, ylabel=contrast.ratio_name or "difference")
        axes.set_title(contrast.comparison, fontsize="medium", wrap=True)
        if name:
            axes.legend(frameon=False)
        figure.savefig(out, dpi=130)
