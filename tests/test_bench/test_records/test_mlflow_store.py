"""Stores that are old, new, damaged or of another kind: what still works, and the advice when it can't."""

import gzip
import re
import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import pytest
from mlflow.store.tracking import file_store
from support import ROOT, mlflow_runs

from bench.records import mlflow_database, mlflow_sync
from bench.records.mlflow_database import sqlite_uri
from bench.records.store import RecordStore
from bench.util.errors import BenchError

# The first release wrote it with MLflow 3.1.0, from the record in test_promises. Its run was then given a note.
OLD_DATABASE = gzip.decompress((Path(__file__).parent / "mlflow_3_1.db.gz").read_bytes())


def advice(workdir):
    with pytest.raises(BenchError) as raised:
        mlflow_sync.sync(workdir)
    return str(raised.value)


def dump(path):
    with closing(sqlite3.connect(path)) as database:
        return list(database.iterdump())


def execute(path, statement):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(statement)


def blames_the_database(message):
    return bool(re.search("delete|damaged|move it away", message, re.IGNORECASE))


@pytest.fixture
def old_workdir(tmp_path):
    folder = shutil.copytree(ROOT / "tests/test_promises/release_1/bench-runs", tmp_path / "bench-runs")
    (folder / "mlflow.db").write_bytes(OLD_DATABASE)
    return folder


def test_an_older_mlflows_database_is_upgraded_with_a_backup_and_keeps_its_notes(old_workdir, store, make_record):
    before = dump(old_workdir / "mlflow.db")
    store.write(make_record("new"), {})
    assert mlflow_sync.sync(old_workdir) == 1
    _, runs = mlflow_runs(old_workdir)
    notes = {run.data.params["defense"]: run.data.tags.get("mlflow.note.content") for run in runs}
    assert notes == {"re": "my notes", "f": None}
    assert mlflow_sync.sync(old_workdir) == 0
    (backup,) = old_workdir.glob("mlflow.db.*.backup")
    assert dump(backup) == before


def test_an_upgrade_that_fails_halfway_leaves_the_database_as_it_was(old_workdir):
    # A late migration makes a table of this name.
    execute(old_workdir / "mlflow.db", "CREATE TABLE jobs (mine TEXT)")
    before = dump(old_workdir / "mlflow.db")
    message = advice(old_workdir)
    assert "jobs already exists" in message
    assert not blames_the_database(message)
    assert dump(old_workdir / "mlflow.db") == before


def test_a_newer_mlflows_database_is_left_alone(workdir):
    execute(workdir / "mlflow.db", "UPDATE alembic_version SET version_num = 'from_next_year'")
    before = dump(workdir / "mlflow.db")
    message = advice(workdir)
    assert "pip install --upgrade mlflow" in message
    assert not blames_the_database(message)
    assert dump(workdir / "mlflow.db") == before


def test_a_named_database_of_another_version_is_for_the_user_to_upgrade(workdir, monkeypatch):
    theirs = shutil.copy(workdir / "mlflow.db", workdir / "theirs.db")
    execute(theirs, "UPDATE alembic_version SET version_num = '6953534de441'")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", sqlite_uri(theirs))
    assert "make a backup and run `mlflow db upgrade URI`" in advice(workdir)


@pytest.mark.parametrize("damage", ["cut short", "text"])
def test_a_database_that_is_no_good_is_named_and_kept(damage, workdir, empty_database):
    path = workdir / "mlflow.db"
    path.write_bytes({"cut short": empty_database[:50_000], "text": b"hello " * 100}[damage])
    before = path.read_bytes()
    assert "Move it away, and `bench sync` makes a new one" in advice(workdir)
    assert path.read_bytes() == before


def test_a_database_that_is_in_use_is_not_called_damaged(old_workdir, monkeypatch):
    connect = sqlite3.connect
    monkeypatch.setattr(mlflow_database.sqlite3, "connect", lambda path: connect(path, timeout=0.01))
    with closing(connect(old_workdir / "mlflow.db")) as other:
        other.execute("BEGIN EXCLUSIVE")
        message = advice(old_workdir)
    assert "database is locked" in message
    assert not blames_the_database(message)


@pytest.mark.parametrize("is_named", [False, True])
def test_a_deleted_experiment_is_for_the_user_to_restore(is_named, workdir, monkeypatch):
    if is_named:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", sqlite_uri(workdir / "mlflow.db"))
    assert mlflow_sync.sync(workdir) == 1
    client, (run,) = mlflow_runs(workdir)
    client.delete_experiment(run.info.experiment_id)
    assert f"`mlflow experiments restore --experiment-id {run.info.experiment_id}`" in advice(workdir)
    assert client.get_experiment(run.info.experiment_id).lifecycle_stage == "deleted"


def test_work_folders_that_share_a_database_each_keep_their_own_pictures(workdir, make_record, tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", sqlite_uri(workdir / "mlflow.db"))
    second = tmp_path / "second"
    RecordStore(second / "results").write(make_record("b", pictures=["x"], pictures_allowed=True), {"x": b"png"})
    assert [mlflow_sync.sync(workdir), mlflow_sync.sync(second)] == [1, 1]
    assert [len(list(folder.glob("artifacts/**/*.png"))) for folder in (workdir, second)] == [0, 1]
    client, runs = mlflow_runs(second)
    assert sorted(len(client.list_artifacts(run.info.run_id)) for run in runs) == [1, 2]


def test_without_mlflow_a_run_says_so_in_one_line(workdir, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "mlflow", None)
    assert not mlflow_sync.try_sync(workdir)
    assert "mlflow isn't installed" in capsys.readouterr().err


@pytest.mark.parametrize("spelling", [Path.as_uri, str])
def test_a_folder_as_the_store_gets_advice_that_works(spelling, workdir, tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", spelling(tmp_path / "theirs"))
    monkeypatch.delenv("MLFLOW_ALLOW_FILE_STORE", raising=False)
    if hasattr(file_store, "MLFLOW_ALLOW_FILE_STORE"):  # an older MLflow takes a folder as it is
        assert "a sqlite:/// address, or set MLFLOW_ALLOW_FILE_STORE=true" in advice(workdir)
    monkeypatch.setenv("MLFLOW_ALLOW_FILE_STORE", "true")
    assert mlflow_sync.sync(workdir) == 1


def test_an_address_of_no_known_kind_is_named_as_the_cause(workdir, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "sqlit:///mlflow.db")
    assert "Check MLFLOW_TRACKING_URI" in advice(workdir)
