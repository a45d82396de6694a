"""A large file's fast path gives the same table and the same messages as the csv module, on random odd files."""

import dataclasses
import datetime
import random
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from abnet.base.errors import DataError
from abnet.base.sparse import SparseMatrix
from abnet.stats.data import bulk
from abnet.stats.data.cells import cell_text
from abnet.stats.data.source import Source, as_source
from abnet.stats.data.table import Request

ODD_CELLS = [
    *("", " ", "NA", "na", "NaN", "nan", "N/A", "n/a", "null", "?", ".", " NA", "-9", "-9.0", "#DIV/0!", "nan(1)"),
    *("inf", "-Infinity", "1e400", "1e-400", "+3", "1_0", "0x10", "1d3", "1.", ".5", "1e", "-", "007", " 4 ", "\t4"),
    *("1,234", "1.234", "1,5", "1.5", "1 234", "1.234,5", "−2", "７", "12345678901234567890", "TRUE", "Total", "\0"),  # noqa: RUF001
    *(
        "é",
        "\udce9",
        "\ufeff1",
        "a b",
        'a"b',
        '"a"b',
        '"a""b"',
        ' "a"',
        '"1"',
        '""',
        '"NA"',
        '"a\nb"',
        '"a\n\nb\n"',
        '"\n1,2,3,4,5\n"',
        '"a, ""b"";c"',
        "\xa0",
        '"',
    ),
]
ODD_LINES = [
    "",
    " ",
    "{d}{d}{d}{d}",
    '""{d}""{d}""{d}""{d}""',
    "a note",
    "1{d}2{d}3{d}4{d}5{d}6",
    "1{d}2{d}3{d}4{d}5{d}",
    "\x1a",
]


def random_file(seed):
    draw = random.Random(seed)
    delimiter, ending = draw.choice(",,,;;\t| "), draw.choice(["\n", "\n", "\r\n", "\r"])
    mark = draw.choice(".,") if delimiter == ";" else "."
    quote, odd, chance = draw.choice(["", '"']), draw.sample(ODD_CELLS, 4), draw.choice([0, 0.002, 0.01, 0.05])
    usual = [
        lambda: repr(round(draw.gauss(0, 50), draw.choice([1, 2, 17]))).replace(".", mark),
        lambda: str(draw.randrange(5)),
        lambda: draw.choice(["NA", "", "1", "2", "3"]) if delimiter != " " else "NA",
        lambda: quote + draw.choice(["red", "Red", "blue", "2"]) + quote,
    ]
    columns = draw.choices(usual, k=5)
    lines = [delimiter.join(quote + name + quote for name in "abcde")]
    for _ in range(draw.randrange(20, 300)):
        lines.append(delimiter.join(draw.choice(odd) if draw.random() < chance else cell() for cell in columns))
        lines += [draw.choice(ODD_LINES).format(d=delimiter)] if draw.random() < chance / 5 else []
    request = Request(
        wanted=draw.choice([None, frozenset("a"), frozenset("bce")]),
        categorical=frozenset(draw.sample("abcde", draw.randrange(2))),
        missing=draw.choice([None, None, ["-9", "?"], ["NA", "1,5"]]),
    )
    return (ending.join(lines) + draw.choice([ending, ""])).encode(errors="surrogateescape"), request


def plain(value):
    if dataclasses.is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, dict | list | tuple):
        return list(map(plain, value.items() if isinstance(value, dict) else value))
    if isinstance(value, SparseMatrix):
        return plain([value.counts, value.indices, value.values])
    if isinstance(value, DataError):
        return str(value), value.public
    return repr(value.tolist()) if isinstance(value, np.ndarray) else value


def outcome(path, request):
    try:
        return plain(Source(path).read(request))
    except DataError as error:
        return plain(error)


