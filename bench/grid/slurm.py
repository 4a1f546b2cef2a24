"""What a job asks of Slurm unless the user says otherwise, and the cluster's limits on that."""

import math
import os
import re
import subprocess
from collections.abc import Sequence
from typing import Any

from bench.core.specs import Cell
from bench.data import load_dataset
from bench.exchange.reading import read_set

# A last resort. What stops a job is that it gets no further: see requeue.py.
MOST_REQUEUES = 1000
USUAL_ARRAY_LIMIT = 1001  # Slurm's default, for when it doesn't answer
BASE_GB = 8  # for Python, torch with CUDA, a network and its activations
BYTES_PER_PIXEL_VALUE = 16  # four copies of the images as bytes, and three as floats
MEMORY_OPTIONS = ("mem", "mem_gb", "mem_per_cpu", "mem_per_gpu")  # sbatch refuses two of them together

Settings = dict[str, Any]  # of Hydra's launcher


def default_overrides(settings: Settings, cells: Sequence[Cell]) -> list[str]:
    """Those that don't clash with the user's `settings`."""
    given = given_options(settings)
    overrides = [f"hydra.launcher.max_num_timeout={MOST_REQUEUES}"]
    if not given.keys() & {"requeue", "no_requeue"}:
        # Under JobRequeue=0, Slurm requeues only the jobs that were submitted so.
        overrides.append("+hydra.launcher.additional_parameters.requeue=true")
    memory_in_environment = any(name.startswith("SBATCH_MEM_PER_") for name in os.environ)
    if not given.keys() & MEMORY_OPTIONS and not memory_in_environment:
        gigabytes = min(memory_gb(cells), _largest_node_gb(given.get("partition")))
        if gigabytes:
            overrides.append(f"hydra.launcher.mem_gb={gigabytes}")
    return overrides


def given_options(settings: Settings) -> Settings:
    """The launcher's settings that have a value, and with them those that it hands straight to sbatch."""
    options = settings | settings.get("additional_parameters", {})
    return {name.replace("-", "_"): value for name, value in options.items() if value is not None}


def memory_gb(cells: Sequence[Cell]) -> int:
    """An allowance for the largest of their data sets. The jobs of an array all ask for the same."""
    one_for_each_set = {cell.data_digest: cell for cell in cells}
    largest = 0
    for cell in one_for_each_set.values():
        dataset = read_set(cell.imported).dataset if cell.imported else load_dataset(cell.dataset, cell.options.workdir)
        largest = max(largest, dataset.train.images.numel() + dataset.test.images.numel())
    return BASE_GB + math.ceil(largest * BYTES_PER_PIXEL_VALUE / 2**30)


def array_limit() -> int:
    """How many jobs one array may hold."""
    config = _output_of("scontrol", "show", "config")
    # The first bounds an array's indices. The second, one of the SchedulerParameters, bounds its length.
    limits = re.findall(r"\b(?:MaxArraySize|max_array_tasks)\s*=\s*(\d+)", config)
    limit = min(map(int, limits), default=USUAL_ARRAY_LIMIT)
    return max(1, limit)  # 0 forbids arrays, and submitit makes none of a single job


def _largest_node_gb(partitions: str | None) -> float:
    """Of these partitions, or of the default one. It is 0 where Slurm isn't told its nodes' memory: it assumes 1 MB."""
    sizes = []
    listing = _output_of("sinfo", "--noheader", "--exact", "--format=%P %m")
    for name, default_mark, megabytes in re.findall(r"^(\S+?)(\*?) (\d+)", listing, re.MULTILINE):
        is_wanted = name in str(partitions).split(",") if partitions else default_mark
        if is_wanted:
            sizes.append(int(megabytes) // 1024)
    return max(sizes, default=math.inf)


def _output_of(*command: str) -> str:
    """Empty if the program is missing or hangs. sbatch has the last word anyway."""
    try:
        return subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace", timeout=60).stdout
    except (OSError, subprocess.TimeoutExpired):
        return ""
