"""What is kept on disk: bounded, versioned, and whole after damage or a full disk."""

import errno
import os
import sqlite3

import numpy as np
import pytest

from abnet.base import limits
from abnet.base.errors import InputError, StorageError
from abnet.core.protocol.checkpoints import Checkpoint
from abnet.stats.results.result import Result
from coordinator.store import Store
from node_service.checkpoint_files import CheckpointFiles


def checkpoint(run, round):
    values = np.arange(3.0) + round
    return Checkpoint(run, round, [values, values[:1]], [-values, values[1:2]], values, values)


def rounds(files, run):
    return sorted(found.round for found in files.load(run))


def test_checkpoints_are_bounded_and_come_back_whole(tmp_path):
    files = CheckpointFiles(tmp_path)
    for run in "abcdef":
        for round in range(10, 60, 10):
            files.save(checkpoint(run, round))
    assert len(list(tmp_path.iterdir())) == limits.CHECKPOINTS * limits.CHECKPOINTED_RUNS
    assert rounds(files, "f") == [30, 40, 50]
    assert repr(files.latest()) == repr(checkpoint("f", 50))


def test_any_damaged_byte_is_noticed_or_harmless(tmp_path, caplog):
    files = CheckpointFiles(tmp_path)
    files.save(checkpoint("a", 10))
    (path,) = tmp_path.iterdir()
    whole = path.read_bytes()
    for at in range(0, len(whole), 3):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 16]) + whole[at + 1 :]):
            path.write_bytes(damaged)
            assert repr(files.load("a")) in ("[]", repr([checkpoint("a", 10)]))
    assert "is damaged" in caplog.text


def test_a_full_disk_leaves_earlier_checkpoints(tmp_path, monkeypatch):
    files = CheckpointFiles(tmp_path)
    files.save(checkpoint("a", 10))

    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(StorageError, match="No space left"):
        files.save(checkpoint("a", 20))
    assert (rounds(files, "a"), len(list(tmp_path.iterdir()))) == ([10], 1)


def test_the_store_keeps_its_newest_runs_and_all_unfinished(tmp_path):
    store = Store(tmp_path / "runs.sqlite", keep_runs=2)
    for id in "abcde":
        store.save(Result(id=id, status="running" if id == "a" else "converged"))
    assert [run.id for run in Store(tmp_path / "runs.sqlite", 2).summaries(10)] == ["e", "d", "a"]


def test_a_newer_or_damaged_store_is_refused_untouched(tmp_path):
    path = tmp_path / "runs.sqlite"
    sqlite3.connect(path).execute("PRAGMA user_version = 99").connection.close()
    with pytest.raises(InputError, match="newer abnet"):
        Store(path, 10)
    path.write_bytes(b"not a database" * 100)
    with pytest.raises(StorageError, match="is damaged"):
        Store(path, 10)
    assert path.read_bytes() == b"not a database" * 100
