"""What statistics packages and spreadsheets export, and what declared types mean. One table gives one result."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from scipy import sparse

import abnet

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
USED = ["age", "gravity", "smoker"]


def ward(seed=0, rows=40):
    random = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "age": random.integers(20, 80, rows),
            "gravity": random.integers(1001, 1040, rows) / 1000,
            "smoker": random.choice(["no", "yes"], rows),
            "days": random.poisson(6, rows),
        }
    )
    return table.assign(gravity=table["gravity"].mask(table.index == random.integers(3, rows)))


def fit(site, **settings):
    result = abnet.fit(site, **{"target": "days", "family": "linear", "agents": 2, "step_size": 0.3, **settings})
    assert result.status == "converged"
    return result.rows, result.coefficients


def saved(folder, content):
    (folder / "site").write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / "site"


def zipped(content, **more):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, part in {"export/ward.csv": content, "__MACOSX/._ward.csv": "x", **more}.items():
            archive.writestr(name, part)
    return buffer.getvalue()


def r_table(table, separator, missing="NA"):
    def line(cells):
        return separator.join(f'"{c}"' if isinstance(c, str) else missing if c != c else str(c) for c in cells) + "\n"

    return line(table) + "".join(line([str(i + 1), *row]) for i, *row in table.itertuples())


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        for row in (list(table), *table.astype(object).where(table.notna(), None).to_numpy().tolist()):
            sheet.append(row)
        sheet.sheet_state = "hidden" if name == "hidden" else "visible"
    return book


def as_bytes(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def by_readstat(write, table, folder, **options):
    write(table, folder / "site", **options)
    return folder / "site"


def with_decimals(table):
    cells = [None if value != value else Decimal(f"{value:.3f}") for value in table["gravity"]]
    return pa.Table.from_pandas(table).set_column(1, "gravity", pa.array(cells, pa.decimal128(6, 3)))


CODEBOOK = pd.DataFrame({"variable": ["age", "days"], "meaning": ["Age", "Days in hospital"]})
TEXTS = {
    "csv": lambda t: t.to_csv(index=False),
    "dots": lambda t: t.to_csv(index=False, na_rep="."),
    "stata's letters": lambda t: t.to_csv(index=False, na_rep=".a"),
    "sheet errors": lambda t: t.to_csv(index=False, na_rep="#DIV/0!"),
    "r default": lambda t: r_table(t, " "),
    "r tabs": lambda t: r_table(t.assign(note=np.nan), "\t", ""),
    "metadata": lambda t: "Study,Audit,,\nOutcome,days,,\n,,,\n" + t.to_csv(index=False),
    "wide metadata": lambda t: "Study,Audit,Rows,40\nOutcome,days,Site,north\n\n" + t.to_csv(index=False),
    "zip": lambda t: zipped(t.to_csv(index=False)),
    "bz2": lambda t: bz2.compress(t.to_csv(index=False).encode()),
    "xz": lambda t: lzma.compress(t.to_csv(index=False).encode()),
    "workbook": lambda t: as_bytes(workbook(hidden=t.assign(days=1), codebook=CODEBOOK, data=t).save),
    "zipped workbook": lambda t: zipped(as_bytes(workbook(data=t).save)),
    "parquet": lambda t: as_bytes(t.to_parquet),
    "parquet decimals": lambda t: as_bytes(lambda file: pq.write_table(with_decimals(t), file)),
}
FORMS = {name: lambda t, folder, write=write: saved(folder, write(t)) for name, write in TEXTS.items()} | {
    "sav": lambda t, folder: by_readstat(pyreadstat.write_sav, t, folder),
    "dta": lambda t, folder: by_readstat(pyreadstat.write_dta, t, folder),
    "xpt": lambda t, folder: by_readstat(pyreadstat.write_xport, t, folder),
    "nullable pandas": lambda t, _: t.convert_dtypes(),
    "arrow-backed pandas": lambda t, _: t.convert_dtypes(dtype_backend="pyarrow"),
    "object pandas": lambda t, _: t.astype(object),
    "polars": lambda t, _: pl.from_pandas(t),
    "lazy polars": lambda t, _: pl.from_pandas(t).lazy().cast({"smoker": pl.Categorical}),
    "polars decimals": lambda t, _: pl.from_arrow(with_decimals(t)),
    "arrow": lambda t, _: pa.Table.from_pandas(t),
    "masked": lambda t, _: [{**t, "gravity": np.ma.array(t["gravity"].fillna(9.0), mask=t["gravity"].isna())}],
}


@pytest.mark.parametrize("form", FORMS)
def test_one_table_gives_one_result_in_every_form(form, tmp_path):
    for seed in range(3):
        assert fit(FORMS[form](ward(seed), tmp_path), features=USED) == fit(ward(seed))


UNUSED = ["1,3", "0,5", "1.234", "12:30", "a;b", "x|y", "Total", "", "NA", '5" wide', "two\nlines", "7", "é", "a\tb"]


@pytest.mark.parametrize("seed", range(60))
def test_an_unused_column_changes_nothing(seed, tmp_path):
    random, table = np.random.default_rng(seed), ward(seed)
    options = {"index": False, **[{}, {"sep": "\t"}, {"sep": ";", "decimal": ","}][seed % 3]}

    def outcome(table):
        is_book = seed % 7 == 0
        content = as_bytes(workbook(data=table).save) if is_book else table.to_csv(**options)
        try:
            return fit(saved(tmp_path, content), features=USED)
        except abnet.InputError as error:
            return str(error).partition("column")[2]

    expected = outcome(table)
    for name in random.choice(["notes", "2020", "a;b", "", "q, r"], random.integers(1, 4), replace=False):
        cells = random.choice(random.choice(UNUSED, random.integers(1, 4)), len(table))
        table.insert(random.integers(table.shape[1] + 1), str(name), cells)
    assert outcome(table) == expected


def test_typed_numbers_ignore_the_decimal_mark(tmp_path):
    for form in ("parquet decimals", "workbook", "object pandas", "polars decimals"):
        assert fit(FORMS[form](ward(), tmp_path), decimal=",") == fit(ward())


@pytest.mark.parametrize("levels", [[3, 1, 2], ["low", "mid", "high"], ["aa", "AA", "Aa"], ["NA", "EU", "AS"]])
def test_a_declared_category_keeps_its_levels_and_their_order(levels, tmp_path):
    table = ward().assign(smoker=pd.Categorical.from_codes(np.arange(40) * 7 // 3 % 3, levels))
    rows, expected = fit(table)
    assert (rows, list(expected)[3:]) == (39, [f"smoker[{level}]" for level in levels[1:]])
    coded = table.assign(smoker=table["smoker"].cat.codes.astype(float))
    labels = {"variable_value_labels": {"smoker": dict(enumerate(map(str, levels)))}}
    forms = [
        pa.Table.from_pandas(table),
        pl.from_pandas(table.astype({"smoker": str})).cast({"smoker": pl.Enum(list(map(str, levels)))}),
        by_readstat(pyreadstat.write_sav, coded, tmp_path, **labels),
    ]
    assert [fit(form)[1] for form in forms] == [expected] * 3
    assert list(fit(saved(tmp_path, as_bytes(table.to_parquet)))[1])[3:] == list(expected)[3:] or levels[0] == 3


def test_a_declared_order_picks_the_event_unless_the_sites_differ():
    table = ward().assign(
        smoker=lambda t: pd.Categorical(t["smoker"].map({"no": "well", "yes": "ill"}), ["well", "ill"])
    )
    assert abnet.fit(table, target="smoker", agents=2).design.positive == ["ill"]
    other = table.assign(smoker=table["smoker"].cat.reorder_categories(["ill", "well"]))
    assert "do not declare one order" in abnet.fit([table, other], target="smoker").warnings[0]


def test_missing_codes_of_spss_and_the_extra_that_reads_it(tmp_path, monkeypatch):
    path = by_readstat(pyreadstat.write_sav, ward().fillna(-99), tmp_path, missing_ranges={"gravity": [-99]})
    assert fit(path) == fit(ward())
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(abnet.InputError, match=r"SPSS.*abnet\[readstat\]"):
        fit(path)


def test_matrices():
    random = np.random.default_rng(0)
    x, y = random.poisson(0.7, (60, 3)).astype(float), random.random(60) < 0.5
    dense = abnet.fit((x, y.astype(int)), agents=2, family="poisson")
    for site in ((sparse.csc_array(x), y), (x, y[:, None]), (sparse.csr_matrix(x), pd.DataFrame({"z": y}))):
        result = abnet.fit(site, agents=2, family="poisson")
        assert result.coefficients == pytest.approx(dense.coefficients, rel=1e-9)
        for rows in (x, sparse.csr_array(x)):
            assert abnet.predict(result, rows) == pytest.approx(abnet.predict(dense, x))
        with pytest.raises(abnet.InputError, match="4 columns, but the model was fitted to 3"):
            abnet.predict(result, np.column_stack([x, y]))
    assert abnet.fit((np.ma.masked_equal(x, 3), y)).rows == (x != 3).all(axis=1).sum() < 60
    assert list(fit(ward(), features="age")[1]) == ["intercept", "age"]


def test_booleans_and_zeros_and_ones_score_alike():
    flags = ward().assign(smoker=lambda t: t["smoker"] == "yes").dropna()
    numbers = flags.astype({"smoker": int})
    scores = [
        abnet.predict(abnet.fit(a, target="days", family="linear"), b)
        for a in (flags, numbers)
        for b in (flags, numbers)
    ]
    assert np.array(scores) == pytest.approx(np.array([scores[0]] * 4))


def test_a_sheet_can_be_named_and_a_far_cell_costs_nothing(tmp_path):
    book = workbook(hidden=ward(1), data=ward(), notes=CODEBOOK)
    book["notes"]["XFD1048576"] = "stray"
    path = saved(tmp_path, as_bytes(book.save))
    assert (fit(path), fit(path, sheet="Hidden")) == (fit(ward()), fit(ward(1)))
    for sheet, cause in (("notes", "column XFD and row 1048576"), ("dtaa", 'Did you mean "data"')):
        with pytest.raises(abnet.InputError, match=cause):
            fit(path, sheet=sheet)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: gzip.compress(b"a,days\n") + gzip.compress(b"1,1\n" * 2**22) * 1100, "limit for one file is 16 GiB"),
        (lambda: bz2.compress(b"1,1\n" * 2**20) * 200, "500 times its size"),
        (lambda: "1," * 15_000_000 + "days\n", "limit of 20,000"),
        (lambda: "a,days\n1,2\n3,4\n" + "1," * 15_000_000 + "1\n", "limit of 20,000"),
        (lambda: 'a,days\n"' + "x" * 200_000 + '",1\n', "limit of 131,072"),
        (lambda: zipped("a,days", other="b"), "archive of 2 files"),
    ],
)
def test_a_limit_is_named(tmp_path, content, cause):
    with pytest.raises(abnet.InputError, match=cause):
        fit(saved(tmp_path, content()))
