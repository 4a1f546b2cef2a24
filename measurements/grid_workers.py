"""One grid of 24 cells, each time from an empty work folder: one worker, two workers, and one with two threads."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from common import BENCH, require_idle_machine, save

GRID = ["defense=re,ss,ac,ci", "attack=pattern_a,pattern_c,none", "seed=0,1"]
WAYS = [(1, 1), (2, 1), (1, 2)]  # workers, threads
TIME_KEYS = ("seconds", "timings", "created")


@dataclass(frozen=True)
class Run:
    """The grid, run one way."""

    workers: int
    threads: int
    seconds: float
    training_seconds: float  # the mean of its retrainings
    records: dict[str, Any]  # by ID, without their times


def measure(workers: int, threads: int, workdir: Path) -> Run:
    started = time.perf_counter()
    subprocess.run([*BENCH, "run", *GRID, f"workers={workers}", f"threads={threads}", f"workdir={workdir}"], check=True)
    seconds = time.perf_counter() - started
    records = [json.loads(path.read_bytes()) for path in (workdir / "results").glob("*.json")]
    retrained = [record for record in records if record["status"] != "skipped"]  # a skip ends before the retraining
    training_seconds = statistics.fmean(record["timings"]["retrained_model"] for record in retrained)
    untimed = {record["id"]: record | dict.fromkeys(TIME_KEYS) for record in records}
    return Run(workers, threads, seconds, training_seconds, untimed)


def row(run: Run, first: Run) -> dict[str, Any]:
    return {
        "workers": run.workers,
        "threads": run.threads,
        "seconds": run.seconds,
        "speed_up": first.seconds / run.seconds,
        "training_seconds": run.training_seconds,
        "records": len(run.records),
        "same_records": run.records == first.records,
    }


def main(folder: Path) -> None:
    require_idle_machine()
    runs = [measure(workers, threads, folder / f"{workers}x{threads}") for workers, threads in WAYS]
    save("grid_workers", {"grid": " ".join(GRID), "rows": [row(run, runs[0]) for run in runs]})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))  # name a new folder to keep the runs
