"""Decides, inside a cluster's job, whether another job would get any further."""

import contextlib
import signal
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from types import FrameType
from typing import Any

from bench.util.errors import BenchError

# The same signal announces a time-out and a preemption, so only the clock tells them apart. Slurm may send it a minute
# early, and its clock also counts the job's start-up.
SLACK_SECONDS = 90
SLACK_SHARE = 0.1
# Jobs that need one result which is too slow for any of them would take turns to wait for it, for ever.
MOST_IDLE_JOBS = 3

STUCK = (
    "its job ran out of time and saved nothing, so another would get no further. Raise hydra.launcher.timeout_min, "
    "or let the defense save its work with context.checkpoint. Nothing was recorded."
)
REFUSED = (
    "its job had to stop, and Slurm refused to requeue it. Nothing was recorded, and the same command carries on. "
    "A higher hydra.launcher.timeout_min needs fewer requeues."
)


class _Stuck(BaseException):
    """Raised in the middle of a cell. Not an Exception, so that neither a plugin nor the pipeline calls it a crash."""


class RequeueGuard:
    """Stands before submitit's signal handler, which would requeue the job whether or not it gets anywhere.

    The cell is to touch `note` whenever it saves work in `cache`, or waits for another's. The job has `seconds`.
    """

    def __init__(self, note: Path, cache: Path, seconds: float) -> None:
        self._note = note
        self._cache = cache
        self._idle_jobs = note.with_suffix(".idle")  # how many of this cell's jobs in a row have only waited
        self._out_of_time_from = time.monotonic() + seconds * (1 - SLACK_SHARE) - SLACK_SECONDS
        self._saved_before = last_save(cache)

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        """A job that stops within the block, and isn't requeued, ends in a BenchError that says why."""
        import submitit  # an extra

        stop_signal = getattr(signal, f"SIG{submitit.JobEnvironment.USR_SIG}")
        requeue: Any = signal.getsignal(stop_signal)

        def requeue_unless_stuck(number: int, frame: FrameType | None) -> None:
            if time.monotonic() >= self._out_of_time_from and self._is_stuck():
                raise _Stuck
            requeue(number, frame)

        self._note.unlink(missing_ok=True)  # an earlier job's
        signal.signal(stop_signal, requeue_unless_stuck)
        try:
            yield
        except _Stuck:
            raise BenchError(STUCK) from None
        except subprocess.SubprocessError:  # of `scontrol requeue`. A plugin's own has become a record by now
            raise BenchError(REFUSED) from None
        except submitit.core.utils.UncompletedJobError as error:
            raise BenchError(f"its job ended early ({error}) The same command carries on.") from None
        finally:
            signal.signal(stop_signal, requeue)

    def _is_stuck(self) -> bool:
        """For a job that has run out of time."""
        if not self._note.exists():
            return True
        if last_save(self._cache) != self._saved_before:
            self._idle_jobs.unlink(missing_ok=True)
            return False
        # It waited for another job, and no job saved anything meanwhile.
        idle_jobs = 1
        if self._idle_jobs.exists():
            idle_jobs += int(self._idle_jobs.read_text(encoding="utf-8"))
        self._idle_jobs.write_text(str(idle_jobs), encoding="utf-8")
        return idle_jobs >= MOST_IDLE_JOBS


def last_save(cache: Path) -> int:
    """When any process last stored a value there, by the file system's clock."""
    times = [0]
    for file in cache.glob("*/*.bin"):
        with contextlib.suppress(FileNotFoundError):  # a checkpoint that has just been discarded
            times.append(file.stat().st_mtime_ns)
    return max(times)