def test_both_paths_agree(tmp_path, monkeypatch, seeds=range(600)):
    monkeypatch.setattr(bulk, "LARGE_BYTES", 0)
    monkeypatch.setattr(bulk, "CHUNK_CHARS", 400)
    monkeypatch.setattr("abnet.stats.data.delimited._SMALL_CHUNK", 60)
    add, taken, path = bulk.BulkReader.add, [], tmp_path / "rows.csv"
    for seed in seeds:
        content, request = random_file(seed)
        path.write_bytes(content)
        monkeypatch.setattr(bulk.BulkReader, "add", lambda *given: taken.append(add(*given)) or taken[-1])
        fast = outcome(path, request)
        monkeypatch.setattr(bulk.BulkReader, "add", lambda *_: False)
        assert fast == outcome(path, request), f"seed {seed}"
    assert sum(taken) > 3 * len(seeds) and not all(taken)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rows", [20, 200_000])
@pytest.mark.parametrize("code", ["99,9", "99.9"])
def test_a_code_for_missing_may_have_a_decimal_comma(tmp_path, rows, code):
    (tmp_path / "rows.csv").write_text("a;b\n" + "1,5;inf\n99,9;-inf\n99,90;1\n2,25;1\n" * (rows // 4))
    numbers = Source(tmp_path / "rows.csv").read(Request(missing=[code])).column("a").numbers
    assert np.array_equal(numbers, np.tile([1.5, np.nan, np.nan, 2.25], rows // 4), equal_nan=True)


@pytest.mark.parametrize(("rows", "loaded"), [(100, "False False"), (200_000, "True False")])
def test_pyarrow_loads_only_for_a_large_file_and_pandas_never(tmp_path, rows, loaded):
    (tmp_path / "rows.csv").write_text("y,x,k\n" + '1,0.5,"a"\n0,NA,"b"\n0,2.5,"a"\n1,3,"b"\n0,1,"b"\n' * (rows // 5))
    code = (
        "import abnet, sys; abnet.fit('rows.csv', target='y'); print('pyarrow' in sys.modules, 'pandas' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-Wignore", "-c", code], cwd=tmp_path, text=True).strip() == loaded


def test_both_paths_agree_on_libsvm(tmp_path, monkeypatch):
    odd = [
        "0x1:2",
        "+1:2",
        "-0:2",
        "1.0:2",
        "1e1:2",
        "7:",
        ":7",
        "7",
        "7:1:2",
        "7:nan",
        "7:1e30",
        "7:a",
        '7:"1"',
        "7:1_0",
    ]
    odd += ["99999999999:1", "1000000:1", "1:1", "07:+.5", "7:1\t8:2", "7:\t1", " ", "7:1e-400", "qid:3", "7:1d3"]
    for seed, pair in enumerate(odd):
        draw = random.Random(seed)
        rows = [f"{i % 2} 1:{draw.random()} 4:{draw.gauss(0, 9):.3e} {pair if i == 20 else ''} 9:1" for i in range(40)]
        (tmp_path / "rows").write_text("\n".join(rows))
        found = []
        for large_bytes in (0, 10**9):
            monkeypatch.setattr(bulk, "LARGE_BYTES", large_bytes)
            found.append(outcome(tmp_path / "rows", Request()))
        assert found[0] == found[1], pair


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow", "parquet", "numpy"])
def test_a_frames_cells_are_judged_once_for_each_distinct_value(library, tmp_path, monkeypatch):
    days = [datetime.date(2020, 1, day) for day in (3, 1, 2, 3)]
    cells = {"text": ["b", "NA", "B", "a"] * 500, "truth": [True, False, False, True] * 500, "day": days * 500}
    cells |= (
        {} if library == "numpy" else {"gaps": ["1.5", None, "2", "x"] * 500, "maybe": [True, None, False, True] * 500}
    )
    pq.write_table(pa.table(cells), tmp_path / "rows")
    arrays = {name: np.array(values, "M8[D]" if name == "day" else None) for name, values in cells.items()}
    makers = {"pandas": pd.DataFrame, "polars": pl.DataFrame, "pyarrow": pa.table}
    data = makers[library](cells) if library in makers else arrays if library == "numpy" else tmp_path / "rows"
    expected, judged = plain(as_source(cells).read(Request()).columns), []
    monkeypatch.setattr("abnet.stats.data.cells.cell_text", lambda cell: judged.append(cell) or cell_text(cell))
    assert plain(as_source(data).read(Request()).columns) == expected and len(judged) < 30
