"""Runs each cell as a job of its own, through Hydra's submitit launchers."""

import importlib.util
import math
import shutil
import subprocess
import sys
from collections.abc import Sequence
from multiprocessing.pool import ThreadPool

from hydra.plugins.launcher import Launcher

from bench.core.specs import Cell
from bench.grid import slurm
from bench.grid.cells import Grid
from bench.grid.composer import Composer
from bench.grid.job import ClusterJob, job_overrides
from bench.grid.launch_folder import Ending, LaunchFolder
from bench.grid.overrides import override
from bench.grid.plan import by_set
from bench.grid.processes import wait_for_the_end_of
from bench.grid.watch import watching
from bench.util.errors import BenchError
from bench.util.progress import say, warn
from bench.util.wording import counted

JOB_MINUTES = 240
LOCAL_SIGNAL_DELAY = 30  # seconds between submitit_local's warning and the time limit
GPU_OPTIONS = ("gpus", "gpus_per_node", "gpus_per_task", "gpus_per_socket")
OUT_OF_MEMORY = (
    "Slurm killed its job for want of memory. Raise hydra.launcher.mem_gb. Nothing was recorded, and the same "
    "command carries on."
)


class ClusterLaunch:
    """These cells of a grid, under Hydra's `submitit_slurm` or `submitit_local` launcher."""

    def __init__(self, grid: Grid, cells: Sequence[Cell]) -> None:
        self.grid = grid
        # One job of each set goes first and trains its models. The others would hold their nodes while they waited.
        sets = by_set(cells)
        self.cells = [cells[numbers[0]] for numbers in sets]
        self.cells += [cells[number] for numbers in sets for number in numbers[1:]]
        self.on_slurm = grid.launcher == "submitit_slurm"
        self._check_that_it_can_run()
        self.composer = Composer()
        defaults = [f"hydra.launcher.cpus_per_task={grid.options.threads}", f"hydra.launcher.timeout_min={JOB_MINUTES}"]
        if self.on_slurm:
            defaults += slurm.default_overrides(self.composer.launcher_settings(grid.hydra), cells)
        self.overrides = [*defaults, *grid.hydra]
        self.settings = slurm.given_options(self.composer.launcher_settings(self.overrides))

    def announce(self) -> None:
        """Says what the jobs ask for. This machine's own hardware says nothing of theirs."""
        options = self.grid.options
        jobs = counted(len(self.cells), "Slurm job" if self.on_slurm else "local job")
        has_gpu = any(self.settings.get(name) for name in GPU_OPTIONS) or "gpu" in self.settings.get("gres", "")
        requests = [counted(self.settings["timeout_min"], "minute")]
        if "mem_gb" in self.settings:
            requests.append(f"{self.settings['mem_gb']} GB")
        say(
            f"Device: {options.device}, precision {options.precision}, as each job finds them where it runs. "
            f"{jobs} of {counted(options.threads, 'thread')}, "
            f"asking for {', '.join(requests)} and {'a GPU' if has_gpu else 'no GPU'}."
        )
        if any(cell.preset == "paper" for cell in self.cells) and (options.device == "cpu" or not has_gpu):
            warn("preset=paper is made for a GPU. hydra.launcher.gpus_per_node=1 with device=auto gives each job one.")

    def run(self) -> dict[str, Ending]:
        """The endings, by the cells' IDs."""
        folder = LaunchFolder.create(self.grid.options.workdir, self.cells)
        logs = folder.path / ".submitit"
        seconds = 60 * self.settings["timeout_min"] - self.settings.get("signal_delay_s", LOCAL_SIGNAL_DELAY)
        overrides = [override("hydra.sweep.dir", folder.path), *self.overrides]
        launcher = self.composer.launcher(overrides, ClusterJob(folder, seconds))
        say(f"The jobs' logs are under {logs}")
        with watching(folder, self.cells):
            self._run_arrays(launcher, folder)
            if len(folder.numbers("done")) < len(self.cells):
                self._wait_for_each_job(folder)
        endings = folder.endings()
        ended_early = Ending(kind="no_record", reason=f"its job ended early; see {logs}")
        return {cell.id: endings.get(number, ended_early) for number, cell in enumerate(self.cells)}

    def _check_that_it_can_run(self) -> None:
        if self.grid.deadline < math.inf:
            raise BenchError("time_limit is for one machine. A cluster's jobs take hydra.launcher.timeout_min.")
        if sys.platform == "win32":
            raise BenchError("submitit needs signals that Windows lacks. Leave hydra/launcher out to use workers.")
        if not importlib.util.find_spec("hydra_plugins.hydra_submitit_launcher"):
            raise BenchError("Slurm needs an extra. In the checkout, run: pip install '.[slurm]'")
        if self.on_slurm and not shutil.which("sbatch"):
            raise BenchError("There is no sbatch on this machine. Run this on the cluster's login node.")

    def _run_arrays(self, launcher: Launcher, folder: LaunchFolder) -> None:
        """Submits the cells in arrays that Slurm accepts, and waits for each as long as Hydra does."""
        numbers = range(len(self.cells))
        size = slurm.array_limit() if self.on_slurm else len(numbers)
        arrays = [numbers[start : start + size] for start in numbers[::size]]
        # Slurm holds each array to `array_parallelism` jobs at a time, and we hold the grid to it.
        arrays_at_once = max(1, self.settings.get("array_parallelism", size) // size)
        # A launcher blocks until its array ends. This pool's threads, unlike an executor's, don't hold up Ctrl-C.
        with ThreadPool(min(arrays_at_once, len(arrays))) as pool:
            pool.map(lambda array: _run_array(launcher, folder, array), arrays, chunksize=1)

    def _wait_for_each_job(self, folder: LaunchFolder) -> None:
        """Hydra stops waiting at the first job that dies."""
        import submitit  # an extra

        logs = folder.path / ".submitit"
        for file in logs.glob("*/*_submitted.pkl"):
            if not self.on_slurm:
                wait_for_the_end_of(int(file.parent.name))  # submitit can wait only for the object that it made
                continue
            job: submitit.Job = submitit.SlurmJob(logs / "%j", file.parent.name)
            job.wait()
            (number_override,) = job.submission().args[0]
            number = int(number_override.removeprefix("number="))
            # sacct may cut a long state short.
            if job.state.startswith("OUT_OF_ME") and not folder.is_finished(number):
                folder.finish(number, Ending(kind="out_of_memory", reason=OUT_OF_MEMORY))


def _run_array(launcher: Launcher, folder: LaunchFolder, numbers: range) -> None:
    try:
        launcher.launch(job_overrides(numbers), initial_job_idx=numbers[0])
    except RuntimeError as error:
        if not isinstance(error.__cause__, subprocess.CalledProcessError):
            return  # a job died
        refusal = " ".join(str(error).split())
        advice = "Change the hydra.launcher settings to suit the cluster; mem_gb=null asks for no memory."
        for number in numbers:
            folder.finish(number, Ending(kind="no_record", reason=f"Slurm refused the job ({refusal}). {advice}"))
