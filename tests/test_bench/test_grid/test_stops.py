"""Whole commands that are stopped as Slurm stops them. Those marked `slurm` run on a real one: see tests/slurm.sh."""

import json
import os
import signal
import subprocess
import sys
import time

import pytest
from support import BENCH, bench, untimed_records, write, write_defense

from bench.grid.cells import expand
from bench.protocol.pipeline import run_cell

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

SLURM = "hydra/launcher=submitit_slurm"
STOPS = 3
# It notes each pass that takes a gradient outside training, which only RE's search does. In each of its first lives it
# dawdles until a checkpoint is due, goes on a little, and then says where it is and waits to be stopped.
HALTING = f"""
    import json, os, time, torch
    from pathlib import Path
    from bench.models.small import SmallNet
    passes = 0
    class Halting(SmallNet):
        def forward(self, images):
            global passes
            if images.requires_grad and not self.training:
                passes += 1
                with open("passes", "a") as log:
                    log.write(".")
                life = len(list(Path().glob("halt*.json")))
                if "HALT" in os.environ and life < {STOPS}:
                    time.sleep(5.1 if passes == 3 else 0)
                    if passes == 6:
                        Path("draft").write_text(json.dumps([os.getpid(), os.environ.get("SLURM_JOB_ID")]))
                        Path("draft").rename(f"halt{{life}}.json")
                        time.sleep(600)
            return super().forward(images)
"""
SEARCHES = {"fast": [], "paper": ["defense.search=paper", "defense.step_size=0.003", "defense.max_steps=8"]}


def start(arguments):
    return subprocess.Popen([*BENCH, "run", *arguments], env=os.environ | {"HALT": "1"}, stdout=subprocess.DEVNULL)


def wait_until_it_halts(command, file):
    """The process and the Slurm job that run the cell."""
    while not file.exists():
        assert command.poll() is None
        time.sleep(0.1)
    return json.loads(file.read_bytes())


def kill_and_start_again(arguments, folder):
    for life, stop in enumerate([signal.SIGTERM, signal.SIGKILL, signal.SIGTERM]):
        command = start(arguments)
        wait_until_it_halts(command, folder / f"halt{life}.json")
        command.send_signal(stop)
        assert command.wait() == -stop
    return start(arguments)


def signal_submitit(arguments, folder):
    command = start([*arguments, "hydra/launcher=submitit_local"])
    for life in range(STOPS):
        pid, _ = wait_until_it_halts(command, folder / f"halt{life}.json")
        os.kill(pid, signal.SIGUSR2)
    return command


def signal_through_slurm(arguments, folder):
    command = start([*arguments, SLURM])
    for life in range(STOPS):
        _, job = wait_until_it_halts(command, folder / f"halt{life}.json")
        subprocess.run(["scancel", "--signal=USR2", job], check=True)
    return command


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize(
    "stop_three_times",
    [
        pytest.param(kill_and_start_again, marks=pytest.mark.slow),
        pytest.param(signal_submitit, marks=pytest.mark.slow),
        pytest.param(signal_through_slurm, marks=pytest.mark.slurm),
    ],
)
def test_re_stopped_three_times_ends_with_the_findings_of_an_unbroken_run(toy, tmp_path, stop_three_times, search):
    # In a folder of its own, or the notes that it keeps would count as its data, and outdate it.
    write(tmp_path / "net/halting.py", HALTING)
    arguments = [*toy, "defense=re", *SEARCHES[search], "model=net/halting.py:Halting"]
    passes = tmp_path / "passes"
    (cell,) = expand([*arguments, "workdir=unbroken"]).cells
    assert run_cell(cell).status == "ok"
    unbroken_passes = passes.stat().st_size
    passes.unlink()

    assert stop_three_times(arguments, tmp_path).wait(timeout=600) == 0
    assert untimed_records(tmp_path / "bench-runs") == untimed_records(tmp_path / "unbroken")
    # Each life made six passes, and those after its checkpoint were lost. From the top, all six would have been.
    assert unbroken_passes < passes.stat().st_size <= unbroken_passes + 3 * STOPS


@pytest.mark.slurm
def test_a_job_that_times_out_is_requeued_until_it_saves_nothing(toy, tmp_path):
    write_defense(tmp_path / "endless.py", "time.sleep(600)", top="import time")
    limits = ["hydra.launcher.timeout_min=2", "hydra.launcher.signal_delay_s=25"]
    done = bench("run", *toy, "plugins=endless.py", "defense=endless", "attack=none", SLURM, *limits, cwd=tmp_path)
    assert (done.returncode, untimed_records(tmp_path / "bench-runs")) == (2, {}), done.stderr
    assert "ran out of time and saved nothing" in done.stderr
    (log,) = tmp_path.glob("bench-runs/launches/*/.submitit/*/*.out")
    assert log.read_text(encoding="utf-8").count("Requeued job") == 1  # the first job saved the victim


@pytest.mark.slurm
def test_a_job_whose_requeue_slurm_refuses_leaves_no_record(toy, tmp_path):
    write_defense(tmp_path / "stopped.py", "signal.raise_signal(signal.SIGUSR2)", top="import signal")
    no_requeue = "+hydra.launcher.additional_parameters.no-requeue=true"
    done = bench("run", *toy, "plugins=stopped.py", "defense=stopped", "attack=none", SLURM, no_requeue, cwd=tmp_path)
    assert (done.returncode, untimed_records(tmp_path / "bench-runs")) == (2, {}), done.stderr
    assert "Slurm refused to requeue it" in done.stderr


@pytest.mark.slurm
def test_a_job_that_may_not_be_requeued_is_no_crash_and_its_training_resumes(toy, tmp_path):
    source = """
        import os, time
        from bench.models.small import SmallNet
        class Slow(SmallNet):
            def train(self, mode=True):
                time.sleep(mode * int(os.environ.get("PAUSE", 0)))
                return super().train(mode)
    """
    write(tmp_path / "slow.py", source)
    arguments = ["run", *toy, "defense=none", "attack=none", "model=slow.py:Slow", "train.epochs=30", SLURM]
    limits = ["hydra.launcher.timeout_min=2", "hydra.launcher.signal_delay_s=25", "hydra.launcher.max_num_timeout=0"]
    cut = bench(*arguments, *limits, cwd=tmp_path, env=os.environ | {"PAUSE": "5"})
    assert (cut.returncode, untimed_records(tmp_path / "bench-runs")) == (2, {}), cut.stderr
    assert "its job ended early" in cut.stderr
    assert list(tmp_path.glob("bench-runs/cache/checkpoint/*.bin"))
    assert bench(*arguments, cwd=tmp_path).returncode == 0
    (record,) = untimed_records(tmp_path / "bench-runs").values()
    assert (record["status"], len(record["curves"]["victim"]["loss"])) == ("ok", 30)
