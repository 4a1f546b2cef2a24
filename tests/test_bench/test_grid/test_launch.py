"""Grids through the real command line, Hydra's launchers and MLflow."""

import os
import signal
import subprocess
import sys
import time
from collections import Counter

import psutil
import pytest
from support import BENCH, bench, mlflow_runs, untimed_records, write

from bench.cli import main
from bench.grid.cells import expand
from bench.protocol.pipeline import run_cell

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals or limits")

GRID = ["defense=ss,none", "attack=pattern_c,none", "seed=0,1"]
# It notes each training that begins: the stem is prepared once for each.
COUNTED = """
    import hashlib, os, torch
    from bench.models.small import SmallNet, WhiteningStem
    prepare = WhiteningStem.prepare
    def prepare_and_count(stem, images):
        with open(os.environ["TRAININGS"], "a") as log:
            print(hashlib.md5(images.numpy().tobytes()).hexdigest(), torch.initial_seed(), file=log)
        prepare(stem, images)
    WhiteningStem.prepare = prepare_and_count
    class Counted(SmallNet):
        pass
"""


@pytest.fixture(scope="module")
def undisturbed(toy, tmp_path_factory):
    workdir = tmp_path_factory.mktemp("undisturbed")
    for cell in expand([*toy, *GRID, f"workdir={workdir}"]).cells:
        run_cell(cell)
    return untimed_records(workdir)


def start(*arguments, **options):
    return subprocess.Popen(
        [*BENCH, "run", *arguments], stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True, **options
    )


def wait_for(process, folder, pattern, count=1):
    while len(list(folder.glob(pattern))) < count:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.01)


@pytest.mark.slow
@posix_only
def test_a_grid_killed_again_and_again_ends_as_an_undisturbed_one(toy, tmp_path, undisturbed):
    workdir = tmp_path / "bench-runs"
    # In its first training, between two cells, and while it sends to MLflow.
    for pattern, count in (("cache/model/.*.lock", 1), ("results/*.json", 3), ("artifacts/*", 2)):
        process = start(*toy, *GRID, "workers=1")
        wait_for(process, workdir, pattern, count)
        process.send_signal(signal.SIGKILL)
        assert process.wait() == -signal.SIGKILL
    assert bench("run", *toy, *GRID, cwd=tmp_path).returncode == 0
    assert untimed_records(workdir) == undisturbed
    _, runs = mlflow_runs(workdir)
    assert sorted(run.data.tags["cleansebench.id"] for run in runs) == sorted(undisturbed)
    assert {run.info.status for run in runs} == {"FINISHED"}


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", pytest.param("SIGKILL", marks=pytest.mark.slow)])
def test_workers_end_with_their_parent(toy, tmp_path, name):
    stop = getattr(signal, name)
    # A shell's background job ignores Ctrl-C, and hands that on to its children.
    heeding = {"start_new_session": True, "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    process = start(*toy, *GRID, "train.epochs=500", "workers=2", **heeding)
    wait_for(process, tmp_path / "bench-runs", "cache/model/.*.lock", 2)
    children = psutil.Process(process.pid).children(recursive=True)
    (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
    errors = process.communicate(timeout=60)[1]  # returns once every process has closed the pipe
    assert not [child for child in psutil.wait_procs(children, timeout=3)[1] if child.status() != psutil.STATUS_ZOMBIE]
    if stop == signal.SIGINT:
        device_line, *rest = [line for line in errors.splitlines() if line and not line.startswith(" ")]
        assert "2 workers of 1 thread" in device_line
        assert (process.returncode, rest) == (130, ["Stopped. The same command carries on from here."])


@pytest.mark.slow
def test_two_grids_at_once_in_a_new_folder_both_finish_and_train_each_model_once(toy, tmp_path):
    write(tmp_path / "counted.py", COUNTED)
    environment = os.environ | {"TRAININGS": str(tmp_path / "trainings")}
    processes = [start(*toy, *GRID, "model=counted.py:Counted", "workers=1", env=environment) for _ in range(2)]
    assert [(process.communicate()[1], process.returncode)[1] for process in processes] == [0, 0]
    # Four victims, two of which are also the clean models, and a retraining after each run of SS.
    assert sorted(Counter((tmp_path / "trainings").read_text().splitlines()).values()) == [1] * 8
    assert len(mlflow_runs(tmp_path / "bench-runs")[1]) == len(untimed_records(tmp_path / "bench-runs")) == 8


@posix_only
def test_a_full_disk_blames_no_defense_and_the_same_command_carries_on(toy, tmp_path, monkeypatch):
    import resource

    arguments = ["run", *toy, "defense=ss", "seed=1"]
    expand(arguments[1:])
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    full = bench(
        *arguments, cwd=tmp_path, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    )
    assert full.returncode == 2
    assert "no room left" in full.stderr
    assert "Traceback (" not in full.stderr
    assert not list(tmp_path.glob("bench-runs/results/*.json")) + list(tmp_path.rglob("*.tmp"))
    monkeypatch.setattr("bench.records.mlflow_sync.try_sync", lambda workdir: False)
    assert main(arguments) == 0


@posix_only
@pytest.mark.parametrize(
    ("launcher", "seeds"),
    # Four cells are more than one array of tests/slurm.sh holds.
    [
        pytest.param("submitit_local", [0], marks=pytest.mark.slow),
        pytest.param("submitit_slurm", [0, 1], marks=pytest.mark.slurm),
    ],
)
def test_a_grid_runs_through_submitit(toy, tmp_path, undisturbed, launcher, seeds):
    cells = ["defense=ss,none", "attack=none", f"seed={','.join(map(str, seeds))}"]
    done = bench("run", *toy, *cells, f"hydra/launcher={launcher}", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    records = untimed_records(tmp_path / "bench-runs")
    assert len(records) == len(mlflow_runs(tmp_path / "bench-runs")[1]) == 2 * len(seeds)
    for name, record in records.items():
        assert record == undisturbed[name]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux caps the memory")
def test_a_huge_grid_is_refused_in_less_memory_than_torch_takes(tmp_path):
    import resource

    def cap_memory():
        resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))

    refused = bench("run", "--dry-run", "seed=range(1000000000)", cwd=tmp_path, preexec_fn=cap_memory, timeout=60)
    assert refused.returncode == 2
    assert "more than 20,000 cells" in refused.stderr
