"""Workers on one machine: how many, in what order, and what follows when one dies or the time is up."""

import math
import sys
import tempfile
import time
from pathlib import Path

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from joblib.externals.loky import get_reusable_executor
from support import untimed_records, write_defense

import bench
from bench.cli import main
from bench.core import hardware
from bench.grid import study
from bench.grid.job import LocalJob
from bench.grid.launch_folder import Ending, LaunchFolder
from bench.grid.local import LocalLaunch

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


@pytest.fixture(autouse=True)
def _no_mlflow(monkeypatch):
    monkeypatch.setattr(study, "_sync", lambda grid: False)


@pytest.fixture
def run_defenses(toy, tmp_path, capsys):
    """Runs a cell for each of these defenses, given by their code. Returns the exit status, statuses and messages."""

    def run(*overrides, **bodies):
        for name, body in bodies.items():
            write_defense(tmp_path / f"mine/{name}.py", body, top="import signal, sys")
        cells = ["plugins=mine", f"defense={','.join(bodies)}", "attack=none", "retrain=false", "train.epochs=1"]
        status = main(["run", *toy, *cells, *overrides])
        statuses = {record["defense"]: record["status"] for record in untimed_records(tmp_path / "bench-runs").values()}
        return status, statuses, capsys.readouterr().err

    yield run
    get_reusable_executor().shutdown(kill_workers=True)


@posix_only
def test_a_crash_is_recorded_a_kill_is_not_and_the_next_cell_gets_a_new_process(run_defenses, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "is_spoilt", True, raising=False)  # a fork would inherit it, and CUDA can't be forked
    status, statuses, messages = run_defenses(
        "workers=1",
        "time_limit=3600",
        faults="sys.is_spoilt = True; raise RuntimeError('CUDA error: an illegal memory access')",
        sound="assert not hasattr(sys, 'is_spoilt')",
        exits="os._exit(0)",
        killed="os.kill(os.getpid(), signal.SIGKILL)",
    )
    assert (status, statuses) == (1, {"faults": "failed", "sound": "ok", "exits": "failed"})
    assert "3 of 4 cells failed" in messages
    reasons = {line.split()[0]: line for line in messages.splitlines() if line.startswith("  ")}
    assert "RuntimeError: CUDA error" in reasons["faults"]
    assert "its process died in a crash" in reasons["exits"]
    assert "for want of memory" in reasons["killed"]
    assert "Traceback (" not in messages
    assert not list(tmp_path.glob("bench-runs/launches/*"))


@pytest.mark.slow
@posix_only
def test_a_segfault_is_recorded_and_a_cell_that_fits_in_memory_alone_succeeds(run_defenses):
    short_once = """
        if not os.path.exists("was_short"):
            open("was_short", "w").close()
            raise torch.OutOfMemoryError
    """
    _, statuses, _ = run_defenses("workers=2", faults="os.kill(os.getpid(), signal.SIGSEGV)", crowded=short_once)
    assert statuses == {"faults": "failed", "crowded": "ok"}


def test_the_time_limit_cuts_a_defense_and_the_same_command_ends_as_an_uncut_one(toy, tmp_path, monkeypatch, capsys):
    # In the second set, it says that it has begun and then hangs. The command's clock jumps to the limit at that.
    hangs = """
        if "HANG" in os.environ and glob.glob("*/results/mine-*.json"):
            open("hanging", "w").close()
            time.sleep(600)
    """
    write_defense(tmp_path / "mine.py", hangs, top="import glob, time")
    grid = [*toy, "plugins=mine.py", "defense=ss,mine", "attack=none", "seed=0,1,2", "retrain=false", "workers=1"]
    hanging, now = tmp_path / "hanging", time.monotonic
    with monkeypatch.context() as patch:
        patch.setenv("HANG", "1")
        patch.setattr(time, "monotonic", lambda: now() + 3600 * hanging.exists())
        assert main(["run", *grid, "time_limit=3600"]) == 3
        assert "Stopped at the time limit, with 3 of 6 cells left, in 2 sets." in capsys.readouterr().err
        done = [(record["seed"], record["defense"]) for record in untimed_records(tmp_path / "bench-runs").values()]
        assert sorted(done) == [(0, "mine"), (0, "ss"), (1, "ss")]

        hanging.unlink()
        with pytest.raises(bench.BenchError, match=r"would get no further.*mine vs none .*seed=1"):
            bench.run(*grid, time_limit=3600)
    assert bench.run(*grid).attrs["left"] == 0
    bench.run(*grid, workdir="uncut")
    assert untimed_records(tmp_path / "bench-runs") == untimed_records(tmp_path / "uncut")


