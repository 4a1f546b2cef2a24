"""Records as runs of real MLflow, odd ones above all."""

import shutil

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from mlflow.utils.validation import _validate_param
from support import mlflow_runs

from bench.cli import main
from bench.records import mlflow_sync
from bench.records.mlflow_run import allowed_names
from bench.records.schema import Record


def runs_by_id(workdir):
    _, runs = mlflow_runs(workdir)
    by_id = {run.data.tags["cleansebench.id"]: run for run in runs}
    assert len(by_id) == len(runs)
    return by_id


@given(st.sets(st.text("a_@#./: é\n", max_size=5)))
@example({"top@1", "top#1", "top_1", "", ".", "..", "../a", "/a", "a/", "a//b", "x" * 300, "x" * 301})
def test_any_keys_get_distinct_names_that_mlflow_takes(keys):
    names = allowed_names(keys)
    assert len(set(names.values())) == len(keys)
    for name in names.values():
        _validate_param(name, "value")


def test_names_that_mlflow_takes_are_kept(monkeypatch):
    keys = ["defense.k", "a/b", "größe 1", "a:b", "top_1"]
    monkeypatch.setattr("sys.platform", "linux")
    assert list(allowed_names([*keys, "top@1"]).values())[:-1] == keys
    monkeypatch.setattr("sys.platform", "win32")
    assert allowed_names(["a:b"]) == {"a:b": "a_b"}


def test_a_record_arrives_with_its_odd_keys_and_its_family(workdir, store, make_record):
    odd = {"settings": {"defense": {"weights": {"top@1": 2}}}, "timings": {"a+b": 3}, "curves": {"m": {"f(x)": [4]}}}
    store.write(make_record("odd", family="faint", score=-5, removed="bulky", scores="bulky", **odd), {})
    assert mlflow_sync.sync(workdir) == 2
    runs = runs_by_id(workdir)
    assert runs["odd"].data.params["defense.weights.top_1"] == "2"
    assert runs["odd"].data.metrics == {"score": -5, "seconds_a_b": 3, "training/m_f_x_": 4}
    assert runs["odd"].data.params["family"] == "faint"
    assert "family" not in runs["a"].data.params
    assert [b"bulky" in path.read_bytes() for path in workdir.glob("artifacts/**/record.json")] == [False, False]


def test_a_record_that_fails_leaves_no_run_and_holds_up_no_other(workdir, store, make_record, capsys):
    store.write(make_record("b"), {})
    # Too deep to be written again as record.json, which is sent when the run is there already.
    store.path("b").write_text(store.path("b").read_text().replace('"adjusted": {}', f'"x": {"[" * 300}{"]" * 300}'))
    store.write(make_record("c"), {})
    assert main(["sync"]) == 2
    assert "didn't take 1 of 3 records, first b.json" in capsys.readouterr().err
    assert set(runs_by_id(workdir)) == {"a", "c"}
    store.write(make_record("b"), {})
    assert mlflow_sync.sync(workdir) == 1
    assert set(runs_by_id(workdir)) == {"a", "b", "c"}


def test_a_key_that_a_later_release_adds_resends_nothing(workdir, monkeypatch):
    class LaterRecord(Record):
        added: int = 5

    assert mlflow_sync.sync(workdir) == 1
    monkeypatch.setattr("bench.records.store.Record", LaterRecord)
    assert mlflow_sync.sync(workdir) == 0


def test_the_users_tags_notes_and_name_stay_with_a_record_that_is_made_again_or_put_back(workdir, store, make_record):
    mlflow_sync.sync(workdir)
    client, (run,) = mlflow_runs(workdir)
    mine = {"mlflow.note.content": "look at this", "mlflow.runName": "my best", "paper": "table 2"}
    for key, value in mine.items():
        client.set_tag(run.info.run_id, key, value)
    for tpr, reason in [(50, "odd"), (None, None)]:
        store.write(make_record(tpr=tpr, reason=reason), {})
        assert mlflow_sync.sync(workdir) == 1
        run = runs_by_id(workdir)["a"]
        assert (run.data.metrics.get("tpr"), run.data.tags.get("reason")) == (tpr, reason)
        assert (mine.items() <= run.data.tags.items(), run.info.run_name) == (True, "my best")


def test_copies_of_a_records_file_leave_its_run_alone(workdir, store, make_record):
    shutil.copy(store.path("a"), store.path("a (old)"))
    shutil.copy(store.path("a"), store.path("older"))
    store.write(make_record(tpr=50), {})
    assert [mlflow_sync.sync(workdir), mlflow_sync.sync(workdir)] == [1, 0]
    assert runs_by_id(workdir)["a"].data.metrics["tpr"] == 50


def test_a_run_that_the_user_deleted_stays_away_even_if_its_record_is_made_again(workdir, store, make_record):
    mlflow_sync.sync(workdir)
    client, (run,) = mlflow_runs(workdir)
    client.delete_run(run.info.run_id)
    assert mlflow_sync.sync(workdir) == 0
    store.write(make_record(tpr=50), {})
    assert (mlflow_sync.sync(workdir), runs_by_id(workdir)) == (0, {})


@pytest.mark.parametrize("name", ["cleansebench", "another"])
def test_a_run_sends_again_only_if_the_experiment_is_another(name, workdir, monkeypatch):
    assert mlflow_sync.try_sync(workdir)
    synced = []
    monkeypatch.setattr(mlflow_sync, "sync", synced.append)
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", name)
    assert mlflow_sync.try_sync(workdir)
    assert bool(synced) == (name == "another")
