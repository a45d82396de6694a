"""The decimal mark comes from the whole column. A cell that disagrees is named, and changes no other."""

import random

import numpy as np
import pytest

import abnet
from abnet.stats.data import bulk
from abnet.stats.data.source import Source
from abnet.stats.data.table import Request

DRAW = np.random.default_rng(0)
THOUSANDTHS = [f"{value:.3f}" for value in DRAW.uniform(1, 12, 300)]
HUNDREDTHS = [f"{value:.2f}" for value in DRAW.uniform(1, 12, 300)]
GRAMS = [str(value) for value in DRAW.integers(1500, 4200, 300)]


def with_commas(cells):
    return [cell.replace(".", ",") for cell in cells]


def written(path, delimiter, **columns):
    rows = [columns, *zip(*columns.values(), strict=True)]
    path.write_text("".join(delimiter.join(f'"{c}"' if delimiter in c else c for c in row) + "\n" for row in rows))
    return path


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("row", [3, 280])
@pytest.mark.parametrize(
    ("usual", "stray"),
    [
        (THOUSANDTHS, "1,02"),
        ([f"{float(cell) * 40:.3f}" for cell in THOUSANDTHS], "250,5"),
        (HUNDREDTHS, "1,125"),
        (HUNDREDTHS, "1,02"),
        (with_commas(HUNDREDTHS), "7.287"),
        (GRAMS, "1.791"),
    ],
)
def test_a_stray_cell_is_named(tmp_path, delimiter, row, usual, stray):
    path = written(tmp_path / "rows", delimiter, x=[*usual[:row], stray, *usual[row + 1 :]], y=HUNDREDTHS)
    with pytest.raises(abnet.InputError, match=f'row {row + 2}, column "x": "{stray}"'):
        abnet.fit(path, formula="y ~ x", family="linear")


@pytest.mark.parametrize("usual", [HUNDREDTHS, GRAMS])
def test_a_text_cell_among_numbers_with_a_type_is_judged_by_them(usual):
    cells = ["1.791", "2,5" if usual is HUNDREDTHS else "2500", *map(float, usual[2:])]
    with pytest.raises(abnet.InputError, match=r'row 1, column "x": "1.791"'):
        abnet.fit([{"x": cells, "y": list(range(300))}], formula="y ~ x", family="linear")


@pytest.mark.parametrize("decimal", [None, "."])
def test_columns_may_differ_in_their_mark(tmp_path, decimal):
    path = written(tmp_path / "rows", ",", x=THOUSANDTHS, y=HUNDREDTHS, z=with_commas(HUNDREDTHS))
    table = Source(path).read(Request(decimal=decimal))
    for name, cells in {"x": THOUSANDTHS, "z": HUNDREDTHS}.items():
        assert table.column(name).numbers.tolist() == list(map(float, cells)) and not table.column(name).problem


def random_column(draw, rows):
    forms = [
        lambda: str(draw.randrange(draw.choice([10, 1000, 5000]))),
        lambda: f"{draw.uniform(1, 900):.3f}",
        lambda: f"{draw.uniform(0, 20):.1f}",
        lambda: f"{draw.uniform(1000, 9000):,.2f}",
        lambda: f"{draw.randrange(600, 9000):,}",
    ]
    swaps = [{}, {}, str.maketrans(".,", ",.")]
    cells = []
    rare = draw.choice([0, 0, 1, 2, 60])
    for count in (rare, rows - rare):
        form, swap = draw.choice(forms), draw.choice(swaps)
        cells += [form().translate(swap) for _ in range(count)]
    return cells


def reading(path):
    table = Source(path).read(Request())
    columns = table.columns.values()
    is_refused = [bool(column.problem or column.texts) for column in columns]
    values = [None if refused else sorted(c.numbers) for c, refused in zip(columns, is_refused, strict=True)]
    return values, len(table.warnings)


@pytest.mark.parametrize("large_bytes", [0, 10**9])
def test_the_order_of_the_rows_does_not_change_how_a_file_is_read(tmp_path, monkeypatch, large_bytes):
    monkeypatch.setattr(bulk, "LARGE_BYTES", large_bytes)
    monkeypatch.setattr(bulk, "CHUNK_CHARS", 1000)
    monkeypatch.setattr("abnet.stats.data.delimited.CHUNK_CHARS", 1000)
    monkeypatch.setattr("abnet.stats.data.delimited._SMALL_CHUNK", 200)
    for seed in range(250):
        draw = random.Random(seed)
        delimiter = draw.choice(",;\t")
        columns = {name: random_column(draw, 270) for name in "xy"}
        readings = []
        for order in (range(270), range(269, -1, -1), draw.sample(range(270), 270)):
            reordered = {name: [cells[row] for row in order] for name, cells in columns.items()}
            readings.append(reading(written(tmp_path / "rows", delimiter, **reordered)))
        assert readings[0] == readings[1] == readings[2], f"seed {seed}"