@given(st.lists(st.integers(1, 4), min_size=1, max_size=6), st.integers(1, 3), st.randoms(use_true_random=False))
def test_each_cell_runs_once_and_at_most_one_set_a_worker_is_half_done(sizes, workers, random):
    sets = [list(range(sum(sizes[:index]), sum(sizes[: index + 1]))) for index in range(len(sizes))]
    with tempfile.TemporaryDirectory() as path:
        folder = LaunchFolder(Path(path))
        job = LocalJob(folder, sets, ["cpu"] * workers, apart=False, deadline=math.inf, command_pid=0)
        queues = {worker: job._take_cells(worker) for worker in range(workers)}
        running, finished = {}, []
        while queues:
            worker = random.choice(sorted(queues))
            if worker in running:
                finished.append(running.pop(worker))
                folder.finish(finished[-1], Ending(kind="done"))
                if random.random() < 0.3:  # its process is replaced
                    queues[worker] = job._take_cells(worker)
            elif (number := next(queues[worker], None)) is None:
                del queues[worker]
            else:
                running[worker] = number
            assert sum(0 < len(set(cells) & set(finished)) < len(cells) for cells in sets) <= workers
    assert sorted(finished) == list(range(sum(sizes)))


@pytest.mark.parametrize(
    ("hydra", "settings", "expected"),
    [
        ([], {"seeds": 20}, "8 workers of 1 thread."),
        ([], {"seeds": 20, "threads": 3}, "2 workers of 3 threads."),
        ([], {"seeds": 20, "threads": 16}, "1 worker of 16 threads."),
        ([], {"seeds": 3, "workers": 5}, "3 workers of 1 thread."),
        (["hydra/launcher=basic"], {"seeds": 3, "workers": 5}, "1 worker of 1 thread."),
        (["hydra.launcher.n_jobs=3"], {"seeds": 20}, "3 workers of 1 thread."),
    ],
)
def test_the_first_line_names_the_device_and_the_workers(grid_of, monkeypatch, capsys, hydra, settings, expected):
    monkeypatch.setattr("joblib.cpu_count", lambda: 8)
    grid = grid_of(*hydra, **settings)
    LocalLaunch(grid, grid.cells).announce()
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith(f"Device: cpu, float32, {expected}")


@pytest.mark.parametrize(
    ("variable", "gibibytes", "cores", "devices", "workers"),
    [
        ("auto", 78, 64, ["cuda:0", "cuda:1"], 16),
        ("auto", 78, 6, ["cuda:0", "cuda:1"], 6),
        ("auto", 4, 64, ["cuda:0", "cuda:1"], 2),
        ("cuda:1", 15, 64, ["cuda:1"], 2),
    ],
)
def test_cards_are_shared_as_far_as_their_memory_and_the_cores_allow(
    grid_of, monkeypatch, variable, gibibytes, cores, devices, workers
):
    monkeypatch.setenv(hardware.DEVICE_VARIABLE, variable)
    monkeypatch.setattr(hardware, "_check_that_it_computes", lambda device: None)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda device: (9, 0))
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda device: (gibibytes * 2**30, 80 * 2**30))
    monkeypatch.setattr("joblib.cpu_count", lambda: cores)
    grid = grid_of(seeds=40)
    launch = LocalLaunch(grid, grid.cells)
    assert (launch.devices, launch.workers) == (devices, workers)


def test_the_papers_preset_on_a_cpu_is_warned_of(grid_of, capsys):
    grid = grid_of(preset="paper")
    LocalLaunch(grid, grid.cells).announce()
    assert "preset=paper is made for a GPU" in capsys.readouterr().err
