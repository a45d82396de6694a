"""Files as sites keep them give the clean file's result, or a message that names the cause."""

import gzip
from functools import cache

import pytest

import abnet
from abnet.base import limits
from tests.support.tables import clinic

TABLE = clinic().assign(income=lambda t: t["income"].mask(t.index == 4))


def csv(table=TABLE, **options):
    return table.to_csv(**{"index": False, **options})


def lines(change):
    return "".join(map(change, csv().splitlines()))


def grouped(thousands, decimal):
    swap = str.maketrans(",.", thousands + decimal)
    return TABLE.assign(income=[f"{v:,.2f}".translate(swap) if v == v else "" for v in TABLE["income"]])


FORMS = {
    "byte-order mark": csv().encode("utf-8-sig"),
    "utf-16": csv(sep="\t").encode("utf-16"),
    "utf-16 without a mark": csv().encode("utf-16-be"),
    "gzip": gzip.compress(csv().encode()),
    "decimal commas": csv(sep=";", decimal=","),
    "quoted decimal commas": csv(decimal=","),
    "thousands": csv(grouped(",", ".")),
    "german thousands": csv(grouped(".", ","), sep=";", decimal=","),
    "french thousands": csv(grouped("\u202f", ","), sep=";", decimal=","),
    "carriage returns": csv(lineterminator="\r"),
    "windows lines": csv(lineterminator="\r\n"),
    "titles": "Ward report, 2024\n\nExported by the lab,,,,\n" + csv(),
    "separator hint": "sep=;\n" + csv(sep=";"),
    "blank rows": lines(lambda line: line + "\n\n,,,,\n"),
    "trailing separators": lines(lambda line: line + ",,\n"),
    "index": csv(index=True),
    "saved index": csv(index=True, index_label="Unnamed: 0"),
    "row names": csv(index=True, index_label=False),
    "spaces": lines(lambda line: " " + line.replace(",", " , ") + " \n"),
    "all quoted": csv(quoting=1),
    "case": "".join(line.upper() if i % 3 == 0 else line for i, line in enumerate(csv().splitlines(True))),
    "decomposed accents": csv().replace("è", "e\u0300", 5),
    **{f"missing as {word}": csv(na_rep=word) for word in ("NA", "N/A", "NaN", "null", "?", " na ")},
}


def fit(path, content=None, **settings):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    result = abnet.fit(path, **{"target": "sick", "agents": 2, **settings})
    return [(a.rows, a.rows_dropped) for a in result.agents], {k.casefold(): v for k, v in result.coefficients.items()}


@cache
def clean():
    found = fit(TABLE)
    assert found[0] == [(44, 1), (45, 0)]
    assert list(found[1]) == ["intercept", "age", "income", "dose", "city[genève]", "city[zürich nord]"]
    return found


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_same_bits(tmp_path, form):
    assert fit(tmp_path / "site.csv", FORMS[form]) == clean()


def test_chunk_boundaries_change_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("abnet.stats.data.delimited.CHUNK_CHARS", 300)
    monkeypatch.setattr("abnet.stats.data.delimited._SMALL_CHUNK", 300)
    noted = TABLE.assign(note='two\nlines, "quoted"')
    assert fit(tmp_path / "site.csv", csv(noted), features=["age", "income", "dose", "city"]) == clean()


def test_a_code_page_is_read_with_a_warning_or_can_be_named(tmp_path, cli):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert fit(tmp_path / "site.csv", csv().encode("cp1252")) == clean()
    (tmp_path / "site.csv").write_bytes(csv().replace("Genève", "Łódź").encode("cp1250"))
    done = cli("fit", tmp_path / "site.csv", "--target", "sick", "--simulate", "--encoding", "cp1250")
    assert "city[Łódź]" in done.out


def test_parquet_and_xlsx(tmp_path):
    TABLE.astype({"city": "category"}).to_parquet(tmp_path / "site.parquet")
    TABLE.to_excel(tmp_path / "site.xlsx", startrow=3, startcol=1)
    assert fit(tmp_path / "site.parquet") == fit(tmp_path / "site.xlsx") == clean()


