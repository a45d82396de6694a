"""Separators and rows are found outside quotes, and a stray quote is named."""

import numpy as np
import pandas as pd
import pytest

import abnet
from abnet.stats.data import bulk
from abnet.stats.data.source import Source
from abnet.stats.data.table import Request

TABLE = pd.DataFrame({"x": np.arange(400) / 4, "y": np.arange(400) % 7 + 0.5})


@pytest.fixture(params=[0, 10**9], ids=["in bulk", "by csv"], autouse=True)
def reader(request, monkeypatch):
    monkeypatch.setattr(bulk, "LARGE_BYTES", request.param)
    monkeypatch.setattr("abnet.stats.data.delimited._SMALL_CHUNK", 200)


def with_notes(place, notes):
    table = TABLE.copy()
    table.insert(place, "note", notes)
    return table


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("place", range(3))
@pytest.mark.parametrize("strays", [['"', '"'], ['"tall', "5'10\""], ['"', "seen", "seen", '"']])
def test_stray_quotes_that_would_join_rows_are_named(tmp_path, delimiter, place, strays):
    notes = [*["seen"] * 300, *strays, *["seen"] * (100 - len(strays))]
    text = with_notes(place, notes).to_csv(index=False, sep=delimiter, quoting=3, quotechar="~")
    (tmp_path / "rows").write_text(text)
    with pytest.raises(abnet.InputError, match="row 302: a quote is never closed"):
        Source(tmp_path / "rows").read(Request(wanted=frozenset("xy")))


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("place", range(3))
@pytest.mark.parametrize(
    "note", ["At night.\nFever, cough, pain.\nHome.", "a; b\nc; d", "ok\nred, hot, dry", "a|b\nc|d"]
)
def test_a_note_may_span_lines_and_hold_any_separator(tmp_path, delimiter, place, note):
    with_notes(place, note).to_csv(tmp_path / "rows", index=False, sep=delimiter)
    assert Source(tmp_path / "rows").read(Request()).column("y").numbers.tolist() == TABLE["y"].tolist()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_blank_line_in_a_single_column_is_a_missing_value(tmp_path):
    (tmp_path / "new").write_text("x\n\n1\n\n\n2\n\n")
    predicted = abnet.predict(abnet.fit(TABLE, formula="y ~ x", family="linear"), tmp_path / "new")
    assert np.isnan(predicted).tolist() == [True, False, True, True, False]


def test_a_note_in_the_very_middle_is_not_two_rows(tmp_path):
    with_notes(1, "late\nagain").assign(z=3, w=4)[["w", "x", "note", "y", "z"]].to_csv(tmp_path / "rows", index=False)
    assert Source(tmp_path / "rows").read(Request()).column("y").numbers.tolist() == TABLE["y"].tolist()


def test_the_extra_header_rows_of_qualtrics_are_no_people(tmp_path):
    above = pd.DataFrame({"x": ["How old\nare you?", '{"ImportId":"QID1"}'], "y": ["Score", '{"ImportId":"QID2"}']})
    pd.concat([above, TABLE]).to_csv(tmp_path / "rows", index=False)
    assert Source(tmp_path / "rows").read(Request()).column("y").numbers.tolist() == TABLE["y"].tolist()
