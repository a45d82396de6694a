"""Files that are cut, garbled or far larger inside than out."""

import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

import abnet
from abnet.stats.data.labelled import format_name
from abnet.stats.data.source import Source
from abnet.stats.data.table import Request
from tests.support.studies import trial

TABLE = trial(60)[["cost", "age", "dose"]]


def fit(path):
    return abnet.fit(path, formula="cost ~ age", family="linear", algorithm="newton")


@pytest.mark.parametrize("version", [5, 8])
def test_a_cut_or_several_member_transport_file_is_refused(version, tmp_path):
    path = tmp_path / "site.xpt"
    pyreadstat.write_xport(TABLE, path, file_format_version=version)
    whole = path.read_bytes()
    assert fit(path).rows == 60
    damaged = {whole[:-100]: "no multiple of 80", whole[:-160]: "inside a row", whole + whole[240:]: "2 members"}
    for content, cause in damaged.items():
        path.write_bytes(content)
        with pytest.raises(abnet.InputError, match=cause):
            fit(path)


def test_a_garbled_column_is_refused_only_if_it_is_used(tmp_path):
    pyreadstat.write_sav(TABLE.assign(dose=3e-310), tmp_path / "site.sav")
    assert fit(tmp_path / "site.sav").rows == 60
    with pytest.raises(abnet.InputError, match=r'"dose".*garbles'):
        abnet.fit(tmp_path / "site.sav", target="cost", family="linear")


def test_a_sas_format_is_known_without_its_width():
    assert list(map(format_name, ["SEXF8.", "$ward12", "ICD10F4.1", "SEXF"])) == ["SEXF", "$WARD", "ICD10F", "SEXF"]


def ods(path, rows):
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    body = f'<office:body><office:spreadsheet><table:table table:name="a">{rows}</table:table></office:spreadsheet>'
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml", f"<office:document-content {spaces}>{body}</office:body></office:document-content>"
        )
    return path


def ods_row(cells, times=1, across=1):
    def cell(value):
        repeat = f'table:number-columns-repeated="{across}"'
        if isinstance(value, str):
            return f'<table:table-cell {repeat} office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        number = "" if value is None else f'office:value-type="float" office:value="{value}"'
        return f"<table:table-cell {repeat} {number}/>"

    return f'<table:table-row table:number-rows-repeated="{times}">{"".join(map(cell, cells))}</table:table-row>'


def test_repeats_in_an_ods_file_are_counted_before_it_is_loaded(tmp_path):
    table = "".join(map(ods_row, [list(TABLE), *TABLE.to_numpy().tolist()]))
    assert fit(ods(tmp_path / "padded.ods", table + ods_row([None], 1_000_000, 1024))).rows == 60
    for bomb in (
        ods_row([1], 900_000, 500),
        ods_row(["x" * 50_000], 900_000),
        ods_row([None], 10**6) + ods_row([1] * 99),
    ):
        with pytest.raises(abnet.InputError, match="limit of 10,000,000 cells"):
            fit(ods(tmp_path / "bomb.ods", table + bomb))


def test_a_parquet_file_is_judged_by_its_footer(tmp_path):
    part = pa.table({"cost": np.zeros(10**6), "age": np.zeros(10**6)})
    pq.write_table(pa.concat_tables([part] * 10), tmp_path / "bomb.parquet")
    with pytest.raises(abnet.InputError, match="500 times its size"):
        fit(tmp_path / "bomb.parquet")


def test_a_zsav_file_is_judged_by_its_header(tmp_path):
    path = tmp_path / "site.zsav"
    pyreadstat.write_sav(TABLE, path, compress=True)
    assert fit(path).rows == 60
    whole = path.read_bytes()
    path.write_bytes(whole[:80] + (10**9).to_bytes(4, "little") + whole[84:])
    with pytest.raises(abnet.InputError, match="limit"):
        fit(path)


def test_a_huge_penalised_design_is_refused_by_its_size():
    levels = np.arange(2000) % 400
    table = pd.DataFrame({"y": levels % 2, "a": levels, "b": levels[::-1]})
    with pytest.raises(abnet.InputError, match=r"160,000 coefficients.*2\.4 GiB"):
        abnet.fit(table, formula="y ~ factor(a) * factor(b)", l2=1)


@pytest.mark.parametrize("encoding", ["DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY", "PLAIN"])
def test_text_in_parquet_may_have_any_encoding(tmp_path, encoding):
    table = trial(60)[["cost", "arm", "sex"]]
    table.to_parquet(tmp_path / "site", use_dictionary=["sex"], column_encoding={"arm": encoding})
    found, expected = (abnet.fit(site, target="cost", family="linear") for site in (tmp_path / "site", table))
    assert found.coefficients == expected.coefficients


def test_many_rare_flags_in_a_small_parquet_file_are_read(tmp_path):
    flags = {f"f{j}": (np.arange(10**6) % 50_000 == j).astype(np.int64) for j in range(10)}
    pq.write_table(pa.table(flags), tmp_path / "site")
    assert (tmp_path / "site").stat().st_size < 100_000
    assert Source(tmp_path / "site").read(Request()).column("f3").numbers.sum() == 20


def test_a_flipped_bit_is_found_by_the_checksum(tmp_path):
    TABLE.to_parquet(tmp_path / "site", compression=None, write_page_checksum=True, write_statistics=False)
    whole = (tmp_path / "site").read_bytes()
    (tmp_path / "site").write_bytes(whole.replace(TABLE["age"][3].tobytes(), (2 * TABLE["age"][3]).tobytes()))
    with pytest.raises(abnet.InputError, match="is damaged"):
        fit(tmp_path / "site")


@pytest.mark.parametrize("kind", ["date32", "timestamp[ns]", "timestamp[s]"])
def test_dates_beyond_those_of_python_are_skipped_without_pandas(tmp_path, kind):
    stored = pa.array([5, 2**31 - 1, None], "int32") if kind == "date32" else pa.array([5, 10**15 + 1, None])
    pq.write_table(pa.table({"x": [1.0, 2.0, 6.0], "seen": stored.cast(kind)}), tmp_path / "site")
    code = f"import sys; sys.path.insert(0, {str(tmp_path)!r}); import abnet; print(abnet.describe('site').table)"
    (tmp_path / "pandas.py").write_text("raise ImportError")
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert "'mean': 3.0" in done.stdout and "looks like dates" in done.stderr, done.stderr
