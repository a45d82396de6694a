"""The options that describe a run, as they were given."""

import json
from argparse import Namespace
from pathlib import Path
from typing import Any

from abnet.base.errors import InputError
from abnet.base.text import SETTINGS_IN_FILES, read_lines

_THE_COMMANDS_OWN = {"handler", "data", "agents", "graph", "graphs", "methods", "encoding", "network", "resume"}
_THE_COMMANDS_OWN |= {"simulate", "serve", "port", "uptimes", "json", "out", "saved_model", "study_file", "command"}
_THE_COMMANDS_OWN |= {"objectives"}


def given_settings(options: Namespace) -> dict[str, Any]:
    """Return the options that were given and that belong to the run, under their names as settings."""
    given = {
        name: value for name, value in vars(options).items() if name not in _THE_COMMANDS_OWN and value is not None
    }
    given |= {name: read(given[name]) for name, read in SETTINGS_IN_FILES.items() if name in given}
    path = given.get("weights")
    if path and path not in ("auto", "uniform", "rooted"):
        if not Path(path).exists():
            raise InputError(
                f"--weights takes auto, uniform, rooted or a file of matrices, but the file {path} does not exist. "
                f"For a column of weights, say --row-weights {path}."
            )
        try:
            given["weights"] = json.loads("\n".join(read_lines(Path(path))))
        except ValueError as error:
            raise InputError(f"{path} is not JSON: {error}.") from None
    return given
