"""Work in a process of its own, which can be stopped at any moment and never outlives its parent."""

import contextlib
import functools
import math
import os
import signal
import threading
import time
from collections.abc import Callable

import psutil
from joblib.externals.loky.backend import get_context

POLL_SECONDS = 0.5


def run_apart(work: Callable[[], object], deadline: float = math.inf) -> int | None:
    """The exit code of a new process that calls `work`, or None if the deadline came first and it was killed.

    A deadline is a value of `time.monotonic`. Unlike multiprocessing's, loky's processes don't run the user's script.
    """
    if time.monotonic() >= deadline:
        return None
    process = get_context("loky").Process(target=_work_for, args=(os.getpid(), work))
    process.start()
    try:
        while process.is_alive() and time.monotonic() < deadline:
            process.join(POLL_SECONDS)
        return process.exitcode
    finally:
        if process.is_alive():
            worker = psutil.Process(process.pid)
            _kill([worker, *worker.children(recursive=True)])
        process.join()


@functools.cache  # once in a process's life
def end_with(parent: int) -> None:
    """Makes this process leave Ctrl-C to `parent`, and not outlive it if it is killed."""

    def watch() -> None:
        wait_for_the_end_of(parent)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def wait_for_the_end_of(pid: int) -> None:
    """Returns once that process has ended, be it ours or not."""
    with contextlib.suppress(psutil.NoSuchProcess):
        # Unlike a bare ID, which Windows soon gives out again, this object knows its process from a later one.
        process = psutil.Process(pid)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(POLL_SECONDS)


def _work_for(parent: int, work: Callable[[], object]) -> None:
    end_with(parent)
    work()
    # Or the exit would wait for the idle workers of a plugin's own pool.
    _kill(psutil.Process().children(recursive=True))


def _kill(processes: list[psutil.Process]) -> None:
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
