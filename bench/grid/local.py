"""Runs cells on this machine, under Hydra's `joblib` or `basic` launcher. Each job is one worker."""

import contextlib
import math
import os
import sys
import time
from collections.abc import Sequence

import joblib
import torch
from joblib.externals.loky import BrokenProcessPool

from bench.core.hardware import choose_compute, device_line, requested_device
from bench.core.specs import Cell
from bench.grid.cells import Grid
from bench.grid.composer import Composer
from bench.grid.job import LocalJob, job_overrides
from bench.grid.launch_folder import Ending, LaunchFolder
from bench.grid.overrides import by_key, override
from bench.grid.plan import by_set
from bench.grid.watch import watching
from bench.util.errors import explain
from bench.util.progress import say, warn
from bench.util.wording import counted

MOST_WORKERS_ON_WINDOWS = 61  # it can't wait for more processes at once
# Much of a cell runs on the processor, so a card is shared. Both figures are allowances, and not measurements.
MOST_WORKERS_ON_A_CARD = 8
CARD_BYTES_PER_WORKER = 6 * 2**30


class LocalLaunch:
    """These cells of a grid. `devices` are those that the workers take in turn."""

    def __init__(self, grid: Grid, cells: Sequence[Cell]) -> None:
        options = grid.options
        self.grid = grid
        self.cells = cells
        self.compute = choose_compute(options.device, options.precision, options.threads)
        self.devices = [str(self.compute.device)]
        if self.compute.device.type == "cuda" and ":" not in requested_device(options.device):
            self.devices = [f"cuda:{index}" for index in range(torch.cuda.device_count())]
        self.workers = max(1, min(self._workers_wanted(), len(cells)))
        if sys.platform == "win32":
            self.workers = min(self.workers, MOST_WORKERS_ON_WINDOWS)

    def announce(self) -> None:
        line = device_line(self.compute, self.workers)
        gpus_used = min(len(self.devices), self.workers)
        if gpus_used > 1:
            line += f" The workers spread over {gpus_used} GPUs."
        say(line)
        if self.compute.device.type == "cpu" and any(cell.preset == "paper" for cell in self.cells):
            warn("preset=paper is made for a GPU, and may take days on a CPU. paper_short and cpu are made for one.")

    def run(self) -> dict[str, Ending]:
        """The endings, by the cells' IDs. A cell that the time limit left has none."""
        endings = self._attempt(self.cells, self.workers)
        crowded = [cell for cell in self.cells if cell.id in endings and endings[cell.id].kind == "out_of_memory"]
        if crowded and self.workers > 1:
            warn(f"{counted(len(crowded), 'cell')} ran out of memory, and will run alone. Fewer workers may help.")
            for cell in crowded:
                del endings[cell.id]
            endings |= self._attempt(crowded, workers=1)
        return endings

    def _workers_wanted(self) -> int:
        if self.grid.launcher == "basic":
            return 1
        if "hydra.launcher.n_jobs" in by_key(self.grid.hydra):
            return joblib.effective_n_jobs(Composer().launcher_settings(self.grid.hydra)["n_jobs"])
        if self.grid.workers:
            return self.grid.workers
        by_cores = joblib.cpu_count() // self.compute.threads
        if self.compute.device.type != "cuda":
            return by_cores if self.compute.device.type == "cpu" else 1
        free_bytes, _ = torch.cuda.mem_get_info(self.compute.device)
        cards = len(self.devices)
        by_memory = cards * min(free_bytes // CARD_BYTES_PER_WORKER, MOST_WORKERS_ON_A_CARD)
        return max(cards, min(by_cores, by_memory))

    def _attempt(self, cells: Sequence[Cell], workers: int) -> dict[str, Ending]:
        deadline = self.grid.deadline
        folder = LaunchFolder.create(self.grid.options.workdir, cells)
        devices = [self.devices[worker % len(self.devices)] for worker in range(workers)]
        # Otherwise the cells stay in the command's process, which spares a start and suits a debugger.
        apart = self.workers > 1 or deadline < math.inf or self.compute.device.type == "cuda"
        job = LocalJob(folder, by_set(cells), devices, apart, deadline, os.getpid())
        # A lone worker shows its own progress. A sync can't be cut short, so none begins under a time limit.
        watcher = watching(folder, cells, sync=deadline == math.inf) if workers > 1 else contextlib.nullcontext()
        try:
            with watcher:
                problem = self._launch(job)
            endings = folder.endings()
        finally:
            folder.remove()
        if time.monotonic() < deadline:
            for number in range(len(cells)):
                endings.setdefault(number, Ending(kind="no_record", reason=problem))
        return {cells[number].id: ending for number, ending in endings.items()}

    def _launch(self, job: LocalJob) -> str:
        """Runs a job for each worker. Returns what to say of a cell that none of them finished."""
        workers = len(job.devices)
        overrides = [override("hydra.sweep.dir", job.folder.path), *self.grid.hydra]
        if self.grid.launcher == "joblib":
            overrides += [f"hydra.launcher.n_jobs={workers}", "hydra.launcher.batch_size=1"]
        with contextlib.suppress(BrokenProcessPool):
            for returned in Composer().launcher(overrides, job).launch(job_overrides(range(workers)), 0):
                if returned._return_value:  # its error. The public `return_value` would print and raise it
                    return explain(returned._return_value)
        return "its worker was stopped"
