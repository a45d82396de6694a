"""`abnet predict` applies a saved model to a file."""

import csv
import io
import math
import sys
from argparse import Namespace

from abnet.base.text import as_csv_text
from abnet.stats.data.source import as_source
from abnet.stats.results.prediction import PredictOptions, predict_rows
from abnet.stats.results.result import read_result
from abnet.web.terminal import say
from abnet_cli.given import given_settings


def predict(options: Namespace) -> int:
    """Write one line of CSV for each row of the file."""
    source = as_source(options.data, encoding=options.encoding)
    wishes = PredictOptions.checked(given_settings(options))
    names, values, warnings = predict_rows(read_result(options.saved_model), source, wishes)
    for warning in warnings:
        say(f"warning: {warning}")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    csv.writer(sys.stdout, lineterminator="\n").writerow(map(as_csv_text, names))
    # pandas and R would skip an empty line, and every later row would then stand beside the wrong prediction.
    rows = values.reshape(len(values), len(names)).tolist()
    sys.stdout.writelines(",".join("NaN" if math.isnan(value) else repr(value) for value in row) + "\n" for row in rows)
    return 0
