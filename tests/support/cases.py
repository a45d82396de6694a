"""The public data sets and their pooled fits, read in place."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

DATA = Path(__file__).parents[3] / "shared" / "data"
CASES = json.loads((DATA / "cases.json").read_text()) if (DATA / "cases.json").exists() else {}
ABSENT = "the reference data is not in ../shared/data"
_LISTS = ("features", "categorical", "positive", "columns")


def case_arguments(name):
    """The files of a case, and its options as the library takes them."""
    words = CASES[name]["fit_arguments"].split()
    first = next(i for i, word in enumerate(words) if word.startswith("--"))
    options = {flag[2:]: value for flag, value in zip(words[first::2], words[first + 1 :: 2], strict=True)}
    options |= {key: options[key].split(",") for key in _LISTS if key in options}
    options |= {key: kind(options[key]) for key, kind in (("agents", int), ("l2", float)) if key in options}
    return [DATA / word for word in words[:first]], options


def hard_banks():
    """The arguments of `abnet.fit` for the case bank, on slow graphs and with its rows spread unevenly."""
    bank = pd.read_csv(DATA / "tables/bank.csv", sep=";")
    most = round(0.8 * len(bank))
    uneven = [bank[:most], *(bank.iloc[part] for part in np.array_split(np.arange(most, len(bank)), 7))]
    return {
        "on a ring": {"sites": bank, "agents": 8, "graph": "ring"},
        "on 48 radios": {"sites": bank, "agents": 48, "graph": DATA / "graphs/grenoble.edges"},
        "sorted by target": {"sites": bank.sort_values("y"), "agents": 8, "graph": "g1"},
        "with 80% at one site": {"sites": uneven, "graph": "g1"},
    }


def worst_error(found, expected):
    assert list(found) == list(expected)
    return max(abs(found[name] / value - 1) for name, value in expected.items())


def split_file(path, parts, folder):
    header, *rows = path.read_text().splitlines(keepends=True)
    paths = [folder / f"site{i}.csv" for i in range(parts)]
    for i, part in enumerate(paths):
        part.write_text("".join([header, *rows[i * len(rows) // parts : (i + 1) * len(rows) // parts]]))
    return paths
