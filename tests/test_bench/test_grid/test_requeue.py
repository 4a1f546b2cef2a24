"""A job that is told to stop, in this process, under submitit's own signal handler and with a script for scontrol."""

import signal
from types import SimpleNamespace

import pytest
from submitit.core.job_environment import SignalHandler
from submitit.core.utils import DelayedSubmission, JobPaths
from submitit.slurm.slurm import SlurmJobEnvironment
from support import untimed_records, write_defense

from bench import BenchError
from bench.grid.cells import expand
from bench.grid.job import ClusterJob
from bench.grid.launch_folder import Ending, LaunchFolder
from bench.grid.requeue import RequeueGuard
from bench.util.cache import Cache

HOURS = 4 * 3600


class Requeuable:
    """As Hydra's launcher is to submitit."""

    def checkpoint(self):
        return DelayedSubmission(self)


@pytest.fixture(autouse=True)
def submission(stand_in_programs, tmp_path, monkeypatch):
    """Sets this process up as submitit sets up a job."""
    stand_in_programs(scontrol='echo "$@" >> requeues')
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    submission = DelayedSubmission(Requeuable())
    submission.set_timeout(timeout_min=1, max_num_timeout=100)
    handler = SignalHandler(SlurmJobEnvironment(), JobPaths(tmp_path, "7"), submission)
    before = signal.signal(signal.SIGUSR2, handler.checkpoint_and_try_requeue)
    yield submission
    signal.signal(signal.SIGUSR2, before)


@pytest.fixture
def job(toy, tmp_path):
    """Starts the job of one cell. Its first start trains a model, and each is told to stop within the defense."""
    write_defense(tmp_path / "stopped.py", "signal.raise_signal(signal.SIGUSR2)", top="import signal")
    cells = expand([*toy, "plugins=stopped.py", "defense=stopped", "attack=none", "train.epochs=1"]).cells
    folder = LaunchFolder.create(tmp_path / "bench-runs", cells)

    def start(seconds):
        ClusterJob(folder, seconds)(SimpleNamespace(number=0))
        reason = folder.endings()[0].reason
        (folder.path / "0.done").unlink()
        return reason

    yield start
    assert untimed_records(tmp_path / "bench-runs") == {}


def test_a_job_is_requeued_until_a_whole_one_saves_nothing(job, tmp_path):
    with pytest.raises(SystemExit):
        job(seconds=0)  # it is out of time, but has saved its model
    with pytest.raises(SystemExit):
        job(seconds=HOURS)  # it has saved nothing, but has only just begun
    assert "saved nothing, so another would get no further" in job(seconds=0)
    assert (tmp_path / "requeues").read_text(encoding="utf-8") == "requeue 7\n" * 2


def test_a_requeue_that_slurm_or_the_users_limit_refuses_is_no_crash(job, stand_in_programs, submission):
    stand_in_programs(scontrol="echo 'Requested operation is presently disabled' >&2; exit 1")
    assert "Slurm refused to requeue it" in job(seconds=HOURS)
    submission.set_timeout(timeout_min=1, max_num_timeout=0)
    assert "timed-out too many times" in job(seconds=HOURS)


def test_a_job_that_is_requeued_after_its_record_does_nothing(grid_of, tmp_path):
    folder = LaunchFolder.create(tmp_path, grid_of().cells)
    folder.finish(0, Ending(kind="done"))
    ClusterJob(folder, HOURS)(SimpleNamespace(number=0))
    assert not list(tmp_path.glob("bench-runs/results/*"))


def is_requeued(folder, work=lambda note: None, seconds=0):
    note = folder / "0.progress"
    try:
        with RequeueGuard(note, folder / "cache", seconds).active():
            work(note)
            signal.raise_signal(signal.SIGUSR2)
    except SystemExit:
        return True
    except BenchError:
        return False


@pytest.mark.parametrize(("minutes", "requeued"), [(1, True), (180, True), (237, False), (238, False)])
def test_only_the_end_of_a_jobs_time_counts_as_a_time_out(tmp_path, monkeypatch, minutes, requeued):
    clock = iter([0, minutes * 60])
    monkeypatch.setattr("bench.grid.requeue.time", SimpleNamespace(monotonic=clock.__next__))
    assert is_requeued(tmp_path, seconds=238 * 60) == requeued


def test_waiting_counts_as_progress_only_while_some_job_saves(tmp_path):
    def wait(note):
        note.touch()

    def wait_while_another_saves(note):
        note.touch()
        Cache(tmp_path / "cache").write("checkpoint", "another", 1)

    jobs = [wait, wait, wait_while_another_saves, wait, wait, wait]
    assert [is_requeued(tmp_path, work) for work in jobs] == [True] * 5 + [False]
