"""The jobs that Hydra's launchers run. They write files only, and never touch MLflow's database.

A new process imports this module before all else, so torch is left for later.
"""

import functools
import itertools
import os
import signal
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from omegaconf import DictConfig

from bench.grid.launch_folder import Ending, LaunchFolder
from bench.grid.processes import end_with, run_apart
from bench.grid.requeue import RequeueGuard
from bench.records.schema import Record
from bench.util import progress
from bench.util.errors import BenchError, explain, is_out_of_memory
from bench.util.fast_import import import_large

KILLED = (
    "its process was killed, most likely for want of memory. Use smaller images or batches, or a machine with more "
    "memory. Nothing was recorded, and the same command carries on."
)


@dataclass(frozen=True)
class LocalJob:
    """One worker, which takes cells until none is left. `sets` holds their numbers, and `devices` each worker's own.

    With `apart`, the cells run in a process of their own, which the job kills at the deadline, or replaces.
    """

    folder: LaunchFolder
    sets: list[list[int]]
    devices: list[str]
    apart: bool
    deadline: float
    command_pid: int

    def __call__(self, config: DictConfig) -> None:
        worker = config.number
        if os.getpid() != self.command_pid:
            end_with(self.command_pid)
        while len(self.folder.numbers("taken")) < sum(map(len, self.sets)):
            if not self.apart:
                self._work(worker)
                continue
            finished_before = self.folder.numbers("done")
            exit_code = run_apart(functools.partial(self._work, worker), self.deadline)
            if exit_code is None:
                return
            self._report_unfinished_cell(worker, exit_code)
            if exit_code and self.folder.numbers("done") == finished_before:
                raise BenchError(f"a worker's process ended with the status {exit_code}, before it began a cell")

    def _work(self, worker: int) -> None:
        # First, or a death during the import would be blamed on a cell.
        pipeline = import_large("bench.protocol.pipeline")
        with progress.hidden(len(self.devices) > 1):
            for number in self._take_cells(worker):
                cell = self.folder.cell(number)
                progress.say(cell.title)
                try:
                    ending = _ending_with(pipeline.run_cell(cell, self.devices[worker], deadline=self.deadline))
                except Exception as error:
                    ending = _ending_without_record(error)
                self.folder.finish(number, ending)
                if ending.kind in ("failed", "out_of_memory"):
                    return  # for a new process: after a fault in one kernel, CUDA fails all that follow

    def _take_cells(self, worker: int) -> Iterator[int]:
        """Whole sets while any is untouched, and then cells of the others' sets. So at most one each is half done."""
        own_sets = (numbers for index, numbers in enumerate(self.sets) if self.folder.claim(f"{index}.set", worker))
        for numbers in itertools.chain(own_sets, self.sets):
            for number in numbers:
                if self._holds(number, worker):
                    yield number

    def _holds(self, number: int, worker: int) -> bool:
        return not self.folder.is_finished(number) and self.folder.claim(f"{number}.taken", worker)

    def _report_unfinished_cell(self, worker: int, exit_code: int) -> None:
        """For a worker whose process has ended. Windows kills nothing: there the cell gets a MemoryError."""
        ending = Ending(kind="process_died", reason="its process died in a crash")
        if -exit_code == getattr(signal, "SIGKILL", None):
            ending = Ending(kind="out_of_memory", reason=KILLED)
        for number in self.folder.numbers("taken"):
            if self._holds(number, worker):
                self.folder.finish(number, ending)


@dataclass(frozen=True)
class ClusterJob:
    """One cell under submitit, which warns it after `seconds` that its time is up, and may then start it again."""

    folder: LaunchFolder
    seconds: float

    def __call__(self, config: DictConfig) -> None:
        if self.folder.is_finished(config.number):  # requeued between its record and its exit
            return
        cell = self.folder.cell(config.number)
        note = self.folder.path / f"{config.number}.progress"
        try:
            with RequeueGuard(note, cell.options.workdir / "cache", self.seconds).active():
                hardware = import_large("bench.core.hardware")
                compute = hardware.choose_compute(cell.options.device, cell.options.precision, cell.options.threads)
                progress.say(f"{cell.title}\n{hardware.device_line(compute)}")
                ending = _ending_with(import_large("bench.protocol.pipeline").run_cell(cell, progress_note=note))
        except Exception as error:
            ending = _ending_without_record(error)
        self.folder.finish(config.number, ending)


def job_overrides(numbers: Iterable[int]) -> list[list[str]]:
    """What a launcher takes to run a job with each of these numbers."""
    return [[f"number={number}"] for number in numbers]


def _ending_with(record: Record) -> Ending:
    return Ending(kind="failed", reason=str(record.reason)) if record.status == "failed" else Ending(kind="done")


def _ending_without_record(error: Exception) -> Ending:
    return Ending(kind="out_of_memory" if is_out_of_memory(error) else "no_record", reason=explain(error))
