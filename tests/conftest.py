import json
import os
from types import SimpleNamespace

import pytest

# As the command sets it, so that bits computed in this process can be compared with the services'.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
# Tests start hundreds of processes, which should not each compile the source.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


@pytest.fixture
def cli(capsys):
    """Runs a command in this process."""
    from abnet_cli.main import run

    def call(*words):
        status = run(list(map(str, words)))
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err, json=json.loads(out) if out.startswith("{") else None)

    return call
