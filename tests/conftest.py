import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

# As the command sets it, so that bits computed in this process can be compared with the services'.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
# Tests start hundreds of processes, which should not each compile the source.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


@pytest.fixture(autouse=True)
def no_takeover(request, monkeypatch):
    """A run of AB must get there by itself, or it would pass with AB broken. Only a test that says so may fall back."""

    def refuse(*_):
        pytest.fail("AB did not finish by itself. If that is what the test is about, mark it as `takeover`.")

    if not request.node.get_closest_marker("takeover"):
        monkeypatch.setattr("abnet.core.solver.fallback._take_over", refuse)


@pytest.fixture
def patient_ab(monkeypatch):
    """AB is left to finish a slow problem, which the trees would otherwise take from it."""
    monkeypatch.setattr("abnet.core.solver.fallback._FEW_ROUNDS", 10**5)


@pytest.fixture
def cli(capsys):
    """Runs a command in this process."""
    from abnet_cli.main import run

    def call(*words):
        status = run(list(map(str, words)))
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err, json=json.loads(out) if out.startswith("{") else None)

    return call


@pytest.fixture(scope="session", params=["cfbc3a1", "3c73702", "61294d7", "e9f5855"])
def release(tmp_path_factory, request):
    """A folder with a released commit's packages. A command that is run from there is the release's."""
    root = Path(__file__).parents[1]
    archive = (
        shutil.which("git") and subprocess.run(["git", "archive", request.param], cwd=root, capture_output=True).stdout
    )
    if not archive:
        pytest.skip("the released commit is not in this checkout's history")
    folder = tmp_path_factory.mktemp("release")
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    where = subprocess.check_output([sys.executable, "-c", "import abnet.api as s; print(s)"], cwd=folder, text=True)
    assert str(folder) in where
    return folder
