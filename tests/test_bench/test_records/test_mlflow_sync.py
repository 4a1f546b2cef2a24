"""Real MLflow: on a SQLite file, behind a server, and in a browser."""

import contextlib
import shutil
import socket
import subprocess

import pytest
from playwright.sync_api import expect
from support import BENCH, mlflow_runs

from bench.grid.cells import expand
from bench.protocol.pipeline import run_cell
from bench.records import mlflow_sync
from bench.records.store import RecordStore

FOLDER = "my runs 100% é"


@pytest.fixture(scope="module")
def sent(toy, tmp_path_factory):
    workdir = tmp_path_factory.mktemp("tracking") / FOLDER
    overrides = ["defense=ss", "defense.budget=0.1,0.2,0.3", "pictures=all", f"workdir={workdir}"]
    records = [run_cell(cell) for cell in expand([*toy, *overrides]).cells]
    assert mlflow_sync.sync(workdir) == 3
    return workdir, records


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextlib.contextmanager
def ui(workdir, port):
    command = [*BENCH, "ui", str(workdir), "--port", str(port), "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8") as process:
        try:
            yield process.stdout.readline().split()[-1]
        finally:
            process.terminate()


def test_a_run_has_a_readable_name_and_the_records_settings_figures_curves_and_pictures(sent, tmp_path):
    workdir, (record, *_) = sent
    client, runs = mlflow_runs(workdir)
    (run,) = [run for run in runs if run.data.tags["cleansebench.id"] == record.id]
    assert run.info.run_name.startswith("ss vs pattern_c")
    assert (run.data.params["defense.budget"], run.data.params["aids"]) == ("0.1", "none")
    assert (run.data.metrics["tpr"], run.data.metrics["asr_after"]) == (record.tpr, record.asr_after)
    curve = client.get_metric_history(run.info.run_id, "training/victim_loss")
    assert [point.value for point in sorted(curve, key=lambda point: point.step)] == record.curves["victim"]["loss"]
    files = {file.path for file in client.list_artifacts(run.info.run_id)}
    assert files == {"pattern.png", "images.png", "features.png", "against_defense.budget.png", "record.json"}
    assert not list(tmp_path.iterdir())  # no mlruns/ in the current folder


def test_sending_again_adds_nothing_and_a_remade_record_replaces_its_run(sent, tmp_path):
    workdir, (record, *_) = shutil.copytree(sent[0], tmp_path / "copy"), sent[1]
    assert mlflow_sync.sync(workdir) == 0
    RecordStore(workdir / "results").write(record.model_copy(update={"auroc": 1.5}), {})
    assert mlflow_sync.sync(workdir) == 1
    figures = {run.data.tags["cleansebench.id"]: run.data.metrics["auroc"] for run in mlflow_runs(workdir)[1]}
    assert (len(mlflow_runs(workdir)[1]), figures[record.id]) == (3, 1.5)


def test_a_moved_work_folder_keeps_its_runs_and_their_pictures_and_takes_new_ones(sent, tmp_path):
    workdir = shutil.copytree(sent[0], tmp_path / "moved" / FOLDER)
    RecordStore(workdir / "results").write(sent[1][0].model_copy(update={"id": "new", "seed": 7, "changes": {}}), {})
    assert mlflow_sync.sync(workdir) == 1
    client, runs = mlflow_runs(workdir)
    assert len(runs) == 4
    for run in runs:
        (workdir / "artifacts" / run.info.run_id / "artifacts" / "mark.txt").touch()
        assert {"record.json", "mark.txt"} <= {file.path for file in client.list_artifacts(run.info.run_id)}


@pytest.mark.slow
def test_a_server_that_was_down_gets_each_record_once_and_its_ui_compares_runs(
    sent, tmp_path, monkeypatch, capsys, browser
):
    workdir, records = sent
    port, mine = free_port(), tmp_path / "mine"
    RecordStore(mine / "results").write(records[0].model_copy(update={"id": "other", "seed": 7, "pictures": []}), {})
    with monkeypatch.context() as patch:
        patch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{port}")
        assert not mlflow_sync.try_sync(mine)
        assert "`bench sync` sends them later" in capsys.readouterr().err
    with ui(workdir, port) as address:
        with monkeypatch.context() as patch:
            patch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{port}")
            assert [mlflow_sync.sync(mine), mlflow_sync.sync(mine)] == [1, 0]
            client, runs = mlflow_runs(mine)
            assert len(runs) == 4
            client.delete_run(next(run.info.run_id for run in runs if run.data.params["seed"] == "7"))
        page = browser.new_page()
        page.route(lambda url: "127.0.0.1" not in url, lambda route: route.abort())
        page.goto(address)
        expect(page.get_by_text(records[0].title).first).to_be_visible(timeout=60_000)
        page.close()
