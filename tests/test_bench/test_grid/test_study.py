"""What a run finds done, and what it says of its records."""

import json

import pytest
import torch
from support import write_defense

import bench
from bench.cli import main
from bench.core.device import Compute
from bench.core.hardware import DEVICE_VARIABLE
from bench.grid.cells import expand
from bench.grid.plan import finished
from bench.protocol.fingerprint import fingerprint
from bench.records import mlflow_sync
from bench.records.store import RecordStore
from bench.util.progress import warn


@pytest.fixture(autouse=True)
def _no_mlflow(monkeypatch):
    monkeypatch.setattr(mlflow_sync, "try_sync", lambda workdir: False)


def test_a_dry_run_counts_what_is_left_and_names_a_damaged_record(toy, run, tmp_path, capsys):
    first, _ = run("defense=ss,none", "retrain=false")
    damaged = tmp_path / f"bench-runs/results/{first.id}.json"
    damaged.write_bytes(b"{")
    assert main(["run", *toy, "defense=ss,none", "--dry-run", "seed=0,1", "retrain=false"]) == 0
    shown = capsys.readouterr()
    assert "4 cells: 1 done, 3 to do in 2 sets." in shown.out
    assert f"damaged record {damaged}" in shown.err


def test_a_record_is_done_for_any_options_that_allow_the_arithmetic_it_used(toy, run, tmp_path, monkeypatch):
    overrides = ["defense=none", "attack=none", "train.epochs=1"]
    (record,) = run(*overrides, "device=cpu")
    monkeypatch.delenv(DEVICE_VARIABLE)
    options = ["device=auto", "device=cpu", "device=cuda:1", "precision=float32", "precision=bfloat16"]
    cells = {option: expand([*toy, *overrides, option]).cells[0] for option in options}
    allowed = {
        ("cpu", torch.float32): ["device=auto", "device=cpu", "precision=float32"],
        ("cpu", torch.bfloat16): ["precision=bfloat16"],
        ("cuda", torch.bfloat16): ["device=auto", "device=cuda:1", "precision=bfloat16"],
    }
    for (device, dtype), expected in allowed.items():
        used = Compute(torch.device(device), dtype)
        changes = {"hardware": used.describe(), "fingerprint": fingerprint(cells["device=cpu"], used)}
        RecordStore(tmp_path / "bench-runs/results").write(record.model_copy(update=changes), {})
        assert [option for option, cell in cells.items() if finished(cell)] == expected


def test_a_poorer_try_is_reported_and_is_not_made_again_and_again(toy, tmp_path, capsys):
    arguments = ["run", *toy, "plugins=mine.py", "defense=mine", "attack=none", "train.epochs=1"]
    write_defense(tmp_path / "mine.py", "pass")
    assert main(arguments) == 0
    write_defense(tmp_path / "mine.py", "limit = 2")
    assert main([*arguments, "retrain=false"]) == 0
    assert finished(expand([*arguments[1:], "retrain=false"]).cells[0])
    write_defense(tmp_path / "mine.py", "1 / 0")
    assert main(arguments) == 1
    assert "ZeroDivisionError" in capsys.readouterr().err
    assert bench.load_results()["acc_after"].notna().all()


def test_records_from_different_hardware_are_warned_of(toy, tmp_path, capsys):
    overrides = [*toy, "defense=none,random", "attack=none", "train.epochs=1", "retrain=false", "workers=1"]
    bench.run(*overrides)
    assert "different hardware" not in capsys.readouterr().err
    file = next(tmp_path.glob("bench-runs/results/*.json"))
    record = json.loads(file.read_bytes())
    record["hardware"] |= {"cpu": "Xeon"}
    file.write_text(json.dumps(record), encoding="utf-8")
    for read_them in (lambda: main(["run", *overrides]), bench.load_results):
        warn.cache_clear()
        read_them()
        assert "Xeon" in capsys.readouterr().err
