"""What a run says of its hardware, before and after."""

import itertools
import json
from types import SimpleNamespace

import pytest
import torch
from support import CPU

import bench
from bench.cli import main
from bench.core.device import Compute
from bench.grid.cells import expand
from bench.grid.cpu_time import TIMED_STEPS, warn_of_cpu_time
from bench.records import mlflow_sync
from bench.util.progress import warn
from bench.util.wording import in_words

SMALL_PAPER = ["preset=paper", "model=tiny", "defense=none"]


@pytest.fixture(autouse=True)
def _no_mlflow(monkeypatch):
    monkeypatch.setattr(mlflow_sync, "try_sync", lambda workdir: False)


@pytest.fixture
def _a_step_takes_a_minute(monkeypatch):
    clock = itertools.count(step=60 * TIMED_STEPS)
    monkeypatch.setattr("bench.grid.cpu_time.time", SimpleNamespace(perf_counter=clock.__next__))


@pytest.mark.usefixtures("_a_step_takes_a_minute")
def test_the_time_on_a_cpu_is_that_of_the_steps_that_remain(toy, capsys, monkeypatch):
    monkeypatch.setattr("bench.util.wording.UNITS", {"hour": 3600})
    # Two seeds, each with a victim and an unaugmented model: 180 epochs of 320 images in 20 steps, so 60 hours each.
    cells = expand([*toy, *SMALL_PAPER, "attack=none", "seed=0,1", "train.epochs=180"]).cells
    for workers, hours, more_hours in [(1, 240, 120), (2, 120, 60), (50, 60, 60)]:
        warn_of_cpu_time(cells, CPU, workers)
        expected = f"4 trainings will take about {hours} hours, and 2 retrainings may take about {more_hours} hours."
        assert expected in capsys.readouterr().err


def test_a_time_is_said_in_a_unit_that_suits_it():
    said = [in_words(seconds) for seconds in (0.1, 90, 600, 7100, 30 * 3600, 10 * 86400)]
    assert said == ["1 second", "90 seconds", "10 minutes", "118 minutes", "30 hours", "10 days"]


@pytest.mark.parametrize(("preset", "device"), [("paper", "cuda"), ("paper", "mps"), ("cpu", "cpu")])
def test_no_other_preset_or_device_is_warned_of(grid_of, capsys, preset, device):
    warn_of_cpu_time(grid_of(preset=preset).cells, Compute(torch.device(device)), 1)
    assert capsys.readouterr().err == ""


def test_a_run_of_the_papers_preset_on_a_cpu_warns_first_and_counts_no_training_that_is_done(toy, capsys):
    arguments = ["run", *toy, *SMALL_PAPER, "attack=none", "train.epochs=1", "retrain=false", "workers=1"]
    assert main(arguments) == 0
    device_line, warning, *_ = capsys.readouterr().err.splitlines()
    assert device_line.startswith("Device: cpu")
    assert "about to run on a CPU. By a few timed steps, 2 trainings will take about" in warning
    assert main([*arguments, "defense=random", "--dry-run"]) == 0
    assert "No training remains" in capsys.readouterr().err


def test_a_cell_that_cannot_be_planned_does_not_stop_the_grid_before_it_starts(toy, capsys):
    warn_of_cpu_time(expand([*toy, *SMALL_PAPER, "attack.per_source=500"]).cells, CPU, 1)
    assert "the time is unknown" in capsys.readouterr().err


def test_records_from_different_hardware_are_warned_of(toy, tmp_path, capsys):
    overrides = [*toy, "defense=none,random", "attack=none", "train.epochs=1", "retrain=false", "workers=1"]
    bench.run(*overrides)
    assert "different hardware" not in capsys.readouterr().err
    file = next(tmp_path.glob("bench-runs/results/*.json"))
    record = json.loads(file.read_bytes())
    record["hardware"] |= {"device": "cuda", "gpu": "A100"}
    file.write_text(json.dumps(record), encoding="utf-8")
    for read_them in (lambda: main(["run", *overrides]), bench.load_results):
        warn.cache_clear()
        read_them()
        assert "1 on A100 in" in capsys.readouterr().err
