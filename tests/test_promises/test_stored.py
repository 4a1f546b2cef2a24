"""What users stored still opens.

The releases aed1bc1 and af05797 wrote release_1/ and release_2/, from drawn images. The paths in their MLflow databases
were then changed, as if the work folders had moved.
"""

import base64
import gzip
import json
import shutil
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from packaging.version import Version
from support import mlflow_runs, planted

import bench
from bench.cli import main
from bench.grid.cells import expand
from bench.plugins.drawn import drawn_images
from bench.protocol.pipeline import run_cell
from bench.records.store import RecordStore

RELEASES = [Path(__file__).parent / name for name in ("release_1", "release_2")]
MLFLOW_THAT_WROTE_THEM = Version("3.18.2")


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


def stored_record(release):
    (path,) = release.glob("bench-runs/results/*.json")
    return read(path)


@pytest.fixture(params=RELEASES, ids=lambda release: release.name)
def release(request):
    return request.param


@pytest.fixture
def written(release):
    return stored_record(release)


@pytest.fixture
def workdir(release, tmp_path):
    folder = shutil.copytree(release / "bench-runs", tmp_path / "bench-runs")
    (folder / "mlflow.db").write_bytes(gzip.decompress((folder / "mlflow.db.gz").read_bytes()))
    return folder


def test_the_record_opens_with_every_value_and_picture(workdir, written):
    results = RecordStore(workdir / "results")
    record = results.get(written["id"], pytest.fail)
    assert record.model_dump(mode="json", include=set(written)) == written
    assert list(results.pictures(record)) == written["pictures"] != []


def test_the_record_reaches_python_and_the_leaderboard(workdir, written):
    assert main(["leaderboard", "--out", "site"]) == 0
    keys = ["id", "detection", "asr", "tpr"]
    for cells in (bench.load_results(workdir), pd.read_csv("site/cells.csv")):
        assert cells[keys].to_numpy().tolist() == [[written[key] for key in keys]]


@pytest.mark.skipif(Version(version("mlflow")) < MLFLOW_THAT_WROTE_THEM, reason="MLflow can't open a newer one's file")
def test_the_mlflow_database_opens_and_its_run_is_kept(workdir, written, capsys):
    assert main(["sync"]) == 0
    assert "Sent 0 records" in capsys.readouterr().out
    client, (run,) = mlflow_runs(workdir)
    assert (run.data.tags["cleansebench.id"], run.data.metrics["asr"]) == (written["id"], written["asr"])
    kept = {path.name for path in workdir.glob("artifacts/*/artifacts/*")}
    assert {file.path for file in client.list_artifacts(run.info.run_id)} == kept


def test_the_pictures_of_a_users_own_data_stay_in_results_and_go_nowhere_else(workdir):
    (workdir / "mlflow.db").unlink()
    shutil.rmtree(workdir / "artifacts", ignore_errors=True)
    assert main(["sync"]) == main(["leaderboard", "--out", "site"]) == 0
    pictures = list(workdir.rglob("*.png"))
    assert {path.relative_to(workdir).parts[0] for path in pictures} == {"results"}
    html = Path("site/index.html").read_bytes()
    assert not any(base64.b64encode(path.read_bytes()) in html for path in pictures)


def test_a_defense_runs_on_the_exported_set_and_meets_the_poisons_of_its_record():
    recipe = ["preset=quick", "model=tiny", "train.batch_size=16", "train.epochs=4", "retrain=false"]
    exported = f"attack.path='{(RELEASES[1] / 'exported').as_posix()}'"
    (cell,) = expand(["attack=imported", exported, "defense=oracle", *recipe]).cells
    record = run_cell(cell)
    written = stored_record(RELEASES[1])
    assert (record.status, record.took_hold, record.tpr, record.fpr_all) == ("ok", True, 100, 0)
    assert (record.data, record.target) == (written["data"], written["target"])
    for count in ("poisons", "clean", "clean_target", "marked", "tested"):
        assert record.counts[count] == written["counts"][count]


def test_a_reader_of_an_old_scan_report_finds_all_that_it_knew_in_a_new_one():
    data = planted("pattern_c", drawn_images(4, (3, 12, 12), 150), per_source=20).data
    np.savez("drawn.npz", images=data.images.numpy(), labels=data.labels.numpy())
    assert main(["scan", "drawn.npz", "--defense", "re_plus", "--threads", "1", "--device", "cpu"]) == 1
    new = read(Path("bench-scan/report.json"))
    for release in RELEASES:
        old = read(release / "scan/report.json")
        for key in old.keys() - {"commit"}:  # null outside a checkout
            assert type(new[key]) is type(old[key]), key
        for key in {"model", "data", "hardware", "read"} & old.keys():
            assert old[key].keys() <= new[key].keys()
        for key in ("format", "verdict", "target", "classes"):
            assert new[key] == old[key]
        assert new["data"]["digest"] == old["data"]["digest"]
        old_columns = list(pd.read_csv(release / "scan/suspects.csv").columns)
        assert list(pd.read_csv("bench-scan/suspects.csv").columns)[: len(old_columns)] == old_columns