def test_a_file_with_no_header(tmp_path):
    assert fit(tmp_path / "site.csv", csv(header=False), columns=list(TABLE)) == clean()
    assert fit(tmp_path / "site.csv", csv(), columns=list(TABLE)) == clean()
    with pytest.raises(abnet.InputError, match=r"no header.*`columns`"):
        fit(tmp_path / "site.csv", csv(header=False))


def test_an_ambiguous_separator_is_asked_about(tmp_path):
    content = "a;sick\n" + "".join(f"{1 + i % 7}.{i:03};{i % 3 == 0}\n" for i in range(40))
    with pytest.raises(abnet.InputError, match=r'row 2, column "a": "1.000".*decimal="."'):
        fit(tmp_path / "site.csv", content)
    as_decimal, as_thousands = (fit(tmp_path / "site.csv", decimal=mark)[1]["a"] for mark in ".,")
    assert as_decimal == pytest.approx(1000 * as_thousands)


def with_cell(column, value):
    table = TABLE.astype(object)
    table.loc[39, column] = value
    return csv(table)


REFUSED = {
    'site.csv, row 41, column "age": "forty" is not a number': with_cell("age", "forty"),
    'row 41, column "age": "4_0" is not a number': with_cell("age", "4_0"),
    '"unknown" is not a number': csv(
        TABLE.assign(age=TABLE["age"].astype(object).where(TABLE.index % 3 == 0, "unknown"))
    ),
    'row 41, column "dose": "inf" is infinite': with_cell("dose", "inf"),
    "beyond the limit": with_cell("dose", "1e200"),
    "row 92 has 2 cells": csv() + "1,2\n",
    "row 41 has 6 cells": with_cell("city", "Bern@Nord").replace("@", ","),
    "row 41: a quote is never closed": with_cell("city", "@Bern").replace("@", '"'),
    'two columns named "age"': csv().replace("dose", "age"),
    "is empty": "",
    "is not text": bytes(range(256)) * 4,
    "damaged or cut short": gzip.compress(csv().encode())[:-40],
    "not a Parquet file": b"PAR1 and no more",
    "not a workbook": b"PK\x03\x04 and no more",
    "over the limit of 20,000": (",".join(f"c{j}" for j in range(limits.COLUMNS + 1)) + "\n") * 3,
    "row 2 is not a list of index:value pairs": "1 1:1\n-1 2\n1 3:1\n",
    "row 3 gives an index twice": "1 1:1\n-1 2:1\n1 3:1 3:2\n",
    "index over the limit": "1 1:1\n-1 99999999999:1\n",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_broken_file_is_refused_with_its_cause(tmp_path, cause):
    with pytest.raises(abnet.InputError, match=cause):
        fit(tmp_path / "site.csv", REFUSED[cause])


def test_a_huge_file_is_refused_unread(tmp_path):
    with open(tmp_path / "site.csv", "wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(abnet.InputError, match="limit of 16 GiB"):
        fit(tmp_path / "site.csv")


def test_libsvm_width_is_the_widest(tmp_path):
    (tmp_path / "a").write_text("+1 1:1 # a comment\r\n-1 qid:3 2:2\r\n\r\n1\r\n")
    (tmp_path / "b.gz").write_bytes(gzip.compress(b"-1 4:0.5 1:1\n+1 2:1\n"))
    dense = ([[1, 0, 0, 0], [0, 2, 0, 0], [0, 0, 0, 0], [1, 0, 0, 0.5], [0, 1, 0, 0]], [1, 0, 1, 0, 1])
    found = abnet.fit([tmp_path / "a", tmp_path / "b.gz"], l2=1).coefficients
    assert found == pytest.approx(abnet.fit(dense, l2=1).coefficients)


def test_several_codes_for_missing_may_be_one_string():
    table = TABLE.assign(age=[-9, -8, 98, 99, *TABLE["age"][4:]])
    assert abnet.fit(table, formula="sick ~ age", missing="-9, -8").rows == 88
    with pytest.warns(UserWarning, match="as a list"):
        abnet.fit(table, formula="sick ~ age", missing="98,99")


@pytest.mark.parametrize(("event", "other"), [("+", "-"), ("HIV+", "HIV-"), ("+ve", "-ve"), ("+", "\u2212")])
def test_plus_is_the_event(event, other):
    table = TABLE.assign(sick=TABLE["sick"].map({"yes": event, "no": other}))
    assert abnet.fit(table, formula="sick ~ age").design.positive == [event]
