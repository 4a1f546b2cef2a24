"""Runs each cell as a job of its own, through Hydra's submitit launchers."""

import importlib.util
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
from bench.grid.cpu_time import needs_a_gpu
from bench.grid.job import ClusterJob, job_overrides, problem_of
from bench.grid.launch_folder import DONE, LaunchFolder
from bench.grid.overrides import override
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

Problems = dict[int, str]  # why a cell left no record, by its number in the launch folder


class ClusterLaunch:
    """These cells of a grid, under Hydra's `submitit_slurm` or `submitit_local` launcher."""

    def __init__(self, grid: Grid, cells: Sequence[Cell], launcher: str) -> None:
        self.grid = grid
        self.cells = cells
        self.on_slurm = launcher == "submitit_slurm"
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
        if any(map(needs_a_gpu, self.cells)) and (options.device == "cpu" or not has_gpu):
            warn(
                "preset=paper is made for a GPU, and these jobs may run on CPUs, at a speed that can't be timed from "
                "here. hydra.launcher.gpus_per_node=1 with device=auto gives each a GPU."
            )

    def run(self) -> dict[str, str]:
        """The IDs of the cells that ended with no record, each with the reason."""
        folder = LaunchFolder.create(self.grid.options.workdir, self.cells)
        logs = folder.path / ".submitit"
        seconds = 60 * self.settings["timeout_min"] - self.settings.get("signal_delay_s", LOCAL_SIGNAL_DELAY)
        overrides = [override("hydra.sweep.dir", folder.path), *self.overrides]
        launcher = self.composer.launcher(overrides, ClusterJob(folder, seconds))
        say(f"The jobs' logs are under {logs}")
        with watching(folder, self.cells):
            problems = self._run_arrays(launcher)
            if self._unexplained(folder, problems):
                problems |= self._ask_each_job(folder)
        for number in self._unexplained(folder, problems):
            problems[number] = f"its job ended early; see {logs}"
        return {self.cells[number].id: reason for number, reason in problems.items()}

    def _check_that_it_can_run(self) -> None:
        if sys.platform == "win32":
            raise BenchError("submitit needs signals that Windows lacks. Leave hydra/launcher out to use workers.")
        if not importlib.util.find_spec("hydra_plugins.hydra_submitit_launcher"):
            raise BenchError("Slurm needs an extra. In the checkout, run: pip install '.[slurm]'")
        if self.on_slurm and not shutil.which("sbatch"):
            raise BenchError("There is no sbatch on this machine. Run this on the cluster's login node.")

    def _run_arrays(self, launcher: Launcher) -> Problems:
        """Submits the cells in arrays that Slurm accepts, and waits for each as long as Hydra does."""
        numbers = range(len(self.cells))
        size = slurm.array_limit() if self.on_slurm else len(numbers)
        arrays = [numbers[start : start + size] for start in numbers[::size]]
        # Slurm holds each array to `array_parallelism` jobs at a time, and we hold the grid to it.
        arrays_at_once = max(1, self.settings.get("array_parallelism", size) // size)
        problems: Problems = {}
        # A launcher blocks until its array ends. This pool's threads, unlike an executor's, don't hold up Ctrl-C.
        with ThreadPool(min(arrays_at_once, len(arrays))) as pool:
            for its_problems in pool.imap_unordered(lambda array: _run_array(launcher, array), arrays):
                problems |= its_problems
        return problems

    def _unexplained(self, folder: LaunchFolder, problems: Problems) -> set[int]:
        return set(range(len(self.cells))) - set(folder.numbers(DONE)) - set(problems)

    def _ask_each_job(self, folder: LaunchFolder) -> Problems:
        """Hydra stops waiting at the first job that dies, and drops the others' results. submitit keeps them."""
        import submitit  # an extra

        job_class = submitit.SlurmJob if self.on_slurm else submitit.LocalJob
        logs = folder.path / ".submitit"
        jobs: list[submitit.Job] = [job_class(logs / "%j", file.parent.name) for file in logs.glob("*/*_submitted.pkl")]
        problems = {}
        for job in jobs:
            if self.on_slurm:
                job.wait()
            elif not job.paths.result_pickle.exists():
                wait_for_the_end_of(int(job.job_id))  # submitit can wait only for the object that it made
            (cell_override,) = job.submission().args[0]
            number = int(cell_override.removeprefix("cell="))
            if folder.file(number, DONE).exists():
                continue
            if job.paths.result_pickle.exists() and job.exception() is None:
                problems[number] = str(problem_of(job.result()))
            elif job.state.startswith("OUT_OF_ME"):  # sacct may cut a long state short
                problems[number] = OUT_OF_MEMORY
        return problems


def _run_array(launcher: Launcher, numbers: range) -> Problems:
    """The problems that Hydra reports. It reports none if a job dies."""
    try:
        returns = launcher.launch(job_overrides(numbers), initial_job_idx=numbers[0])
    except RuntimeError as error:
        if not isinstance(error.__cause__, subprocess.CalledProcessError):
            return {}
        refusal = " ".join(str(error).split())
        advice = "Change the hydra.launcher settings to suit the cluster; mem_gb=null asks for no memory."
        return dict.fromkeys(numbers, f"Slurm refused the job ({refusal}). {advice}")
    problems = {}
    for number, returned in zip(numbers, returns, strict=True):
        problem = problem_of(returned)
        if problem:
            problems[number] = problem
    return problems
