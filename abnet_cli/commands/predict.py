"""abnet predict"""

import math
import sys
from argparse import Namespace

from abnet.agent.local import as_source
from abnet.data.table import Request
from abnet.results.prediction import predict_rows
from abnet.results.result import read_result
from abnet.study.settings import FileOptions
from abnet_cli.options import given_settings
from abnet_cli.terminal import say


def predict(options: Namespace) -> int:
    source = as_source(options.data, encoding=options.encoding)
    request = Request(**FileOptions.checked(given_settings(options)).model_dump())
    values, warnings = predict_rows(read_result(options.model), source, request)
    for warning in warnings:
        say(f"warning: {warning}")
    print("prediction")
    # pandas and R would skip an empty line, and every later row would then stand beside the wrong prediction.
    sys.stdout.writelines("NaN\n" if math.isnan(value) else f"{value!r}\n" for value in values.tolist())
    return 0
