"""Textbook models against R's fits."""

import csv
import re
import shlex
from itertools import groupby

import pytest

from tests.support.cases import ABSENT, DATA

EXPECTED = DATA / "models/expected.csv"
ROWS = list(csv.DictReader(EXPECTED.read_text().splitlines())) if EXPECTED.exists() else []
TEXTBOOK = {case: list(rows) for case, rows in groupby(ROWS, lambda row: row["case"])}


def plain(name):
    name = re.sub(r'relevel\(factor\((\w+)\), ref = "."\)|factor\((\w+)\)', r"\1\2", name)
    return re.sub(r"[][]", "", name.replace("(Intercept)", "intercept").replace("/", ":"))


@pytest.mark.skipif(not TEXTBOOK, reason=ABSENT)
@pytest.mark.parametrize("case", TEXTBOOK)
def test_a_textbook_model_matches_r(case, cli, monkeypatch):
    monkeypatch.chdir(DATA)
    rows = TEXTBOOK[case]
    result = cli("fit", *shlex.split(rows[0]["arguments"]), "--simulate", "--json").json
    assert result["status"] == "converged" and result["rounds"] <= 150
    assert list(map(plain, result["coefficients"])) == [plain(row["term"]) for row in rows]
    assert list(result["coefficients"].values()) == pytest.approx([float(r["estimate"]) for r in rows], rel=1e-6)
    assert list(result["standard_errors"].values()) == pytest.approx([float(r["std_error"]) for r in rows], rel=1e-5)
